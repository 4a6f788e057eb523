"""The default model's time for a reading, beside that of the first release. It builds that once."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

RELEASE, ROOT = "dc5221d", Path(__file__).resolve().parents[1]
STREAMS = 1000
TURNS = 5  # The two builds take turns, and the best time of each counts.
START = 1.7e9  # Any time stamp, in seconds.
MOST_RATIO = 1.3  # The target.


def own_times() -> dict[str, float]:
    """Seconds a reading, at one a minute, for streams that are 16 days old."""
    import streamkf as kf

    rng = np.random.default_rng(0)
    y = 20 + rng.normal(size=(2, 16 * 1440))
    t = START + 60.0 * np.arange(y.size).reshape(y.shape)
    lone = kf.filter(None, y[0], t[0]).final
    readings = list(zip(y[1].tolist(), t[1].tolist(), strict=True))
    start = time.process_time()
    for value, stamp in readings:
        lone.update(value, stamp)
    found = {"Filter.update": (time.process_time() - start) / len(readings)}

    bank, ids, phases = kf.Bank(), np.arange(STREAMS), rng.uniform(0, 3600, STREAMS)
    for half_hours in range(-16 * 48, 0):
        bank.update(ids, 20 + rng.normal(size=STREAMS), START + phases + 1800 * half_hours)
    rounds = [
        (20 + rng.normal(size=STREAMS), START + phases + 60 * minute) for minute in range(300)
    ]
    start = time.process_time()
    for values, stamps in rounds:
        bank.update(ids, values, stamps)
    return found | {f"A Bank of {STREAMS:,}": (time.process_time() - start) / STREAMS / len(rounds)}


def released_python(*packages: str) -> Path:
    """The interpreter that has the release, and these packages too."""
    folder = ROOT / ".venv/released"
    if not (folder / "bin/streamkf").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        source = f"git+{ROOT.as_uri()}@{RELEASE}"
        subprocess.run([folder / "bin/pip", "install", "--quiet", source], check=True)
    if packages:
        subprocess.run([folder / "bin/pip", "install", "--quiet", *packages], check=True)
    return folder / "bin/python"


def main() -> None:
    from timing import Scores, print_machine

    print_machine()
    pythons, best = (Path(sys.executable), released_python()), [{}, {}]
    for _ in range(TURNS):
        for python, own in zip(pythons, best, strict=True):
            environment = os.environ | {"OMP_NUM_THREADS": "1"}
            printed = subprocess.check_output([python, __file__, "own"], env=environment)
            own |= {k: min(v, own.get(k, v)) for k, v in json.loads(printed).items()}
    scores = Scores()
    for work, ours in best[0].items():
        title = f"{work}: {1e9 * ours:.0f} ns, over the release's"
        scores.at_most(title, ours / best[1][work], MOST_RATIO, "times")
    scores.exit()


if __name__ == "__main__":
    if sys.argv[1:] == ["own"]:
        print(json.dumps(own_times()))
    else:
        main()
