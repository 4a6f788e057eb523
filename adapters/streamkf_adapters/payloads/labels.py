"""Devices that share a topic, and differ only in a label: a field such as "room" or "idx".

Only a run of messages shows that. A stream that one device has had to itself keeps its name, and
the memory changes only while a label is in doubt, which is for a bounded number of messages.
"""

import logging
from typing import Any, NamedTuple

from streamkf.plugins import Context
from streamkf.plugins._builtin import Memory
from streamkf_adapters.payloads.collect import join, storable
from streamkf_adapters.payloads.identity import Object, field_at, with_wrappers
from streamkf_adapters.values.fields import LONGEST_LABEL, Role, classify, tidy
from streamkf_adapters.values.numbers import parse_quantity

log = logging.getLogger(__name__)

# Two places are two devices. Any other label may be a message's own, until a value comes again.
_PLACES = [
    word + ending
    for word in "site building floor zone area location loc place room raum ort".split()
    for ending in ("", "name", "id")
]
_NAMES = "name friendlyname label alias".split()
_NUMBERS = "node station device idx address addr".split()
# These tell apart the sensors of one device, so they count even beside its id.
_PARTS = "sensor sensorname sensorid probe probeid tank tankid slave slaveid unitid".split()
LABEL_WORDS = (*_PLACES, *_NAMES, *_NUMBERS, *_PARTS)
_RANKS = {word: rank for rank, word in enumerate(LABEL_WORDS)}
_MOST_NEW = 64  # After so many new values in a row, a label belongs to messages and not to devices.
_MOST_KEPT = 256  # Values of a label, or fields of a topic: a bound on what is remembered.


class _Label(NamedTuple):
    """A field that may tell a record's device from others."""

    rank: int
    path: str
    value: str


def with_labels(
    name: str, record: Object, used: tuple[str, ...], context: Context
) -> tuple[str, tuple[str, ...]]:
    """`name` with the labels that tell this record's device from the first that had that name.

    Also the fields that were `used` for it, with those labels added.
    """
    labels = _labels_in(record, used)
    if not labels or not (family := _family_of(name, record, labels, context.memory)):
        return name, used
    scope = f"{name} {family}"
    for rank, path, value in labels:
        key, is_sure = storable(f"label {scope} {path[:LONGEST_LABEL]}"), rank < len(_PLACES)
        state = _follow(key, value, is_sure, context.memory)
        if state["shared"] or is_sure:
            scope = join(scope, value)  # The next label is judged among those that share this one.
        if state["shared"] and value != state["first"]:
            name, used = join(name, value), (*used, path)
            context.note(join(name, path), "tells apart the devices that share a name")
            _tell_once(key, state, path, context)
    return name, used


def labels_in_hindsight(memory: Memory) -> dict[str, Any]:
    """What to remember when the same messages are read again: the first device is named too."""
    known = {key: each for key, each in memory.known.items() if key.startswith("families ")}
    for key, state in memory.known.items():
        if key.startswith("label "):
            is_lone = state["seen"] == [state["first"]]  # Any other is judged for good.
            first = None if state["shared"] else state["first"]
            known[key] = state if is_lone else state | {"first": first, "seen": None}
    return known


def _labels_in(record: Object, used: tuple[str, ...]) -> list[_Label]:
    labels = [
        _Label(rank, prefix + key, storable(tidy(str(item))[:LONGEST_LABEL]))
        for prefix, part in with_wrappers(record)
        for key, item in part.items()
        if (type(item) is str or type(item) is int)
        and type(key) is str
        and (rank := _RANKS.get(classify(key).word)) is not None
        and prefix + key not in used
        and _could_label(key, item)
    ]
    if not labels or "stream" in used:
        return []
    if "idx" in record and ("nvalue" in record or "svalue" in record):  # Domoticz's own id.
        return [_Label(0, path, value) for _, path, value in labels if path == "idx"]
    if any(field.role and field.device_rank is not None for field in map(field_at, used)):
        # A device with an id may be moved or renamed, and is still the same.
        labels = [label for label in labels if field_at(label.path).word in _PARTS]
    return sorted(labels)


def _could_label(key: str, item: str | int) -> bool:
    """A number in "room" may be its temperature, and text that starts with a digit a position."""
    if (field := classify(key)).role is Role.ID or field.word in _NUMBERS:
        return item != ""
    return type(item) is str and item[:1].isalpha()


def _family_of(name: str, record: Object, labels: list[_Label], memory: Memory) -> str:
    """One field that stands for all that have come together. Empty if nothing is measured.

    Devices with no field in common never shared a stream, so each family is judged alone.
    """
    paths = [label.path for label in labels]
    fields = [
        storable(str(key)[:LONGEST_LABEL])
        for key, item in record.items()
        if not (type(item) is bool or key in paths or classify(str(key)).role)
        and (type(item) is not str or parse_quantity(item, ""))
    ][:_MOST_KEPT]
    families: dict[str, str] = memory.get(key := storable(f"families {name}")) or {}
    family = next((families[field] for field in fields if field in families), None)
    if len(families) >= _MOST_KEPT:
        return family or next(iter(families))
    family = family or next(iter(fields), "")
    if any(field not in families for field in fields):
        memory.set(key, dict.fromkeys(fields, family) | families)
    return family


def _follow(key: str, value: str, is_sure: bool, memory: Memory) -> Object:
    """A label's `first` value, and whether it is `shared`.

    While that is in doubt, also the values `seen`, and how many have been `new` in a row.
    """
    old: Object | None = memory.get(key)
    if old is None:
        state = {"first": value, "shared": False, "seen": [value], "new": 1}
    elif (seen := old["seen"]) is None or seen == [value]:
        return old
    elif is_sure or len(seen) >= _MOST_KEPT:
        state = old | {"shared": True, "seen": None}
    elif value in seen:
        state = old | {"shared": True, "new": 0}
    elif old["new"] >= _MOST_NEW:
        state = old | {"shared": False, "seen": None}
    else:
        state = old | {"seen": [*seen, value], "new": old["new"] + 1}
    memory.set(key, state)
    return state


def _tell_once(key: str, state: Object, path: str, context: Context) -> None:
    if "told" not in state and not context.in_file:
        context.memory.set(key, state | {"told": True})
        log.info(
            "Several devices differ in %r alone, which is added to their streams' names. "
            "The first, %r, keeps the names without it. The setting identity overrides this.",
            path[:LONGEST_LABEL],
            state["first"],
        )
