"""Times as they are written: epochs in any unit, ISO 8601, and dates for people."""

import functools
import re
from datetime import UTC, datetime, timedelta

from streamkf.plugins import Context
from streamkf_adapters.values.numbers import parse_number

_YEAR_2000, _YEAR_2100 = 946684800, 4102444800
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# The day and the month in either order, and the year. Dots always put the day first.
EITHER_WAY = re.compile(r"(?<![\w./-])(\d\d?)([/.-])(\d\d?)\2(?:\d{4}|\d\d)(?![\d./-])", re.ASCII)
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{4}}([/.-])\d\d?\1\d\d?(?![\d.])|\d{{4}}-\d\d$|\d{{8}}T\d{{4}}"
    rf"|\d\d?([/-])\d\d?\2(?:\d{{4}}|\d\d)\b|\d\d?\.\d\d?\.(?:\d{{4}}\b|\d\d )"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[ /-]{_MONTH}\.?,?[ /-]\d\d"
    rf"|{_MONTH}\.? +\d\d?(?:st|nd|rd|th)?,? (?:[\d:]{{8}} (?:[a-z]+ )?)?\d{{4}})",
    re.ASCII | re.IGNORECASE,
)
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d")
# Others, such as CST and IST, stand for several zones.
_ZONE_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6}
_ZONE_HOURS |= {"PST": -8, "PDT": -7}
_LONGEST_DATE = 60  # Characters: room for a weekday, a month and a zone in words.
_CACHED_DATES = 16  # Rows that share a time come together, so a few suffice.


def is_date(text: str) -> bool:
    return len(text) <= _LONGEST_DATE and bool(_DATE.match(text))


def parse_time(value: object, context: Context, trusted: bool) -> float | None:
    """Epoch seconds. An epoch may be in s, ms, µs or ns, and its size tells which.

    A device may send its uptime, its local time, or a clock that was never set. So unless the
    value is `trusted` to be a time, its zone must be known and it must lie in this century.
    """
    if isinstance(value, str):
        value = _from_text(value.strip(), context)
    if isinstance(value, datetime):
        if value.tzinfo is None and not (trusted or context.hints.zone):
            return None
        seconds = value.timestamp() if value.tzinfo else _in_zone(value, context)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e20:
        seconds = value / _ticks_a_second(abs(value))
    else:
        return None
    return seconds if trusted or _YEAR_2000 <= seconds < _YEAR_2100 else None


def is_time(value: object) -> bool:
    """Whether it looks like a moment, usable or not."""
    if isinstance(value, str):
        if is_date(value.strip()):
            return True
        value = parse_number(value)
    if type(value) is int or type(value) is float:
        return any(_YEAR_2000 * 10**n <= value < _YEAR_2100 * 10**n for n in (0, 3, 6, 9))
    return isinstance(value, datetime)


def _ticks_a_second(size: float) -> int:
    """Each unit serves from 1973, where the one before it has reached the year 5138."""
    if size < 1e14:
        return 1 if size < 1e11 else 10**3
    return 10**6 if size < 1e17 else 10**9


def _in_zone(local: datetime, context: Context) -> float:
    """When summer time ends an hour comes twice, and the one nearer the last reading is meant."""
    if (zone := context.hints.zone) is None:
        return local.replace(tzinfo=UTC).timestamp()
    both = [local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]
    near = both[0] if context.near is None else context.near
    context.near = min(both, key=lambda seconds: abs(seconds - near))
    return context.near


def _from_text(text: str, context: Context) -> datetime | float | None:
    if text.isascii() and text.isdigit() and len(text) <= 20 and not _COMPACT.fullmatch(text):
        return int(text)
    if not (is_date(text) or _COMPACT.fullmatch(text)):
        return parse_number(text.replace(",", "."))
    try:
        return datetime.fromisoformat(re.sub(r" ?(UTC|GMT|z)$", "Z", text))
    except ValueError:
        pass
    day_first = False
    if either := EITHER_WAY.search(text):
        one, other = int(either[1]), int(either[3])
        order = context.hints.dates if context.hints.dates in ("dmy", "mdy") else context.date_order
        if not order:
            if max(one, other) > 12 or one == other or either[2] == ".":
                order = "mdy" if other > 12 else "dmy"
            elif context.settle_dates:
                order = context.settle_dates(text)
            else:
                return None
            if context.in_file and one != other:
                context.date_order = order
        day_first = order == "dmy"
        month = other if day_first else one
        if month > 12:
            return None  # dateutil would swap them.
    return _parse_loosely(text, day_first)


@functools.lru_cache(maxsize=_CACHED_DATES)
def _parse_loosely(text: str, day_first: bool) -> datetime | None:
    from dateutil import parser

    def offset(name: str | None, seconds: int | None) -> int | None:
        return seconds if seconds is not None or name is None else 3600 * _ZONE_HOURS[name]

    # To dateutil, GMT+1 is an hour behind. Whoever writes it means an hour ahead.
    text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)", "", text)
    try:
        found: datetime = parser.parse(
            text, default=datetime(2000, 1, 1), dayfirst=day_first, tzinfos=offset
        )
        return found if abs(found.utcoffset() or timedelta()) < timedelta(days=1) else None
    except (ValueError, ArithmeticError, LookupError):
        return None
