"""Lengths of time as people write them."""

import re

from streamkf.errors import ConfigError

HOUR, DAY = 3600.0, 86400.0
WEEK, YEAR = 7 * DAY, 365.25 * DAY
MONTH = YEAR / 12
_UNITS = {
    name: seconds
    for seconds, names in [
        (1e-3, "ms millisecond milliseconds"),
        (1.0, "s sec second seconds"),
        (60.0, "m min minute minutes"),
        (HOUR, "h hr hour hours"),
        (DAY, "d day days"),
        (WEEK, "w week weeks"),
        (MONTH, "month months"),
        (YEAR, "y year years"),
    ]
    for name in names.split()
}
_TERM = r"(\d+\.?\d*|\.\d+)? *([a-z]+(?![a-z])) *"


def parse_duration(text: str, name: str) -> float:
    """Seconds in "90s", "1.5h", "1h30m" or "week"."""
    if len(text) < 100 and re.fullmatch(f"(?:{_TERM})+", text, re.ASCII):
        terms = re.findall(_TERM, text)
        if all(unit in _UNITS for _, unit in terms):
            seconds = sum(float(count or 1) * _UNITS[unit] for count, unit in terms)
            if seconds > 0:
                return seconds
    raise ConfigError(
        f"{name} is {text!r}, which is no length of time. "
        'Write it like "30s", "15m", "2h", "1d", "1w" or "1y".'
    )


def spell_duration(seconds: float) -> str:
    """To three digits, in the largest unit that suits."""
    unit = next((u for u in ("y", "d", "h", "m", "s") if seconds >= 2 * _UNITS[u]), "ms")
    count = float(f"{seconds / _UNITS[unit]:.3g}")
    return f"{count:.12f}".rstrip("0").rstrip(".") + unit
