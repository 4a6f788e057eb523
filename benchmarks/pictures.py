"""Draws docs/alerts.png: one simulated stream for each kind of alert, through the engine."""

from pathlib import Path

import numpy as np

import scenarios
from streamkf.cli.plotting import Plot
from streamkf.engine.engine import Engine
from streamkf.engine.records import Reading, Record
from streamkf.engine.rules import Rule, compile_pattern
from streamkf.monitor.limits import Bounds

ONSET, SHOWN = 1000, slice(880, 1100)


def main() -> None:
    streams = {kind: scenarios.faulty(kind, 3, ONSET)[1] for kind in scenarios.FAULTS}
    steps, noise = np.arange(ONSET + 400), np.random.default_rng(0).normal(size=ONSET + 400)
    streams["limit"] = 200 - 0.15 * steps + noise
    streams["silence"] = np.where((steps >= ONSET) & (steps < ONSET + 50), np.nan, 50 + noise)
    limit = Rule(compile_pattern("limit"), bounds=Bounds(low=42, ahead_seconds=3600))
    engine, records = Engine([limit], print), list[Record]()
    for step in range(SHOWN.stop):
        now = scenarios.START + 60.0 * step
        readings = [Reading(name, float(y[step]), now) for name, y in streams.items()]
        found = engine.receive(readings, now) + engine.silence.tick(now, ()).get("", [])
        records += found * (step >= SHOWN.start)
    Plot(Path(__file__).resolve().parents[1] / "docs/alerts.png", smoothed=False).save(records)


if __name__ == "__main__":
    main()
