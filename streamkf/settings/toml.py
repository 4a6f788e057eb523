"""A TOML file as people save it, into a struct, with errors that say where and what to do."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from streamkf.errors import ConfigError, choices
from streamkf.text import decode_mixed, marked_encoding

_T = TypeVar("_T", bound=msgspec.Struct)
# What comes along when settings are copied from a page: its code fence, and no-break spaces.
_PASTED = re.compile(r"""^```\w*$|("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\xa0""", re.MULTILINE)


def read_toml(path: Path, shape: type[_T], tables: Mapping[str, type[msgspec.Struct]]) -> _T:
    """`tables` has the shape of each list of tables."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{error.strerror}. Give the path of a settings file.") from None
    encoding = marked_encoding(data)
    text = data.decode(encoding, "replace") if encoding else decode_mixed(data)
    text = _PASTED.sub(lambda match: match[1] or " ", re.sub("\r\n?", "\n", text))
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise ConfigError("Its brackets are nested too deeply. Close each one.") from None
    except ValueError as error:  # Also Python's own, for a number with thousands of digits.
        raise ConfigError(f'{error}. Write TOML, with text in quotes: model = "Trend()".') from None
    _check_names(table, shape, shape, "The file")
    for key, kind in tables.items():
        listed = table.get(key, [])
        if not isinstance(listed, list):
            raise ConfigError(f"{key} is not a list of tables. Start each with [[{key}]].")
        for number, each in enumerate(listed, start=1):
            if isinstance(each, dict):
                _check_names(each, kind, shape, f"[[{key}]] {number}")
    try:
        return msgspec.convert(table, shape, strict=False)
    except msgspec.ValidationError as error:
        place = re.sub(r"\[(\d+)\]\.?", lambda index: f" {int(index[1]) + 1} ", str(error))
        raise ConfigError(
            f"{place.replace('$.', '').replace(' `', ' ').replace('`', '').strip()}. Put text in "
            'quotes and lists in brackets, and give each [[stream]] a match, such as "sensors/#", '
            "and each [[derived]] a name."
        ) from None


def _check_names(
    table: dict[str, Any], kind: type[msgspec.Struct], top: type[msgspec.Struct], place: str
) -> None:
    for name in table:
        if name not in (known := kind.__struct_encode_fields__):
            fix = "Move it above the first [[table]]." if name in top.__struct_fields__ else None
            raise ConfigError(f"{place} has no setting {name!r}. {fix or choices(name, known)}")
