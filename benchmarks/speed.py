"""The library beside its peers, in CPU time. Exits 1 if a target is missed.

In each race the peer runs the same model on the same readings, and the answers must agree first.
Rows marked "more work" run a model that the peer doesn't have.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # More only adds CPU time on matrices so small.

from collections.abc import Callable
from functools import partial
from typing import Any

import kalman
import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.linalg import block_diag
from simdkalman import primitives
from statsmodels.tsa.statespace import kalman_smoother
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

import streamkf as kf
from problems import Array, Problem, problem, readings, uneven_times
from timing import Scores, least_seconds, print_machine

ROUNDS, STREAMS = 7, 10_000
Job = Callable[[], Any]
scores = Scores()


def race(title: str, count: int, target: float, jobs: dict[str, Job], rtol: float = 1e-9) -> None:
    """`jobs` has streamkf, then the peer, and then any that are only shown beside them."""
    ours, peer, *more = jobs
    expected = jobs[peer]()
    np.testing.assert_allclose(
        jobs[ours](), expected, 0, rtol * np.abs(expected).max(), err_msg=title
    )
    best = least_seconds(jobs, ROUNDS)
    each = {name: f"{1e9 * seconds / count:,.1f} ns" for name, seconds in best.items()}
    scores.at_least(f"{title}: {each[ours]}, {peer} {each[peer]}", best[peer] / best[ours], target)
    for name in more:
        print(f"    {name}: {each[name]}, {best[peer] / best[name]:.2f} times")


def fast_kalman(p: Problem) -> Any:
    matrices = {"P": p.prior_cov, "F": p.transition, "Q": p.state_cov, "H": p.design}
    flat = {name: matrix.ravel().tolist() for name, matrix in matrices.items()}
    return kalman.LinearKalmanFilter(p.states, 1, x=[0.0] * p.states, R=[1.0], **flat)


def one_at_a_time(p: Problem, y: Array) -> None:
    values, boxed = y.tolist(), y[:, None].tolist()

    def ours(model: kf.Model) -> float:
        update = kf.Filter(model).update
        for value in values:
            estimate = update(value)
        return estimate.mean

    def peer() -> Any:
        update = (f := fast_kalman(p)).update
        for value in boxed:
            update(value)
        return p.design @ f.x

    jobs = {"streamkf": partial(ours, p.model), "fast-kalman": peer}
    jobs["more work, discounts"] = partial(ours, p.discounted)
    race(f"Filter.update, {p.states} states", len(y), 3, jobs)


def long_series(p: Problem, y: Array, target: float) -> None:
    """The peer gives only the last state, and streamkf every reading's estimate and forecast."""

    def ours(model: kf.Model) -> float:
        return float(kf.filter(model, y).mean[-1])

    def peer() -> Any:
        (f := fast_kalman(p)).update_many(y)
        return p.design @ f.x

    jobs = {"streamkf": partial(ours, p.model), "fast-kalman": peer}
    jobs["more work, discounts"] = partial(ours, p.discounted)
    race(f"One long series, {p.states} states", len(y), target, jobs)


def bank(p: Problem, y: Array, target: float) -> None:
    def ours(model: kf.Model) -> Array:
        streams, ids = kf.Bank(model), np.arange(STREAMS)
        for values in y:
            estimates = streams.update(ids, values)
        return estimates.mean

    def peer() -> Any:
        """Its primitives, which skip the checks and the history of its KalmanFilter class."""
        mean, cov = np.zeros((STREAMS, p.states, 1)), np.tile(p.prior_cov, (STREAMS, 1, 1))
        for values in y:
            mean, cov = primitives.predict(mean, cov, p.transition, p.state_cov)
            mean, cov = primitives.update(mean, cov, p.design, np.eye(1), values.reshape(-1, 1, 1))
        return (p.design @ mean).ravel()

    jobs = {"streamkf": partial(ours, p.model), "simdkalman": peer}
    jobs["more work, discounts"] = partial(ours, p.discounted)
    race(f"Bank of {STREAMS:,}, {p.states} states", y.size, target, jobs)


