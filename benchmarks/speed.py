"""Filter.update and Bank.update beside their peers. Exits 1 if a target is missed.

All filter the same readings with the same 2-state model, and must agree before they are timed.
Each figure is the least CPU time of several rounds, in which the contenders take turns.
"""

import sys
from collections.abc import Callable
from functools import partial

import kalman
import numpy as np
from filterpy.kalman import KalmanFilter
from numpy.typing import NDArray
from simdkalman import primitives

import streamkf as kf
from timing import least_seconds, print_machine

ROUNDS, STREAMS = 7, 10_000
TRANSITION, DESIGN = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])
STATE_COV, OBS_COV, PRIOR_COV = np.diag([0.1, 0.01]), np.eye(1), 10 * np.eye(2)
# The peers step before their first reading, and streamkf's prior is that of the first reading.
MODEL = kf.StateSpace(
    design=DESIGN,
    obs_cov=OBS_COV,
    transition=TRANSITION,
    state_cov=STATE_COV,
    initial_cov=TRANSITION @ PRIOR_COV @ TRANSITION.T + STATE_COV,
)

Array = NDArray[np.float64]
Contender = Callable[[Array], float | Array]  # Readings in, the last estimate out.


def our_filter(model: kf.Model | None, stamped: bool = False) -> Contender:
    def run(y: Array) -> float:
        update = kf.Filter(model).update
        if stamped:
            for value, t in zip(y.tolist(), uneven_times(len(y)).tolist(), strict=True):
                estimate = update(value, t)
        else:
            for value in y.tolist():
                estimate = update(value)
        return estimate.mean

    return run


def filterpy(y: Array) -> float:
    f = KalmanFilter(2, 1)
    f.F, f.H, f.Q, f.R, f.P = TRANSITION, DESIGN, STATE_COV, OBS_COV, PRIOR_COV.copy()
    for value in y.tolist():
        f.predict()
        f.update(value)
    return float(f.x[0, 0])


def fast_kalman(y: Array) -> float:
    matrices = {"P": PRIOR_COV, "F": TRANSITION, "Q": STATE_COV, "H": DESIGN, "R": OBS_COV}
    flat = {name: matrix.ravel().tolist() for name, matrix in matrices.items()}
    f = kalman.LinearKalmanFilter(2, 1, x=[0.0, 0.0], **flat)
    update = f.update
    for value in y.tolist():
        update([value])
    return float(f.x[0])


def our_bank(model: kf.Model | None, stamped: bool = False) -> Contender:
    def run(y: Array) -> Array:
        bank, ids = kf.Bank(model), np.arange(STREAMS)
        for values, t in zip(y, uneven_times(len(y)), strict=True):
            estimates = bank.update(ids, values, t if stamped else None)
        return estimates.mean

    return run


def simdkalman(y: Array) -> Array:
    """Its primitives, which skip the checks and the history of its KalmanFilter class."""
    mean, cov = np.zeros((STREAMS, 2, 1)), np.tile(PRIOR_COV, (STREAMS, 1, 1))
    for values in y:
        mean, cov = primitives.predict(mean, cov, TRANSITION, STATE_COV)
        mean, cov = primitives.update(mean, cov, DESIGN, OBS_COV, values.reshape(-1, 1, 1))
    return mean[:, 0, 0]


def uneven_times(count: int) -> Array:
    return np.cumsum(np.resize([9.0, 10.0, 12.0, 10.5], count))


def race(
    title: str, y: Array, target: float, same: dict[str, Contender], others: dict[str, Contender]
) -> bool:
    """`same` holds streamkf and then the peer of the target. `others` do more work than they."""
    ours, peer, *_ = same
    for name, contender in same.items():
        np.testing.assert_allclose(contender(y), same[ours](y), rtol=1e-9, err_msg=name)
    contenders = same | others
    best = least_seconds({name: partial(run, y) for name, run in contenders.items()}, ROUNDS)
    print(f"\n{title:44} {'ns a reading':>12}  times as fast as {peer}")
    for name, seconds in best.items():
        print(f"{name:44} {1e9 * seconds / y.size:12.1f}  {best[peer] / seconds:.1f}")
    met = best[peer] / best[ours] >= target
    print(f"Target: {target:g} times {peer}. {'Met' if met else 'MISSED'}.")
    return met


def main() -> None:
    print_machine("numpy", "filterpy", "fast-kalman", "simdkalman")
    rng = np.random.default_rng(0)

    def readings(*shape: int) -> Array:
        return 100 + np.cumsum(rng.normal(0, 0.3, shape), axis=0) + rng.normal(size=shape)

    def extras(ours: Callable[[kf.Model | None, bool], Contender]) -> dict[str, Contender]:
        return {
            "streamkf, Trend()": ours(kf.Trend(), False),
            "streamkf, Trend(), uneven times": ours(kf.Trend(), True),
            "streamkf, default model, uneven times": ours(None, True),
        }

    lone = {"streamkf": our_filter(MODEL), "filterpy": filterpy, "fast-kalman": fast_kalman}
    many = {"streamkf": our_bank(MODEL), "simdkalman": simdkalman}
    met = [
        race("Filter.update", readings(20_000), 30, lone, extras(our_filter)),
        race(
            f"Bank.update, {STREAMS:,} streams", readings(200, STREAMS), 20, many, extras(our_bank)
        ),
    ]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
