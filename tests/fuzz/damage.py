"""Changes that keep an input's syntax, so that they reach the code behind its parser."""

import json
import math
import re

import msgspec

_NUMBERS = [
    0,
    1,
    -1,
    2,
    7,
    2**31,
    2**63,
    0.5,
    -0.0,
    5e-324,
    1e18,
    1e308,
    -1e308,
    math.inf,
    math.nan,
]
_VALUES = [*_NUMBERS, None, True, "", "a", "a/#", "\0", "x" * 300, b"", bytes(8), [], [[]], {}]
_WORDS = [
    *(str(number).encode() for number in _NUMBERS),
    *(b"", b"\xff", b"\\ud800", b"\\u0000", "²".encode(), "٣".encode(), b"9" * 400, b"9" * 5000),
    *(b"[" * 5000, b'{"a":' * 5000, b"0." + b"0" * 60 + b"1", b"9" * 60),
]
_NO_TREE = ValueError, TypeError, OverflowError, RecursionError  # Or none that can be written.
_WORD = re.compile(rb"[0-9.]+|[A-Za-z_]+")
_MARK = re.compile(rb"(?:\xc1(?:SKF)?.)?", re.DOTALL)  # What comes before stored MessagePack.


def damaged(data, rng):
    """One value of MessagePack or JSON is changed, or else one word of text, or one byte."""
    mark = _MARK.match(data)[0]
    try:
        tree = msgspec.msgpack.decode(data[len(mark) :])
        return mark + msgspec.msgpack.encode(_changed(tree, rng))
    except _NO_TREE:
        pass
    try:
        if rng.random() < 0.5:
            return json.dumps(_changed(json.loads(data), rng)).encode()
    except _NO_TREE:
        pass
    if b"\0" not in data and (words := list(_WORD.finditer(data))):
        word, other = rng.choice(words), rng.choice([rng.choice(words)[0], rng.choice(_WORDS)])
        return data[: word.start()] + other + data[word.end() :]
    return with_a_wrong_byte(data, rng)


def with_a_wrong_byte(data, rng):
    place = rng.randrange(len(data) or 1)
    return data[:place] + rng.randbytes(1) + data[place + 1 :]


def _changed(tree, rng):
    """The tree with one value replaced, repeated or left out. Bytes may hold a further tree."""
    if isinstance(tree, bytes) and rng.random() < 0.9:
        return damaged(tree, rng)
    if not (tree and isinstance(tree, list | dict)) or rng.random() < 0.03:
        is_number = isinstance(tree, int | float) and rng.random() < 0.7
        return rng.choice(_NUMBERS if is_number else _VALUES)
    keys = list(tree) if isinstance(tree, dict) else range(len(tree))
    # Large parts have more in them to change, but mostly numbers.
    sizes = [len(msgspec.msgpack.encode(tree[key])) ** 0.5 for key in keys]
    (key,), chance = rng.choices(keys, sizes), rng.random()
    if chance < 0.04:
        del tree[key]
    elif chance < 0.08:
        tree[key] = tree[rng.choice(keys)]
    else:
        tree[key] = _changed(tree[key], rng)
    return tree
