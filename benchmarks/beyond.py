"""The generalised, extended, unscented and particle filters beside their peers, in CPU time.

Each pair runs the same model, functions and data, and their answers are compared first. streamkf
also gives a forecast and an interval at each reading, which no peer is asked for.
"""

# ruff: noqa: E402
import os
import sys
from types import ModuleType

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.modules["nbdev.showdoc"] = ModuleType("unused")  # pybats imports this notebook tool.

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import particles
from filterpy import kalman
from numpy.typing import NDArray
from particles import distributions, state_space_models
from pybats import dglm

import streamkf as kf
from timing import least_seconds, print_machine

READINGS, ROUNDS = 1000, 5
Array = NDArray[np.float64]
Pair = tuple[Callable[[], Any], Callable[[], Any]]
RNG = np.random.default_rng(0)


def generalised(trials: int | None) -> Pair:
    y = (RNG.binomial(trials, 0.2, READINGS) if trials else RNG.poisson(3, READINGS)).tolist()
    level = kf.Level(discount=0.97, initial_mean=0, initial_cov=1)
    model = kf.Binomial(level, trials=trials) if trials else kf.Poisson(level)
    make, more = (dglm.bin_dglm, {"n": trials}) if trials else (dglm.pois_dglm, {})

    def ours() -> Array:
        running = kf.Filter(model)
        for value in y:
            running.update(value)
        return running.state_mean

    def peer() -> Any:
        running = make(a0=np.zeros(1), R0=np.eye(1), ntrend=1, deltrend=0.97, interpolate=True)
        for value in y:
            running.update(y=value, **more)
        return running.m.ravel()

    return ours, peer


MOVE = np.eye(4) + np.eye(4, k=2)


def move(state: Array, dt: float) -> Array:
    return MOVE.dot(state)


def radar(state: Array) -> Array:
    return np.array([math.hypot(state[0], state[1]), math.atan2(state[1], state[0])])


def radar_slopes(state: Array) -> Array:
    east, north = state[0], state[1]
    far = math.hypot(east, north)
    return np.array([[east / far, north / far, 0, 0], [-north / far**2, east / far**2, 0, 0]])


def tracking(unscented: bool) -> Pair:
    start, noise, errors = np.array([900.0, 500, 1, 2]), 0.01 * np.eye(4), np.diag([25, 1e-4])
    y = [radar(start[:2] + i * start[2:]) + RNG.normal(0, [5, 0.01]) for i in range(READINGS)]
    given: dict[str, Any] = dict(
        transition=move, observation=radar, state_cov=noise, obs_cov=errors
    )
    given |= dict(initial_mean=start, initial_cov=np.eye(4))
    slopes: dict[str, Any] = dict(
        transition_jacobian=lambda *_: MOVE, observation_jacobian=radar_slopes
    )
    model = kf.Unscented(**given) if unscented else kf.Extended(**given, **slopes)

    def ours() -> Array:
        running = kf.Filter(model)
        for value in y:
            running.update(value)
        return running.state_mean[:2]

    def peer() -> Any:
        if unscented:
            points = kalman.MerweScaledSigmaPoints(4, 1, 2, 0)
            running = kalman.UnscentedKalmanFilter(4, 2, 1, radar, move, points)
        else:
            running = kalman.ExtendedKalmanFilter(4, 2)
        running.x, running.F, running.Q, running.R = start.copy(), MOVE, noise, errors
        more = () if unscented else (radar_slopes, radar)
        for value in y:
            running.predict()
            running.update(value, *more)
        return running.x[:2]

    return ours, peer


class Returns(state_space_models.StateSpaceModel):
    def PX0(self) -> Any:
        return distributions.Normal(0, 0.8)

    def PX(self, t: int, xp: Array) -> Any:
        return distributions.Normal(0.95 * xp, 0.25)

    def PY(self, t: int, xp: Array, x: Array) -> Any:
        return distributions.Normal(0, np.exp(x / 2))


def bootstrap(count: int) -> Pair:
    y = RNG.normal(size=READINGS)
    model = kf.Particles(
        initial=lambda rng, count: rng.normal(0, 0.8, count),
        transition=lambda rng, h, dt: 0.95 * h + 0.25 * rng.standard_normal(h.shape),
        log_density=lambda y, h: -0.5 * (math.log(2 * math.pi) + h + y * y * np.exp(-h)),
        simulate=lambda rng, h: np.exp(h / 2) * rng.standard_normal(h.shape),
        count=count,
    )

    def peer() -> Any:
        problem = state_space_models.Bootstrap(ssm=Returns(), data=y)
        running = particles.SMC(fk=problem, N=count, collect="off")
        running.run()
        return running.logLt

    return partial(kf.loglik, model, y), peer


def main() -> None:
    print_machine("numpy", "pybats", "filterpy", "particles")
    rows = [
        ("Poisson", generalised(None), 50, 0.02),
        ("Binomial", generalised(20), 50, 0.02),
        ("Extended", tracking(False), 1, 1e-3),
        ("Unscented", tracking(True), 1, 1e-3),
        ("1,000 particles", bootstrap(1000), 1, 5e-3),
        ("10,000 particles", bootstrap(10_000), 1, 5e-3),
    ]
    print(f"{'µs a reading':18}{'streamkf':>10}{'peer':>10}{'ratio':>8}{'target':>8}")
    missed = False
    for name, (ours, peer), target, tolerance in rows:
        np.testing.assert_allclose(ours(), peer(), rtol=tolerance)
        seconds = least_seconds({"ours": ours, "peer": peer}, ROUNDS)
        times = "".join(f"{1e6 * each / READINGS:10.2f}" for each in seconds.values())
        ratio = seconds["peer"] / seconds["ours"]
        print(f"{name:18}{times}{ratio:8.1f}{target:8}")
        missed |= ratio < target
    sys.exit(missed)


if __name__ == "__main__":
    main()
