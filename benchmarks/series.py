"""Whole series beside statsmodels: Koopman and Durbin's Tables 1 and 2 in measured time, the
likelihood alone, the accuracy of the diffuse start, and how time and memory grow. Exits 1 if a
target is missed.

statsmodels is called below its results classes, on one thread, and asked only for the states'
means and covariances and the likelihood. streamkf is called as a user would call it.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # More only adds CPU time on matrices so small.

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from statsmodels.tsa.statespace import kalman_smoother
from statsmodels.tsa.statespace.structural import UnobservedComponents

import streamkf as kf
from timing import Scores, least_seconds, print_machine

SIZES, READINGS, ROUNDS = (1, 2, 3, 5, 10, 20), 2000, 5
PEERS = ("conventional", "univariate")
Array = NDArray[np.float64]
scores = Scores()


def problem(states: int, series: int, count: int, gaps: bool) -> tuple[kf.StateSpace, Array]:
    """As in the paper, the transition is sparse and the noises are independent."""
    rng = np.random.default_rng([states, series])
    model = kf.StateSpace(
        design=rng.normal(size=(series, states)),
        obs_cov=np.ones(series),
        transition=np.diag(rng.uniform(0.5, 0.95, states)),
        state_cov=np.eye(states),
        initial_cov=np.eye(states),
    )
    y = rng.normal(size=(count, series))
    if gaps:
        y[9::10] = np.nan
    return model, y


def ours(model: kf.StateSpace, y: Array, smooth: bool) -> tuple[Array, Array, float]:
    if smooth:
        return (s := kf.smooth(model, y)).smoothed_mean, s.smoothed_cov, s.loglik
    return (f := kf.filter(model, y)).filtered_mean, f.filtered_cov, f.loglik


def peer_of(model: kf.StateSpace, y: Array, kind: str) -> kalman_smoother.KalmanSmoother:
    series, states = model.design.shape
    peer = kalman_smoother.KalmanSmoother(series, states, filter_univariate=kind == "univariate")
    peer.bind(y.copy())
    peer["obs_cov"] = np.eye(series) * model.obs_cov
    for name in ("design", "transition", "selection", "state_cov"):
        peer[name] = getattr(model, name)
    peer.initialize_known(model.initial_mean.copy(), model.initial_cov.copy())
    peer.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    return peer


def theirs(model: kf.StateSpace, y: Array, smooth: bool, kind: str) -> Callable[[], tuple]:
    peer = peer_of(model, y, kind)

    def run() -> tuple:
        f = peer._filter()
        mean, cov = f.filtered_state, f.filtered_state_cov
        if smooth:
            mean, cov = (s := peer._smooth()).smoothed_state, s.smoothed_state_cov
        return np.asarray(mean).T, np.asarray(cov).T, np.sum(f.loglikelihood)

    return run


def race(states: int, series: int, smooth: bool, gaps: bool) -> dict[str, float]:
    model, y = problem(states, series, READINGS, gaps)
    jobs = {"streamkf": partial(ours, model, y, smooth)}
    jobs |= {kind: theirs(model, y, smooth, kind) for kind in PEERS}
    for kind in PEERS:
        for got, expected in zip(jobs[kind](), jobs["streamkf"](), strict=True):
            np.testing.assert_allclose(got, expected, rtol=1e-7, atol=1e-7, err_msg=kind)
    return least_seconds(jobs, ROUNDS)


def lead(seconds: dict[str, float]) -> float:
    """How many times as fast streamkf is as the faster peer."""
    return min(seconds[kind] for kind in PEERS) / seconds["streamkf"]


def tables(smooth: bool, gaps: bool) -> None:
    times = {(m, p): race(m, p, smooth, gaps) for m in SIZES for p in SIZES}
    job, data = "Smoothing" if smooth else "Filtering", "a gap every 10" if gaps else "no gaps"
    print(f"\n{job}, {data}. Percent of the conventional filter's time saved by statsmodels'")
    print("univariate filter / by streamkf; then streamkf's speed over the faster of the two.")
    print("states \\ series" + "".join(f"{p:>18}" for p in SIZES))
    ratios = []
    for m in SIZES:
        cells = []
        for each in (times[m, p] for p in SIZES):
            saved = [100 - 100 * each[k] / each["conventional"] for k in ("univariate", "streamkf")]
            ratios.append(lead(each))
            cells.append(f"{saved[0]:.0f} / {saved[1]:.0f} ({ratios[-1]:.1f}x)")
        print(f"{m:15}" + "".join(f"{cell:>18}" for cell in cells))
    scores.at_least(f"{job}, {data}, at its worst", min(ratios), 1)


def likelihood(states: int, series: int) -> None:
    """Neither side stores its states. There are no gaps, so both stop at a settled covariance."""
    model, y = problem(states, series, READINGS, gaps=False)
    jobs: dict[str, Callable[[], float]] = {"streamkf": partial(kf.loglik, model, y)}
    jobs |= {kind: peer_of(model, y, kind).loglike for kind in PEERS}
    for kind in PEERS:
        np.testing.assert_allclose(jobs[kind](), jobs["streamkf"](), rtol=1e-9, err_msg=kind)
    seconds = least_seconds(jobs, ROUNDS)
    each = ", ".join(f"{name} {1e9 * spent / READINGS:,.0f} ns" for name, spent in seconds.items())
    scores.at_least(f"Likelihood, {states} states, {series} series: {each}", lead(seconds), 1.5)


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    """Tenfold work may cost up to twentyfold, which leaves room for falling out of the cache."""
    print("\nTen times the      time   memory")
    ratios = []
    for title, small, large in [
        ("readings", (1, 20_000), (1, 200_000)),
        ("series", (100, 500), (1000, 500)),
    ]:
        sizes = {"small": small, "large": large}
        jobs = {k: partial(ours, *problem(5, *size, True), True) for k, size in sizes.items()}
        seconds = least_seconds(jobs, ROUNDS)
        ratios += [seconds["large"] / seconds["small"]]
        ratios += [peak_bytes(jobs["large"]) / peak_bytes(jobs["small"])]
        print(f"{title:15}{ratios[-2]:7.1f}x {ratios[-1]:7.1f}x")
    scores.at_most("Ten times the work, at its worst", max(ratios), 20, "times")


def fixed_cycles() -> None:
    """A diffuse trend and cycle that never change are a regression, which gives the answer."""
    print("\nLargest error of the smoothed signal, where the noise is 1.")
    print("period  harmonics   streamkf  statsmodels")
    for period, harmonics in [(12, 5), (24, 4), (52.18, 6), (288, 3), (365.25, 4)]:
        t = np.arange(int(3 * period))
        y = 100 + 0.1 * t + np.random.default_rng(0).normal(size=len(t))
        angles = 2 * np.pi * np.outer(t, np.arange(1, harmonics + 1)) / period
        x = np.column_stack([t**0, t, np.cos(angles), np.sin(angles)])
        exact = x @ np.linalg.lstsq(x, y, rcond=None)[0]
        model = kf.Trend(variance=0) + kf.Seasonal(period, harmonics, variance=0)
        peer = UnobservedComponents(
            y,
            "deterministic trend",
            freq_seasonal=[{"period": period, "harmonics": harmonics}],
            stochastic_freq_seasonal=[False],
            use_exact_diffuse=True,
        )
        signals = (
            kf.smooth(model + kf.Noise(variance=1), y).mean,
            (peer["design"][0] @ peer.smooth([1.0], return_ssm=True).smoothed_state),
        )
        errors = "".join(f"{np.abs(signal - exact).max():12.0e}" for signal in signals)
        print(f"{period:6} {harmonics:9}{errors}")


def main() -> None:
    print_machine("numpy", "statsmodels")
    # Without gaps a covariance comes to rest, and a filter may stop working it out.
    for gaps in (True, False):
        tables(smooth=False, gaps=gaps)
        tables(smooth=True, gaps=gaps)
    print()
    for series in (1, 5, 20):
        likelihood(20, series)
    fixed_cycles()
    growth()
    scores.exit()


if __name__ == "__main__":
    main()
