"""The kernel on one thread, by instruction set, in nanoseconds a reading.

The limit is the time that NumPy takes to read and write as many bytes in place: each stream's
state, its reading and its results. No filter that keeps this state could be faster.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

from collections.abc import Callable
from functools import partial

import numpy as np

import streamkf as kf
from problems import problem, readings, uneven_times
from streamkf.filters.core import FilterCore
from streamkf.kernel._native import PUBLIC_OUTPUTS, instruction_sets
from timing import least_seconds, print_machine

ROUNDS = 5
MODELS = {
    "2 states": problem(0).model,
    "8 states": problem(3).model,
    "2 states, discounts": problem(0).discounted,
    "8 states, discounts": problem(3).discounted,
    "the default": kf.Auto(),
}


def job(
    model: kf.Model, instruction_set: str, count: int, steps: int, hard: bool
) -> Callable[[], None]:
    """`hard` shuffles the ids at each step, and gives each stream its own uneven times."""
    streams, rng = FilterCore(model, None, instruction_set), np.random.default_rng(0)
    ids = [rng.permutation(count) if hard else np.arange(count) for _ in range(steps)]
    y, t = readings(steps, count), uneven_times(steps, count)
    y, t = (np.take_along_axis(table, np.array(ids), axis=1) for table in (y, t))
    timed, span = hard and not model._has_variances(), t.max()

    def run() -> None:
        for step in range(steps):
            streams.run(ids[step], y[step], t[step] if timed else None)
        if timed:
            np.add(t, span, out=t)

    for _ in range(0, 30, steps):  # Past warm-up.
        run()
    return run


def limit(model: kf.Model, count: int, steps: int) -> Callable[[], None]:
    (streams := FilterCore(model, None)).run(np.arange(1), np.ones(1), None)
    memory = np.ones(count * (len(streams.rows.dump(0, 1)) // 8 + 2 + PUBLIC_OUTPUTS))
    step = partial(np.negative, memory, out=memory)

    def run() -> None:
        for _ in range(steps):
            step()

    return run


def row(name: str, count: int, steps: int, hard: bool) -> None:
    jobs = {each: job(MODELS[name], each, count, steps, hard) for each in instruction_sets()}
    best = least_seconds(jobs | {"limit": limit(MODELS[name], count, steps)}, ROUNDS)
    cells = [f"{1e9 * seconds / count / steps:.1f}" for seconds in best.values()]
    order = "shuffled" + ", uneven" * (not MODELS[name]._has_variances()) if hard else "in order"
    share = f"{best['limit'] / best[instruction_sets()[0]]:.0%}"
    print("|", " | ".join([name, f"{count:,}", order, *cells, share]), "|", flush=True)


if __name__ == "__main__":
    print_machine("numpy")
    print("| model | streams | ids |", " | ".join(instruction_sets()), "| limit | share of it |")
    for name in MODELS:
        for hard in (False, True):
            row(name, 10_000, 15, hard)
    for hard in (False, True):
        row("2 states", 2_000_000, 3, hard)
