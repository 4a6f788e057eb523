"""Simulated sensors, and their faults."""

import itertools
import json
import math
import random
from collections.abc import Iterator

READINGS_A_SECOND = 10  # So that the warm-up is over in two seconds.
_CYCLE = 800  # Readings, after which the faults come round again.


def simulate(seed: int = 1) -> Iterator[dict[str, str]]:
    """For each tick, the payload on each topic."""
    noise = random.Random(seed).gauss
    for tick in itertools.count():
        phase = tick % _CYCLE
        # A probe that now and then reports its power-on value.
        freezer = 85.0 if phase == 40 else -18 + noise(0, 0.3)
        # A valve opens, and later closes.
        tank = 3.2 + (0.8 if 65 <= phase < 665 else 0.0) + noise(0, 0.04)
        # A healthy sensor that rounds, and loses one of its fields for a second.
        temperature = round(21 + 1.5 * math.sin(tick / 90) + noise(0, 0.15), 1)
        humidity = None if 100 <= phase < 110 else round(55 + noise(0, 1.2))
        # A bearing that starts to rattle, and later a sensor that freezes.
        vibration = 2.4 + noise(0, 0.5 if 250 <= phase < 330 else 0.08)
        pressure = 1.83 if 440 <= phase < 520 else 1.8 + 0.1 * math.sin(tick / 40) + noise(0, 0.02)
        yield {
            "sensors/freezer/temperature": f"{freezer:.2f} °C",
            "sensors/tank/level": f"{tank:.3f} m",
            "sensors/pump/vibration": f"{vibration:.3f} mm/s",
            "sensors/pump/pressure": f"{pressure:.3f} bar",
            "sensors/greenhouse": json.dumps({"temperature": temperature, "humidity": humidity}),
        }
