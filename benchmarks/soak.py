"""Sends a real daemon a great many readings, and checks that its memory and disk stay flat.

Of its 1,000 steady streams, a few at a time have a spike or a wild stamp. Beside them come
unreadable lines, and streams that are heard once and expire.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

STREAMS, SAMPLES = 1000, 200
SETTINGS = '[[stream]]\nmatch = "passing/#"\nsilence = "never"\nexpire = "2s"\n'
# No stream expires while the daemon is behind, for up to ten minutes. So it is given pauses, each
# long enough to catch up and look at its clock.
ROUNDS_A_PAUSE, PAUSE_SECONDS = 1000, 1.0
MOST_GROWTH = 1.1  # Of the second half's peak over the first's.


def rounds(count: int) -> Iterator[bytes]:
    rng, encoder = np.random.default_rng(0), msgspec.json.Encoder()
    names = [f"plant/{number}/level" for number in range(STREAMS)]
    for step in range(count):
        values = rng.normal(20, 1, STREAMS) + 100 * (rng.random(STREAMS) < 1e-4)
        times = 1766300000.0 + 10 * step + 3e7 * (rng.random(STREAMS) < 1e-4)
        each = zip(names, values.tolist(), times.tolist(), strict=True)
        lines = encoder.encode_lines([{"stream": s, "value": v, "time": t} for s, v, t in each])
        yield lines + b'{"stream": "passing/%d", "value": 1}\nnot a reading\n' % step


def megabytes(pid: int, folder: Path) -> tuple[float, float]:
    resident = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert resident
    return int(resident[1]) * 1024 / 1e6, sum(f.stat().st_size for f in folder.iterdir()) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=float, default=1e8)
    count = int(parser.parse_args().readings) // STREAMS
    with tempfile.TemporaryDirectory() as scratch:
        (settings := Path(scratch, "settings.toml")).write_text(SETTINGS)
        command = [sys.executable, "-m", "streamkf", "run", "-", "--http", "none"]
        command += ["--config", str(settings), "--state", str(folder := Path(scratch, "state"))]
        samples, started = [], time.monotonic()
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as daemon:
            assert daemon.stdin
            for step, lines in enumerate(rounds(count), start=1):
                daemon.stdin.write(lines)
                if step % ROUNDS_A_PAUSE == 0:
                    time.sleep(PAUSE_SECONDS)
                if step * SAMPLES // count > len(samples):
                    samples.append(megabytes(daemon.pid, folder))
                    if len(samples) % (SAMPLES // 10) == 0:
                        memory, disk = samples[-1]
                        done = f"{step * STREAMS:>12,} readings"
                        print(
                            f"{done}: {memory:.1f} MB resident, {disk:.1f} MB on disk", flush=True
                        )
    first, second = (half.max(axis=0) for half in np.array_split(np.array(samples), 2))
    rate = count * STREAMS / (time.monotonic() - started)
    print(f"{rate:,.0f} readings a second. Peaks of the first half, and of the second:")
    print(
        f"memory {first[0]:.1f} and {second[0]:.1f} MB, disk {first[1]:.1f} and {second[1]:.1f} MB"
    )
    if daemon.returncode or (second > MOST_GROWTH * first).any():
        sys.exit("It grew, or the daemon failed.")


if __name__ == "__main__":
    main()
