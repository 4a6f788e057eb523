"""What the engine adds to the kernel, and what a fusion or the Bayes monitor adds to a file."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import streamkf as kf
from river_script import Watcher
from streamkf.engine.batch import Batch
from streamkf.engine.engine import Engine
from streamkf.engine.readings import NUMBERS, Readings
from timing import Scores, least_seconds, print_machine

STREAMS, T = 1000, 1766300000.0
WARM_ROUNDS, TIMED_ROUNDS = 50, 100  # A round has one reading for each stream.
MONITORED_ROUNDS = 1500  # And as many before, for a day at one a minute.
FILE_STREAMS, FILE_ROWS = 20, 15_000
SETTINGS = {
    "plain": "",
    "fused": "".join(
        f'[[derived]]\nname = "f{i}"\nfuse = ["s{i}", "s{i + 1}"]\n'
        for i in range(0, FILE_STREAMS, 2)
    ),
    "bayes": '[[stream]]\nmatch = "#"\nmonitor = "bayes"\n',
}


def refuse(error: Exception) -> None:
    raise error


def engine_and_kernel(streams: int, rounds: int) -> tuple[float, float]:
    """Microseconds a reading, in a daemon's engine and in a Bank, on the same batches."""
    rng, names = np.random.default_rng(0), [f"site/sensor {i}" for i in range(streams)]
    engine, bank, ids = Engine([], refuse), kf.Bank(), np.arange(streams)
    engine_seconds, kernel_seconds = [], []
    for step in range(WARM_ROUNDS + rounds):
        numbers = np.zeros(streams, NUMBERS)
        numbers["value"], numbers["time"] = 20 + rng.normal(size=streams), T + 60 * step
        readings = Readings(names, [""] * streams, numbers)
        values, times = numbers["value"].copy(), numbers["time"].copy()
        start = time.process_time()
        results = engine.receive(readings, 60.0 * step, "source")
        between = time.process_time()
        estimates = bank.update(ids, values, times)
        kernel_seconds.append(time.process_time() - between)
        engine_seconds.append(between - start)
        np.testing.assert_array_equal(results.rows["mean"], estimates.mean)
    in_engine, in_kernel = np.median(np.array([engine_seconds, kernel_seconds])[:, WARM_ROUNDS:], 1)
    return 1e6 * in_engine / streams, 1e6 * in_kernel / streams


def with_river() -> float:
    """Microseconds a reading for river's forecaster and scorer, on readings like the engine's."""
    rng, watchers, seconds = np.random.default_rng(0), [Watcher() for _ in range(STREAMS)], []
    for _ in range(WARM_ROUNDS + TIMED_ROUNDS):
        values, start = (20 + rng.normal(size=STREAMS)).tolist(), time.process_time()
        for watcher, value in zip(watchers, values, strict=True):
            watcher.update(value)
        seconds.append(time.process_time() - start)
    return 1e6 * float(np.median(seconds[WARM_ROUNDS:])) / STREAMS


def monitors(seconds_apart: float) -> float:
    """Microseconds a reading in the stage that runs the monitors. The streams are all peers.

    It is a mean, so that it includes the work that comes once an hour or once a block.
    """
    rng, names = np.random.default_rng(0), [f"site/sensor {i}" for i in range(STREAMS)]
    engine, seconds = Engine([], refuse), []
    streams = [engine.start(name) for name in names]
    for step in range(2 * MONITORED_ROUNDS):
        rows, now = np.zeros(STREAMS, engine.row_type), T + seconds_apart * step
        rows["time"] = rows["filter_time"] = now
        rows["filter_value"] = 20 + 3 * np.sin(now / 86400 * 2 * np.pi) + rng.normal(size=STREAMS)
        batch = Batch(streams, [""] * STREAMS, rows)
        batch.filter(batch.prepare(), refuse)
        start = time.process_time()
        batch.conclude(refuse, partial(engine.sites.seat, "source"))
        seconds.append(time.process_time() - start)
    return 1e6 * float(np.mean(seconds[MONITORED_ROUNDS:])) / STREAMS


def file_seconds(folder: Path) -> dict[str, float]:
    """The least CPU time of `streamkf filter` on one file, under each of the settings."""
    values = 20 + np.random.default_rng(0).normal(size=(FILE_ROWS, FILE_STREAMS))
    table = np.column_stack([T + 60 * np.arange(FILE_ROWS), values])
    header = ",".join(["time", *(f"s{i}" for i in range(FILE_STREAMS))])
    np.savetxt(folder / "in.csv", table, "%.2f", ",", header=header, comments="")
    for name, text in SETTINGS.items():
        (folder / f"{name}.toml").write_text(text)

    def run(name: str) -> None:
        command = [sys.executable, "-m", "streamkf", "filter", "in.csv", "--config", f"{name}.toml"]
        quiet = subprocess.DEVNULL
        subprocess.run(command, cwd=folder, stdout=quiet, stderr=quiet, check=True)

    jobs = {name: lambda name=name: run(name) for name in SETTINGS}
    return least_seconds(
        jobs, 3, clock=lambda: os.times().children_user + os.times().children_system
    )


def main() -> None:
    print_machine("river")
    scores = Scores()
    in_engine, in_kernel = engine_and_kernel(STREAMS, TIMED_ROUNDS)
    print(f"In batches of {STREAMS}: the engine {in_engine:.2f} µs, the kernel {in_kernel:.2f} µs")
    river = with_river()
    print(f"river, reading by reading: {river:.1f} µs, {river / in_engine:.1f} times the engine's")
    scores.at_most("What the engine and its monitors add", in_engine - in_kernel, 0.7, "µs")
    scores.at_most("The monitors, at a reading a minute", monitors(60), 0.4, "µs")
    print(f"The monitors, at a reading an hour, among many peers: {monitors(3600):.2f} µs")
    print(f"One reading alone: {engine_and_kernel(1, 100 * TIMED_ROUNDS)[0]:.0f} µs")
    with tempfile.TemporaryDirectory() as folder:
        seconds = file_seconds(Path(folder))
    print(", ".join(f"{name} {each:.1f} s" for name, each in seconds.items()))
    for name, target in ("fused", 3), ("bayes", 2):
        scores.at_most(f"A {name} file", seconds[name] / seconds["plain"], target, "times")
    scores.exit()


if __name__ == "__main__":
    main()
