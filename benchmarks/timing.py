"""How every benchmark measures."""

import platform
import sys
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path

from streamkf.kernel._native import instruction_sets


class Scores:
    """Prints each figure beside its target, and exits with 1 if any was missed."""

    def __init__(self) -> None:
        self._missed = 0

    def at_least(self, title: str, ratio: float, target: float) -> None:
        self._note(f"{title}: {ratio:.1f} times, target {target:g}", ratio >= target)

    def at_most(self, title: str, figure: float, target: float, unit: str) -> None:
        self._note(f"{title}: {figure:.3g} {unit}, at most {target:g}", figure <= target)

    def _note(self, text: str, met: bool) -> None:
        self._missed += not met
        print(text + ("" if met else "  MISSED"), flush=True)

    def exit(self) -> None:
        sys.exit(f"Targets missed: {self._missed}." if self._missed else 0)


def least_seconds(
    jobs: Mapping[str, Callable[[], object]],
    rounds: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """Each job's least CPU time. They take turns, so a busy spell slows all alike."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = clock()
            job()
            best[name] = min(best[name], clock() - start)
    return best


def print_machine(*peers: str) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    print(f"{processor}, {instruction_sets()[0]}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in ("streamkf", *peers)))
