"""Numbers, times and lengths of time, as a message gives them."""

import math
from datetime import UTC, datetime

EPOCHS = (1e8, 1e10)  # Seconds that are taken for dates: the years 1973 to 2286.


def moment(time: float) -> str:
    if not EPOCHS[0] < time < EPOCHS[1]:
        return f"{time:g} s"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"


def duration(seconds: float) -> str:
    """In the largest unit of which there are two."""
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    count = seconds / units.get(name, 1)
    return f"{count:.{0 if count >= 1.5 else 2}f} {name}"


def rounded(number: float, resolution: float) -> str:
    """The number, to the digits that show a third of `resolution`."""
    if not 1e-6 < resolution < 1e12 or not abs(number) < 1e12:
        return f"{number:.4g}"
    decimals = -math.floor(math.log10(resolution / 3))
    return f"{number:z.{max(decimals, 0)}f}"
