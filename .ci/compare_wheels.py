"""A check that each installed wheel does streamkf's main job, and that all give the same numbers.

It filters examples/tank.csv, and then sends the same readings to a daemon on loopback.
usage: compare_wheels.py PYTHON...
"""

import csv
import json
import math
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

TANK = Path(__file__).resolve().parents[1] / "examples/tank.csv"
HOST = "127.0.0.1"
PATIENCE_SECONDS = 600  # Emulation is slow. This only keeps a failure from hanging.
TOLERANCE = 1e-12  # Relative. Two C libraries may round a logarithm differently.
FIELDS = "mean", "sd", "rate", "forecast", "lower", "upper", "noise"
Record = dict[str, Any]


def from_a_file(python: str) -> list[Record]:
    command = [python, "-m", "streamkf", "filter", str(TANK), "--format", "jsonl"]
    printed = subprocess.check_output(command, timeout=PATIENCE_SECONDS)
    records = map(json.loads, printed.splitlines())
    return [record for record in records if record["type"] == "estimate"]


def connect(port: int, daemon: subprocess.Popen[bytes]) -> socket.socket:
    while daemon.poll() is None:
        try:
            return socket.create_connection((HOST, port))
        except ConnectionRefusedError:
            time.sleep(0.2)
    sys.exit(f"The daemon ended with status {daemon.returncode} before it listened.")


def from_a_daemon(python: str, readings: list[Record], state: str) -> list[Record]:
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [python, "-m", "streamkf", "run", f"tcp://{HOST}:{port}", "--http", "none"]
    estimates: list[Record] = []
    with subprocess.Popen([*command, "--state", state], stdout=subprocess.PIPE) as daemon:
        assert daemon.stdout
        watchdog = threading.Timer(PATIENCE_SECONDS, daemon.kill)
        watchdog.start()
        try:
            with connect(port, daemon) as source:
                source.sendall("".join(json.dumps(each) + "\n" for each in readings).encode())
            while len(estimates) < len(readings) and (line := daemon.stdout.readline()):
                if (record := json.loads(line))["type"] == "estimate":
                    estimates.append(record)
        finally:
            daemon.terminate()
            daemon.communicate()
            watchdog.cancel()
    if daemon.returncode != 0:
        sys.exit(f"{python}: the daemon ended with status {daemon.returncode}.")
    return estimates


def largest_difference(estimates: list[Record], expected: list[Record]) -> float:
    """It is relative, and infinite if a status differs or only one side has a number."""
    largest = 0.0
    for ours, theirs in zip(estimates, expected, strict=True):
        for field in "status", *FIELDS:
            a, b = ours[field], theirs[field]
            if a == b:
                continue
            if field == "status" or None in (a, b):
                return math.inf
            largest = max(largest, abs(a - b) / max(abs(a), abs(b)))
    return largest


def both_jobs(python: str, readings: list[Record]) -> dict[str, list[Record]]:
    with tempfile.TemporaryDirectory() as state:
        return {"file": from_a_file(python), "daemon": from_a_daemon(python, readings, state)}


def main(pythons: list[str]) -> None:
    with TANK.open() as rows:
        readings = [
            {"stream": "level", "time": row["time"] + "Z", "value": float(row["level"])}
            for row in csv.DictReader(rows)
        ]
    expected: dict[str, list[Record]] = {}
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(partial(both_jobs, readings=readings), pythons))
    for python, jobs in zip(pythons, results, strict=True):
        for job, estimates in jobs.items():
            title = f"{Path(python).parent.name}, {job}"
            if len(estimates) != len(readings):
                sys.exit(f"{title}: {len(estimates)} estimates for {len(readings)} readings.")
            difference = largest_difference(estimates, expected.setdefault(job, estimates))
            print(f"{title}: {len(estimates)} estimates, within {difference:.1g} of the first's")
            if difference > TOLERANCE:
                sys.exit(f"{title}: that is more than {TOLERANCE}.")


if __name__ == "__main__":
    main(sys.argv[1:])
