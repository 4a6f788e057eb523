"""Random models of any size, each both as streamkf spells it and as the twin does."""

import functools
import operator

import numpy as np

import streamkf as kf
from streamkf.kernel._native import OUTPUTS, PUBLIC_OUTPUTS
from support.textbook import Part

FIELDS = OUTPUTS[:PUBLIC_OUTPUTS]
VARIANCE, DOF, NOISE_DISCOUNT = 0.7, 3.0, 0.97

# One of each kind, for the promises that hold for every model.
KINDS = {
    "default": kf.Auto(),
    "level": kf.Level(),
    "trend": kf.Trend(discount=0.95),
    "half-life": kf.Trend(half_life=400),
    "seasonal": kf.Trend() + kf.Seasonal(300.5, harmonics=3),
    "dynamic": kf.Level() + kf.Seasonal(700, harmonics=5),
    "matrices": kf.StateSpace(
        design=[1, 0], obs_cov=1, transition=[[1, 1], [0, 0.9]], state_cov=np.diag([0.1, 0.01])
    ),
    "quadratic": kf.Trend(2, discount=0.97),
    "adaptive": kf.Level(adaptive=True),
    "structural": kf.Level(variance=0.1) + kf.Seasonal(4, 2, variance=0.01) + kf.Noise(variance=1),
    "arima": kf.ARMA([0.5], [0.3], differences=1),
    "spline": kf.Spline(1e4),
}


def covariance(rng, size):
    root = rng.normal(size=(size, size + 2))
    return root @ root.T / size


def matrices(rng, states, series):
    transition = rng.normal(size=(states, states))
    shocks = rng.integers(1, states + 1)
    return {
        "design": rng.normal(size=(series, states)),
        "obs_cov": np.diag(rng.uniform(0.3, 2, series)),
        "transition": 0.97 * transition / np.abs(np.linalg.eigvals(transition)).max(),
        "selection": rng.normal(size=(states, shocks)),
        "state_cov": covariance(rng, shocks),
        "initial_mean": rng.normal(size=states),
        "initial_cov": covariance(rng, states),
    }


def parts(rng, states):
    """Components that add up to so many states, in any order."""
    base = rng.integers(0, min(states, 2) + 1)
    cycle = 2 * rng.integers(0, (states - base) // 2 + 1)
    sizes = {"trend" if base == 2 else "level": base, "seasonal": cycle}
    sizes["regression"] = states - base - cycle
    return [
        Part(kind, rng.normal(size=size), covariance(rng, size), rng.uniform(0.96, 1), 17.3)
        for kind in rng.permutation(list(sizes))
        if (size := sizes[kind])
    ]


def model_of(parts):
    terms = []
    for part in parts:
        build = {
            "level": kf.Level,
            "trend": kf.Trend,
            "seasonal": functools.partial(kf.Seasonal, part.period, len(part.mean) // 2),
            "regression": functools.partial(kf.Regression, len(part.mean)),
        }[part.kind]
        terms.append(build(discount=part.discount, initial_mean=part.mean, initial_cov=part.cov))
    noise = kf.Noise(variance=VARIANCE, dof=DOF, discount=NOISE_DISCOUNT)
    return functools.reduce(operator.add, terms) + noise


def messy_readings(rng, count):
    """Values and times with spikes, steps, ties, holes, gaps, late readings and duplicates."""
    y = 20 + np.cumsum(rng.normal(0, 0.1, count) + 9 * (rng.random(count) < 0.01))
    y = np.round(y + rng.normal(0, 0.3, count) + 50 * (rng.random(count) < 0.02), 1)
    y[rng.random(count) < 0.05] = np.nan
    gaps = rng.choice([10, 0, -25, 0.01, 5000], count, p=[0.85, 0.04, 0.03, 0.06, 0.02])
    t = 1.7e9 + np.cumsum(gaps * rng.uniform(0.9, 1.1, count))
    again = np.flatnonzero(rng.random(count - 1) < 0.03)
    y[again + 1], t[again + 1] = y[again], t[again]
    return y, t


def run(model, y, t=None, **options):
    """One stream's estimates, as arrays."""
    return kf.Bank(model, **options).update(np.zeros(len(y), int), y, t)


def table(estimates):
    return np.array([getattr(estimates, name) for name in FIELDS])
