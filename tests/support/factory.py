"""A factory's sensors: every kind of stream, with faults that raise every kind of alert.

Its readings are recorded in tests/recorded and tests/stored, so they must never change. At the step
LAST, an alert of each kind is open.
"""

import math
import random

from streamkf.plugins import Reading

T, LAST, STEPS = 1766300000.0, 2400, 2600
SETTINGS = """
[[stream]]
match = "freezer"
max = 3
ahead = "10m"
lag = 3

[[stream]]
match = "tank"
min = 10
ahead = "1h"

[[stream]]
match = "gone"
silence = "2m"

[[stream]]
match = "named/meter"
counter = true
model = "Level(discount=0.9)"

[[stream]]
match = "wind"
turn = 360
reorder = "3m"

[[stream]]
match = "named/sales"
monitor = "bayes"
model = 'Trend(half_life="1h") + Seasonal("1d", harmonics=2)'

[[stream]]
match = "named/errors"
model = "Poisson(Level(discount=0.97))"

[[stream]]
match = "named/returns"
model = "Wishart(1)"

[[stream]]
match = "named/#"
model = "Level(variance=0.0001) + Noise(variance=0.01)"

[[derived]]
name = "hall"
fuse = ["a", "b"]

[[derived]]
name = "pump"
regress = "power"
on = ["hall"]

[[derived]]
name = "named/mix"
together = ["named/errors", "named/requests"]
model = "Multinomial(categories=2)"
""".lstrip()
UNITS = {"freezer": "°C", "named/meter": "kWh", "a": "°C"}


def readings(step):
    """Those of one minute."""
    rng = random.Random(step)
    fault = 5.0 * (step % 700 >= 640 or LAST - 30 <= step < LAST + 60)
    day = math.sin(2 * math.pi * step / 1440)
    signals = {
        "daily": 20 + day + 85 * (step % 997 == 500),
        "spike": {300: 2, 1200: -8, LAST - 5: 40}.get(step, 0),
        "shift": 1.5 * (step >= 400) + 3 * (step >= LAST - 12),
        "drift": 0.002 * min(max(step - LAST + 200, 0), 260),
        "muted/shift": 4 * (step >= LAST - 25),
        "freezer": fault,
        "tank": 10 + 0.05 * abs(LAST + 30 - step) - 1 * (LAST + 20 < step < LAST + 50),
        "named/meter": 60 * (step % 1500),
        "named/sales": day + 3 * (step % 450 == 300) + 2 * (step >= LAST - 3) + fault / 5,
        "named/level": 2 * fault,
        "named/returns": 0,
        "a": 20 + day + fault,
        "b": 21 + day + fault + rng.gauss(0, 0.2),
        "power": 2 * (day + fault) + 3 * (step >= 1800),
        "clock": day,
        "gone": 0,
    }
    values = {name: signal + rng.gauss(0, 0.1) for name, signal in signals.items()}
    values["noise"] = rng.gauss(0, 0.6 if LAST - 40 <= step < LAST + 40 else 0.1)
    values["stuck"] = 0.125 if LAST - 100 <= step < LAST + 30 else rng.gauss(0, 1)
    values["wind"] = (350 + 16 * fault + rng.gauss(0, 3)) % 360
    values["named/errors"] = sum(rng.random() < 0.02 + fault / 50 for _ in range(100))
    values["named/requests"] = 100 - values["named/errors"]
    if step == 900:
        values["named/errors"] = -1
    if 1000 <= step < 1010 or LAST - 60 <= step < LAST + 10:
        del values["gone"]

    made = []
    for name, value in values.items():
        time = T + 60 * step
        if name in ("clock", "freezer", "wind", "named/meter", "named/sales", "a"):
            time += rng.choice([0] * 300 + [3e7, -T, -100])
        if name in ("clock", "named/sales") and step == LAST - 21:
            time += 3e7
        if name == "clock" and step > 1600:
            time -= 1e8
        is_missing = rng.random() < 0.005 and step < LAST - 100
        value = math.nan if is_missing else round(float(value), 4)
        made.append(Reading(name, value, time, unit=UNITS.get(name, "")))
    return made
