"""`streamkf filter` beside a pandas and statsmodels script, and on a file ten times the size."""

import gzip
import itertools
import math
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

READINGS, STREAMS, T = 1_000_000, 10, 1766300000
LEAST_SPEED, MOST_JSON_TIME = 3.0, 2.0  # Beside the script, and beside the same readings as CSV.
MOST_TIME, MOST_MEMORY = 12.0, 1.1  # Of a file ten times the size.
RUNS = 2  # Of which the quickest counts, for the script too.
NAMES = [f"room{number}" for number in range(STREAMS)]

Lines = Callable[[int], Iterator[str]]  # Of a file with so many readings.


def script(path: str) -> None:
    """What a pandas user would write for the same columns.

    It is given a model and its variances, so it fits nothing, and it looks for no alerts.
    """
    import numpy as np
    import pandas as pd
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    table = pd.read_csv(path)
    stamps = pd.to_datetime(table.pop("time"), format="ISO8601")
    table.index = (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    streams = table.groupby("sensor")["value"] if "sensor" in table else table.items()
    for number, (name, values) in enumerate(streams):
        model = UnobservedComponents(values.to_numpy(), "local linear trend")
        found = model.filter([1e-2, 1e-4, 1e-7], return_ssm=True)
        forecast, margin = found.forecasts[0], 1.96 * np.sqrt(found.forecasts_error_cov[0, 0])
        columns = {
            "stream": name,
            "time": values.index,
            "value": values.to_numpy(),
            "mean": found.filtered_state[0],
            "sd": np.sqrt(found.filtered_state_cov[0, 0]),
            "rate": found.filtered_state[1] / 60,
            "forecast": forecast,
            "lower": forecast - margin,
            "upper": forecast + margin,
            "status": np.where(abs(found.standardized_forecasts_error[0]) > 4, "outlier", "ok"),
        }
        pd.DataFrame(columns).to_csv(sys.stdout, index=False, header=number == 0)


def rows(readings: int, direction: int = 1) -> Iterator[tuple[str, list[str]]]:
    """Each minute's time and values, which have a daily cycle."""
    noise = random.Random(0).gauss
    for step in range(readings // STREAMS)[::direction]:
        time = T + 60 * step
        levels = (20 + 3 * math.sin(math.tau * time / 86400 + phase) for phase in range(STREAMS))
        stamp = f"{datetime.fromtimestamp(time, UTC):%FT%TZ}"
        yield stamp, [f"{noise(level, 0.1):.2f}" for level in levels]


def each_reading(readings: int) -> Iterator[tuple[str, str, str]]:
    for time, values in rows(readings):
        yield from zip(itertools.repeat(time), NAMES, values)


def wide(readings: int, direction: int = 1) -> Iterator[str]:
    yield f"time,{','.join(NAMES)}\n"
    yield from (f"{time},{','.join(values)}\n" for time, values in rows(readings, direction))


def long(readings: int) -> Iterator[str]:
    yield "time,sensor,value\n"
    yield from (f"{','.join(cells)}\n" for cells in each_reading(readings))


def json_lines(readings: int) -> Iterator[str]:
    for time, name, value in each_reading(readings):
        yield f'{{"time": "{time}", "sensor": "{name}", "value": {value}}}\n'


def by_device(readings: int) -> Iterator[str]:
    yield f"city,{next(wide(0))}"
    for city in "Aston", "Brill":
        yield from (f"{city},{line}" for line in itertools.islice(wide(readings // 2), 1, None))


def document(readings: int) -> Iterator[str]:
    yield '{"feeds": [{}'
    yield from (f",{line.strip()}" for line in json_lines(readings))
    yield "]}"


KINDS: dict[str, Lines] = {
    "wide CSV": wide,
    "long CSV": long,
    "JSON Lines": json_lines,
    "CSV, newest first, gzipped": lambda readings: wide(readings, -1),
    "CSV, sorted by device": by_device,
    "JSON, as one document": document,
}
RACED = "wide CSV", "long CSV", "JSON Lines"


def cost(*words: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes of Python with these arguments."""
    command, quiet = [sys.executable, *map(str, words)], subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=quiet, stderr=quiet)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def saved(kind: str, readings: int, folder: str) -> Path:
    with (gzip.open if "gzip" in kind else open)(path := Path(folder, "in"), "wt") as file:
        file.writelines(KINDS[kind](readings))
    return path


def run_as_installed(folder: str) -> None:
    """Both sides get their bytecode cached and their output buffered, whatever the shell says."""
    for name in "PYTHONDONTWRITEBYTECODE", "PYTHONUNBUFFERED":
        os.environ.pop(name, None)
    os.environ["PYTHONPYCACHEPREFIX"] = folder
    cost("-m", "streamkf", "filter", path := saved("wide CSV", 1000, folder))
    cost(__file__, "--script", path)


def main(kinds: list[str]) -> None:
    missed, seconds = False, {}
    with tempfile.TemporaryDirectory() as folder:
        run_as_installed(folder)
        for kind in kinds:
            short, small = cost("-m", "streamkf", "filter", saved(kind, READINGS // 10, folder))
            path, ours, theirs = saved(kind, READINGS, folder), [], []
            for _ in range(RUNS if kind in RACED else 1):
                ours.append(cost("-m", "streamkf", "filter", path))
                if kind in RACED and "CSV" in kind:
                    theirs.append(cost(__file__, "--script", path)[0])
            seconds[kind], large = min(ours)
            missed |= seconds[kind] > MOST_TIME * short or large > MOST_MEMORY * small
            line = (
                f"{kind:28} {short:4.1f} to {seconds[kind]:4.1f} s, {small:.0f} to {large:.0f} MB"
            )
            if theirs:
                speed = min(theirs) / seconds[kind]
                line += f", {speed:.1f} times as fast as the script's {min(theirs):.1f} s"
                missed |= speed < LEAST_SPEED
            elif kind == "JSON Lines" and "long CSV" in seconds:
                ratio = seconds[kind] / seconds["long CSV"]
                line += f", {ratio:.1f} times the long CSV's time"
                missed |= ratio > MOST_JSON_TIME
            print(line, flush=True)
    sys.exit("A target was missed." if missed else 0)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--script"]:
        script(sys.argv[2])
    else:
        main(sys.argv[1:] or list(KINDS))
