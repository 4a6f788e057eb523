"""Simulated sensors of the kinds that homes have. Each gives its times and its readings."""

import numpy as np

from streamkf.plugins import Reading

T, HOUR, DAY = 1_767_225_600.0, 3600.0, 86400.0


def room(count=3000, level=20.0, seed=0):
    """A DS18B20 that is read once a minute."""
    y = level + np.random.default_rng(seed).normal(0, 0.05, count)
    return T + 60 * np.arange(count), np.round(16 * y) / 16


def fridge(count=4000, seed=0):
    rng = np.random.default_rng(seed)
    is_on = np.searchsorted(np.cumsum(rng.integers(12, 45, count)), np.arange(count)) % 2
    return T + 60 * np.arange(count), is_on * np.round(rng.normal(85, 2, count))


def pump(count=200, seed=0):
    """It reports only when it switches."""
    rng = np.random.default_rng(seed)
    y = np.arange(count) % 2 * np.round(rng.normal(750, 8, count))
    return T + np.cumsum(rng.uniform(300, 6000, count)), y


def solar(days=8, seed=0):
    t = np.arange(0, days * DAY, 600)
    sun = np.maximum(0, np.sin(2 * np.pi * (t / DAY - 0.25)))
    return T + t, np.round(800 * sun * np.random.default_rng(seed).uniform(0.8, 1, len(t)), 1)


def meter(days=20, seed=0, start=7e6):
    t, rng = np.arange(0, days * DAY, 900), np.random.default_rng(seed)
    used = rng.exponential(1, len(t)) * (1.1 + np.sin(2 * np.pi * t / DAY))
    return T + t, start + np.cumsum(np.round(50 * used))


def office(days=30, seed=0, step=900):
    """A load that is high by day, on five days of the week."""
    t, rng = np.arange(0, days * DAY, step), np.random.default_rng(seed)
    busy = (t // DAY % 7 < 5) * np.exp(-(((t % DAY / HOUR - 13) / 3.5) ** 2))
    return T + t, 20 + 50 * busy + rng.normal(0, 1.5, len(t))


def tank(count=300, seed=0):
    """It would be empty after 1,000 minutes."""
    minutes = np.arange(count)
    return T + 60 * minutes, 100 - minutes / 10 + np.random.default_rng(seed).normal(0, 0.3, count)


PARTS_AT = (T // 86400 + 16) * 86400


def roofs(count, share, days=19):
    """Solar panels under one sky. From a midnight on, the first gives only a share of its power."""
    rng, t = np.random.default_rng(0), T + 1800.0 * np.arange(48 * days)
    sun = np.maximum(np.sin((t % 86400 / 3600 - 6) * np.pi / 12), 0)
    sky = np.random.default_rng(1).uniform(0.2, 1, 30)[((t - T) // 86400).astype(int)]
    sky[t >= PARTS_AT] = 0.8
    power = sun * sky * rng.uniform(1000, 4000, (count, 1)) * rng.normal(1, 0.03, (count, len(t)))
    power[0, t >= PARTS_AT] *= share
    return [
        Reading(f"roof/{k}/power", round(power[k, i].item()), t[i].item(), unit="W")
        for i in range(len(t))
        for k in range(count)
    ]
