"""Simulated streams, for the quality benchmark and the tests. Every noise has an sd of 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Array = NDArray[np.float64]
Rng = np.random.Generator
START, DAY, MONTH = 1_772_409_600, 86_400, 365.25 * 86_400 / 12
ONSET = 2500


def _cycle(rng: Rng, t: Array) -> Array:
    """Of any size and shape, from a sine to office hours."""
    wave = np.sin(2 * np.pi * (t / DAY + rng.random()))
    return rng.uniform(3, 20) * (1 + np.tanh(wave * rng.choice([0.5, 1.5, 5])))


def _appliance(rng: Rng, t: Array) -> Array:
    """On and off, for an hour or so at a time."""
    switches = np.cumsum(rng.integers(3, rng.integers(10, 60), len(t)))
    return 10 ** rng.uniform(1, 2.5) * (np.searchsorted(switches, np.arange(len(t))) % 2)


def _noise(rng: Rng, t: Array) -> Array:
    return rng.normal(size=len(t))


# The false alarms that each may raise in a month, and its readings at given times.
HEALTHY: dict[str, tuple[int, Callable[[Rng, Array], Array]]] = {
    "Gaussian noise": (1, _noise),
    "heavy tails": (3, lambda rng, t: rng.standard_t(4, len(t))),
    "coarse rounding": (3, lambda rng, t: (rng.uniform(20, 21) + _noise(rng, t) / 3).round()),
    "AR(1) wander": (3, lambda rng, t: lfilter([1], [1, -0.9], _noise(rng, t))),
    "daily cycle": (3, lambda rng, t: _cycle(rng, t) + _noise(rng, t)),
    "quiet weekends": (
        3,
        lambda rng, t: (
            _cycle(rng, t) * np.where((t - START) // DAY % 7 < 5, 1, 0.2) + _noise(rng, t)
        ),
    ),
    "summer time": (
        3,
        lambda rng, t: _cycle(rng, t + 3600 * (t > START + 27 * DAY)) + _noise(rng, t),
    ),
    "appliance": (3, lambda rng, t: _appliance(rng, t) + _noise(rng, t)),
}

# Within how many readings each must be found, and what it makes of the readings from its onset.
FAULTS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "spike": (0, lambda y: y + 10 * (np.arange(len(y)) == 0)),
    "shift": (10, lambda y: y + 5),
    "drift": (200, lambda y: y + 0.05 * np.arange(1, len(y) + 1)),
    "noise": (50, lambda y: 4 * y),
    "stuck": (50, lambda y: np.full(len(y), y[0])),
}


def healthy(kind: str, seed: int, days: int = 60) -> tuple[Array, Array]:
    t = np.arange(START, START + days * DAY, 300.0)
    return t, HEALTHY[kind][1](np.random.default_rng(seed), t)


def faulty(kind: str, seed: int, onset: int = ONSET) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    y = rng.normal(size=onset + 400)
    y[onset:] = FAULTS[kind][1](y[onset:])
    return START + rng.integers(DAY) + 60.0 * np.arange(len(y)), 50 + rng.choice([-1, 1]) * y


def walk(order: int, ratio: float, seed: int, count: int) -> tuple[Array, Array]:
    """A random walk, or for order 2 an integrated one, and its noisy readings."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(0, ratio**0.5, count)
    for _ in range(order):
        truth = np.cumsum(truth)
    return truth, truth + rng.normal(size=count)
