"""Settings that use every kind of state, and readings that stir it all."""

import numpy as np

from streamkf.engine.records import Reading

T = 1766300000.0
SETTINGS = """
[[stream]]
match = "freezer"
max = 3
ahead = "10m"
lag = 3

[[stream]]
match = "meter"
counter = true
model = "Level(discount=0.9)"

[[stream]]
match = "wind"
turn = 360
reorder = "3m"

[[stream]]
match = "sales"
monitor = "bayes"
model = 'Trend(half_life="1h") + Seasonal("1d", harmonics=2)'

[[derived]]
name = "hall"
fuse = ["a", "b"]

[[derived]]
name = "pump"
regress = "power"
on = ["a"]
"""


def readings(count, seed=0):
    """So many of each stream, a minute apart, with faults of value and of clock."""
    rng = np.random.default_rng(seed)
    steps, noise = np.arange(count), rng.normal(0, 0.1, (8, count))
    level = np.where(steps % 90 < 60, 0.0, 5.0)
    columns = {
        "freezer": level + noise[0],
        "meter": np.cumsum(1 + noise[1]),
        "wind": (350 + 8 * level + 30 * noise[2]) % 360,
        "sales": level + noise[3],
        "a": level + noise[4],
        "b": level + 1 + noise[5],
        "power": 2 * level + noise[6],
        "reset": level + noise[7],
    }
    made = []
    for step in range(count):
        for name, values in columns.items():
            slip = rng.choice([0, 3e7, -T, -100], p=[0.94, 0.02, 0.02, 0.02])
            slip -= 1e8 * (name == "reset" and step > 40)
            value = np.nan if rng.random() < 0.02 else round(values[step], 4)
            made.append(Reading(name, float(value), float(T + 60 * step + slip)))
    return made
