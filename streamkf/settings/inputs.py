"""The [[input]] tables of the settings file, which override what formats guess."""

import codecs
import re
from datetime import UTC, datetime, tzinfo
from typing import Literal

import msgspec

from streamkf.daemon.plugins import format_names
from streamkf.engine.rules import compile_pattern
from streamkf.errors import ConfigError, choices
from streamkf.ingest.context import Hints


class InputTable(msgspec.Struct):
    match: str = "#"
    format: str | None = None
    take: list[str] | None = None
    leave: list[str] | None = None
    time: str | None = None
    zone: str | None = None
    identity: list[str] | None = None
    dates: Literal["dmy", "mdy", "serial", "seconds"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sort: bool | None = None


def hints_of(table: InputTable) -> Hints:
    if table.format and table.format not in (names := format_names()):
        raise ConfigError(f"There is no format {table.format!r}. {choices(table.format, names)}")
    try:
        encoding = codecs.lookup(table.encoding).name if table.encoding else ""
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise ConfigError(
            f"encoding is {table.encoding!r}. Give one such as utf-8, cp1252, cp1251 or gbk."
        ) from None
    return Hints(
        pattern=compile_pattern(table.match),
        format=table.format or "",
        take=_endings(table.take),
        leave=_endings(table.leave),
        time=table.time or "",
        zone=_zone(table.zone) if table.zone else None,
        identity=None if table.identity is None else tuple(table.identity),
        dates=table.dates or "",
        decimal={"point": ".", "comma": ",", None: ""}[table.decimal],
        encoding=encoding,
        sort=table.sort,
    )


def _endings(fields: list[str] | None) -> re.Pattern[str] | None:
    """Matches the streams whose names end in one of these. An empty list matches none."""
    if fields is None:
        return None
    either = "|".join(compile_pattern(field).pattern for field in fields) or "(?!)"
    return re.compile(f"(?:.*/)?(?:{either})", re.DOTALL)


def _zone(name: str) -> tzinfo | None:
    import zoneinfo

    try:
        if name.upper() == "UTC":
            return UTC
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ConfigError(
            f"zone is {name!r}. Give one such as Europe/Berlin, UTC or +05:30."
        ) from None
