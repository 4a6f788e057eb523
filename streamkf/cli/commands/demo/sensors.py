"""A simulated house: its sensors, their settings, and what goes wrong in it."""

import itertools
import math
import random
from collections.abc import Iterator

from streamkf.engine.records import Reading

HOUR, DAY, WEEK = 3600, 86400, 7 * 86400
TICK = 180  # The simulated seconds between a sensor's readings.
HISTORY = 2 * WEEK  # Before the show, with no faults. A stream trusts its peers from its ninth day.

FRIDGE, TANK = "house/fridge/power", "house/tank/level"
HALL, STUDY, BEDROOM = (f"house/{room}/temperature" for room in ("hall", "study", "bedroom"))
# Only the tank has any, since no reading says which level is empty.
SETTINGS = f"""
[[stream]]
match = "{TANK}"
min = 0
time_to_limit = true
ahead = "18h"
"""

# What happens, in seconds from the start of the show. Each fault comes once, since the engine takes
# one that keeps coming for a habit.
GLITCH_AT = HOUR
FRIDGE_STOPS, FRIDGE_IS_MENDED = 3 * HOUR, 6 * DAY
DRIFT_STARTS, DRIFT_ENDS = 7 * HOUR, 3 * DAY  # The sensor then stays as wrong as it is.
TANK_IS_FILLED, TANK_WOULD_BE_EMPTY = 38 * HOUR, 40 * HOUR

_POWER_ON_DEGREES = 85.0  # What a DS18B20 probe reads when it has just been reset.
_DRIFT_DEGREES_A_DAY = 1.5
_TANK_LITRES_A_DAY, _BETWEEN_FILLS = 240, 3 * DAY
_MEAN_DEGREES = 20.0  # Of every room, so that a viewer sees the drift as well.
_WEATHER_DEGREES, _WEATHER_SECONDS = 1.2, 2 * DAY  # Its sd indoors, and how long a spell lasts.


def simulate(start: float, seed: int = 1) -> Iterator[list[Reading]]:
    """The readings of each tick: those of the history, and from `start` those of the show."""
    rng = random.Random(seed)
    sensors = zip(_fridge(rng), _rooms(rng), _tank(rng), strict=True)
    for second, (watts, rooms, litres) in zip(_seconds(), sensors, strict=True):
        time = start + second
        yield [
            Reading(FRIDGE, round(watts, 1), time, unit="W"),
            *(Reading(name, round(each, 2), time, unit="°C") for name, each in rooms.items()),
            Reading(TANK, round(litres, 1), time, unit="L"),
        ]


def _seconds() -> Iterator[int]:
    return itertools.count(-HISTORY, TICK)


def _fridge(rng: random.Random) -> Iterator[float]:
    """It runs for about 40 minutes and rests for about an hour, until its compressor fails."""
    is_running, switches_at = False, -math.inf
    for second in _seconds():
        if second >= switches_at:
            is_running = not is_running
            switches_at = second + 60 * (40 if is_running else 60) * rng.uniform(0.85, 1.15)
        has_failed = FRIDGE_STOPS <= second < FRIDGE_IS_MENDED
        yield rng.gauss(85, 2) if is_running and not has_failed else 0.0


def _rooms(rng: random.Random) -> Iterator[dict[str, float]]:
    """They share the day and the weather, which hide the study's drift from its own history."""
    weather, share = 0.0, TICK / _WEATHER_SECONDS
    for second in _seconds():
        weather += rng.gauss(-share * weather, _WEATHER_DEGREES * math.sqrt(2 * share))
        common = _MEAN_DEGREES + weather + 0.8 * math.sin(2 * math.pi * second / DAY)
        rooms = {name: rng.gauss(common, 0.15) for name in (HALL, STUDY, BEDROOM)}
        rooms[STUDY] += _DRIFT_DEGREES_A_DAY * max(min(second, DRIFT_ENDS) - DRIFT_STARTS, 0) / DAY
        if second == GLITCH_AT:
            rooms[HALL] = _POWER_ON_DEGREES
        yield rooms


def _tank(rng: random.Random) -> Iterator[float]:
    """It drains steadily, and is filled just in time."""
    for second in _seconds():
        until_filled = (TANK_IS_FILLED - second) % _BETWEEN_FILLS
        seconds_left = until_filled + TANK_WOULD_BE_EMPTY - TANK_IS_FILLED
        yield rng.gauss(_TANK_LITRES_A_DAY * seconds_left / DAY, 3)
