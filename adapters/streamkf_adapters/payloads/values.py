"""Numbers and times, as they are written in messages and files."""

import math
import re
from datetime import UTC, datetime

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_MISSING = frozenset(
    "nan -nan inf +inf -inf infinity -infinity null none na n/a #n/a unavailable unknown".split()
)
_DATE = re.compile(r"[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}")
_YEAR_2000, _YEAR_2100 = 946684800, 4102444800


def parse_number(text: str) -> float | None:
    """NaN for a word that means "no reading", and None for any other text."""
    text = text.strip()
    if _NUMBER.fullmatch(text):
        return float(text)
    return math.nan if text.lower() in _MISSING else None


def parse_time(value: object, trusted: bool) -> float | None:
    """Epoch seconds, from an epoch in s, ms, µs or ns, or from ISO 8601.

    A device may send its uptime, its local time, or a clock that was never set. So unless the
    value is `trusted` to be a time, it must have a zone and lie in this century.
    """
    if isinstance(value, str):
        value = _parse_date(value.strip()) if _DATE.match(value.lstrip()) else parse_number(value)
    if isinstance(value, datetime):
        if value.tzinfo is None and not trusted:
            return None
        seconds = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e20:
        size = abs(value)
        seconds = value / (1 if size < 1e11 else 10**3 if size < 1e14 else _finer(size))
    else:
        return None
    return seconds if trusted or _YEAR_2000 <= seconds < _YEAR_2100 else None


def _finer(size: float) -> int:
    return 10**6 if size < 1e17 else 10**9


def _parse_date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(re.sub(r" ?(UTC|GMT|z)$", "Z", text.replace("/", "-")))
    except ValueError:
        return None