def default_model(p: Problem, y: Array) -> None:
    """The peer has nothing like it, so the two don't agree. It runs the plain 2-state filter."""
    values, times = y.tolist(), uneven_times(len(y)).tolist()

    def ours() -> None:
        update = kf.Filter().update
        for value, t in zip(values, times, strict=True):
            update(value, t)

    def peer() -> None:
        f = KalmanFilter(2, 1)
        f.F, f.H, f.Q, f.P = p.transition, p.design, p.state_cov, p.prior_cov.copy()
        for value in values:
            f.predict()
            f.update(value)

    best = least_seconds({"ours": ours, "peer": peer}, ROUNDS)
    each = [f"{1e9 * seconds / len(y):,.0f} ns" for seconds in best.values()]
    title = f"The default model, uneven times: {each[0]}, filterpy {each[1]}"
    scores.at_least(title, best["peer"] / best["ours"], 20)


class Structural(MLEModel):
    """statsmodels' own model of harmonics has a 14th state that no reading shows, and is slower."""

    def __init__(self, y: Array) -> None:
        super().__init__(y, k_states=13, initialization="diffuse")
        angles = np.pi / 6 * np.arange(1, 6)
        turns = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles]
        self["transition"] = block_diag([[1, 1], [0, 1]], *turns, -1).round(15)
        self["design"], self["selection"] = np.resize([1, 0], (1, 13)), np.eye(13)

    def transform_params(self, unconstrained: Array) -> Array:
        return unconstrained**2

    def untransform_params(self, constrained: Array) -> Array:
        return np.sqrt(constrained)

    def update(self, params: Array, **options: Any) -> None:
        noise, *shocks = super().update(params, **options)
        self["obs_cov"], self["state_cov"] = [[noise]], np.diag(np.repeat(shocks, [1, 1, 11]))


def structural(count: int) -> None:
    """A local linear trend and a full 12-period seasonal: 13 states, all diffuse."""
    rng, step = np.random.default_rng(2), np.arange(count)
    cycle = 3 * np.sin(2 * np.pi * step / 12 + np.cumsum(rng.normal(0, 0.02, count)))
    y = readings(count) + cycle + np.cumsum(np.cumsum(rng.normal(0, 0.02, count)))
    model = kf.Trend(variance=[0.1, 0.001]) + kf.Seasonal(12, 6, variance=0.001)
    model += kf.Noise(variance=1)
    peer = Structural(y)
    peer.ssm.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    usual = UnobservedComponents(
        y, "lltrend", freq_seasonal=[{"period": 12}], use_exact_diffuse=True
    )
    start = [1, 0.1, 0.001, 0.001]
    jobs: dict[str, Job] = {
        "streamkf": lambda: kf.smooth(model, y).smoothed_mean[:, 0],
        "statsmodels": lambda: peer.smooth(start, return_ssm=True).smoothed_state[0],
        "UnobservedComponents": lambda: usual.smooth(start),
    }
    race(f"smooth, 13 states, {count:,} readings", count, 3, jobs)
    jobs = {
        "streamkf": lambda: kf.fit(model, y).loglik,
        "statsmodels": lambda: peer.loglike(peer.fit(start, disp=False, return_params=True)),
        "UnobservedComponents": lambda: usual.fit(disp=False),
    }
    race(f"fit, 13 states, {count:,} readings", count, 3, jobs, rtol=1e-5)


def main() -> None:
    print_machine("numpy", "filterpy", "fast-kalman", "simdkalman", "statsmodels")
    small, large = problem(0), problem(3)
    one_at_a_time(small, readings(20_000))
    one_at_a_time(large, readings(20_000))
    long_series(small, readings(100_000), 4)
    long_series(large, readings(100_000), 3)
    bank(small, readings(100, STREAMS), 30)
    bank(large, readings(20, STREAMS), 8)
    structural(1000)
    default_model(small, readings(10_000))
    scores.exit()


if __name__ == "__main__":
    main()
