"""Times as they are written: epochs in any unit, ISO 8601, and dates for people."""

import functools
import itertools
import operator
import re
from collections.abc import Callable
from datetime import date, datetime, timedelta, tzinfo

from streamkf.plugins import Context
from streamkf_adapters.values.dates import MONTH, ORDERS, SHORT_DATE, day_in, in_english
from streamkf_adapters.values.numbers import parse_number
from streamkf_adapters.values.zones import ZONE_HOURS

_YEAR_2000, _YEAR_2100 = 946684800, 4102444800
_COMPACT_DAY = r"((?:19|20)\d\d)([01]\d)([0-3]\d)"
_DATE = re.compile(
    r"(?:[a-z]{2,10}\.?,? |\d\d?:\d\d(?::\d\d)?,? )?"
    rf"(?:\d{{4}}([/.-])\d\d?\1\d\d?(?![\d.])|\d{{4}}-\d\d$|\d{{8}}T\d{{4}}"
    rf"|\d\d?([/-])\d\d?\2(?:\d{{4}}|\d\d)\b|\d\d?\.\d\d?\.(?:\d{{4}}\b|\d\d,? )"
    rf"|{_COMPACT_DAY}[ :_-][0-2]\d:?[0-5]\d(?:$|[:.]|[0-5]\d\b)|\d{{4}}[年년] ?\d\d?[月월]"
    rf"|\d\d?(?:st|nd|rd|th|\.| de)?[ /-]{MONTH}(?:\.?,?| de)[ /-]\d\d"
    rf"|{MONTH}\.? +\d\d?(?:st|nd|rd|th)?,? (?:[\d:]{{8}} (?:[a-z]+ )?)?\d{{4}})",
    re.ASCII | re.IGNORECASE,
)
_COMPACT = re.compile(_COMPACT_DAY + r"[0-2]\d[0-5]\d[0-5]\d")
_END_OF_DAY = re.compile(r"(?<=[ T])24(?=:00(?::00(?:\.0+)?)?(?![\d:.]))")
_DOTTED_CLOCK = re.compile(r"(?<= )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_ISO_LINES = re.compile(r"(?>[0-9]{4}-[0-9]{2}-[0-9]{2}[0-9:.TZ +-]*+\n)++")
# Seconds or milliseconds. A float holds so few digits exactly, and they are no compact date.
_EPOCH_LINES = re.compile(r"(?>-?[0-9]{1,13}+(?>\.[0-9]{1,20}+)?+\n)++")
_EPOCH = datetime(1970, 1, 1)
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
        value = read_time(value.strip(), context)
    if isinstance(value, datetime):
        zone = context.hints.zone or context.stated_zone
        if value.tzinfo is None and not (trusted or zone):
            return None
        seconds = value.timestamp() if value.tzinfo else in_zone(value, zone, context)
    elif (type(value) is int or type(value) is float) and abs(value) < 1e20:
        seconds = value / _ticks_a_second(abs(value))
    else:
        return None
    return seconds if trusted or _YEAR_2000 <= seconds < _YEAR_2100 else None


def parse_usual_times(texts: list[str], is_utc: Callable[[], bool]) -> list[float] | None:
    """Trusted times as `parse_time` reads them, if all are epochs or all are ISO 8601.

    `is_utc` is asked about times with no zone. In a zone each leans on the last, so it gives None.
    """
    distinct = list(dict.fromkeys(texts))
    lines = "\n".join(distinct) + "\n"
    try:
        if _EPOCH_LINES.fullmatch(lines):
            seconds = [number / _ticks_a_second(abs(number)) for number in map(float, distinct)]
        elif _ISO_LINES.fullmatch(lines):
            moments = list(map(datetime.fromisoformat, distinct))
            zones = list(map(operator.attrgetter("tzinfo"), moments))
            if all(zones):
                seconds = list(map(datetime.timestamp, moments))
            elif not any(zones) and is_utc():
                spans = map(operator.sub, moments, itertools.repeat(_EPOCH))
                seconds = list(map(timedelta.total_seconds, spans))
            else:
                return None
        else:
            return None
    except ValueError:
        return None
    if lines.count("\n") != len(distinct):  # A text has a line break of its own.
        return None
    if len(distinct) == len(texts):
        return seconds
    return list(map(dict(zip(distinct, seconds, strict=True)).__getitem__, texts))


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


def in_zone(local: datetime, zone: tzinfo | None, context: Context) -> float:
    """When summer time ends an hour comes twice, and the one nearer the last reading is meant."""
    if zone is None:
        return (local - _EPOCH).total_seconds()
    both = [local.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)]
    near = both[0] if context.near is None else context.near
    context.near = min(both, key=lambda seconds: abs(seconds - near))
    return context.near


def read_time(text: str, context: Context) -> datetime | float | None:
    """As it is written: a number, or a moment that may have no zone."""
    if text.isascii() and text.isdigit() and len(text) <= 20:
        if len(text) != len("YYYYMMDDhhmmss") or not _COMPACT.fullmatch(text):
            return int(text)
        return _from_iso(f"{text[:8]}T{text[8:]}")
    if text[4:5] == text[7:8] == "-" and (found := _from_iso(text)):  # The commonest form.
        return found
    if not is_date(text):
        return parse_number(text.replace(",", "."))
    if found := _from_iso(text):
        return found
    if short := SHORT_DATE.search(text):
        if (day := _day_of(short, context)) is None:
            return None
        text = f"{text[: short.start()]}{day}{text[short.end() :]}"
    text = _DOTTED_CLOCK.sub(lambda clock: ":".join(clock.groups("00")), text)
    text, days_on = _END_OF_DAY.subn("00", text, count=1)
    found = _from_iso(text) or _parse_loosely(text)
    return found + timedelta(days_on) if found and found.date() < date.max else None


def _from_iso(text: str) -> datetime | None:
    if text.endswith(("UTC", "GMT", "z")):
        text = re.sub(r" ?(UTC|GMT|z)$", "Z", text)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _day_of(short: re.Match[str], context: Context) -> date | None:
    """In the order that the user gives, or the file shows, or that alone makes it a day."""
    if context.hints.dates in ORDERS:
        return day_in(context.hints.dates, short)
    if not context.settle_dates:
        day_first, month_first = day_in("dmy", short), day_in("mdy", short)
        is_unclear = day_first and month_first and day_first != month_first and short[2] != "."
        return None if is_unclear else day_first or month_first
    days = {o: day for o in context.date_orders or ORDERS if (day := day_in(o, short))}
    if len(set(days.values())) > 1:
        context.date_orders = context.settle_dates(short[0])
        return day_in(context.date_orders[0], short)
    context.date_orders = tuple(days) or context.date_orders
    return next(iter(days.values()), None)


@functools.lru_cache(maxsize=_CACHED_DATES)
def _parse_loosely(text: str) -> datetime | None:
    from dateutil import parser

    def offset(name: str | None, seconds: int | None) -> int | None:
        return seconds if seconds is not None or name is None else int(3600 * ZONE_HOURS[name])

    # To dateutil, GMT+1 is an hour behind. Whoever writes it means an hour ahead.
    text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)", "", in_english(text))
    try:
        found: datetime = parser.parse(text, default=datetime(2000, 1, 1), tzinfos=offset)
        return found if abs(found.utcoffset() or timedelta()) < timedelta(days=1) else None
    except (ValueError, ArithmeticError, LookupError):
        return None
