"""The regular expressions mean the same on every Python that streamkf runs on."""

import importlib
import re
from pathlib import Path
from re import _parser

import pytest

import streamkf
import streamkf_adapters

REPEATED_GROUP = re.compile(r"\)[*+?]\+")
FOLDERS = [Path(package.__file__).parent for package in (streamkf, streamkf_adapters)]
MODULES = [
    ".".join(path.relative_to(folder.parent).with_suffix("").parts)
    for folder in FOLDERS
    for path in sorted(folder.rglob("*.py"))
    if REPEATED_GROUP.search(path.read_text())
]


def possessive_bodies(node):
    """What each possessive repeat in a parsed expression repeats."""
    if isinstance(node, tuple) and node[:1] == (_parser.POSSESSIVE_REPEAT,):
        yield node[1][2]
    if isinstance(node, tuple | list | _parser.SubPattern):
        for part in node:
            yield from possessive_bodies(part)


@pytest.mark.parametrize("module", MODULES)
def test_a_group_that_is_repeated_possessively_is_atomic(module):
    """Python 3.11.2, as in Debian 12, keeps what a failed turn of (?:...)*+ has taken."""
    values = list(vars(importlib.import_module(module)).values())
    values += [each for value in values if isinstance(value, dict) for each in value.values()]
    texts = [value.pattern if isinstance(value, re.Pattern) else value for value in values]
    patterns = [t for t in texts if isinstance(t, str | bytes) and REPEATED_GROUP.search(str(t))]
    bodies = [body for each in patterns for body in possessive_bodies(_parser.parse(each))]
    assert bodies
    for body in bodies:
        ((operation, _),) = body
        assert operation is _parser.ATOMIC_GROUP or body.getwidth() == (1, 1)
