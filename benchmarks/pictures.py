"""Draws the charts of the docs."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import scenarios
from streamkf.cli.files.plotting import Plot
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading, Record
from streamkf.engine.rules import Bounds, Rule, compile_pattern

DOCS = Path(__file__).resolve().parents[1] / "docs"
ONSET, SHOWN = 1000, slice(880, 1100)


def speed() -> None:
    """From the first table of the page, so that the two can't differ."""
    table = (DOCS / "benchmarks.md").read_text().partition("| work |")[2].partition("\n\n")[0]
    rows = [[cell.strip() for cell in line.split("|")[1:]] for line in table.splitlines()[:1:-1]]
    ratios, targets = (np.array([float(row[column]) for row in rows]) for column in (4, 5))
    names = [f"{row[0]} ({row[2]})" for row in rows]
    axes = (figure := Figure((8, 4), layout="constrained")).subplots()
    colours = np.where(ratios >= targets, "#1766b5", "#e08a00")
    axes.barh(names, ratios - 1, left=1, height=0.6, color=colours)
    axes.plot(targets, names, "k|", markersize=15, markeredgewidth=2, label="target")
    for name, ratio, target in zip(names, ratios, targets, strict=True):
        axes.text(1.05 * max(ratio, target), name, f"{ratio:g}", va="center")
    axes.set(xscale="log", xlim=(1, 80), xlabel="times as fast as the peer")
    axes.set_xticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(DOCS / "speed.png", dpi=100)


def alerts() -> None:
    """A simulated stream for each kind of alert that needs no other, through the engine."""
    streams = {kind: scenarios.faulty(kind, 3, ONSET)[1] for kind in scenarios.FAULTS}
    steps, noise = np.arange(ONSET + 400), np.random.default_rng(0).normal(size=ONSET + 400)
    streams["cycle"] = (steps % 30 < 10) * (steps < ONSET - 40) * (85 + noise)
    streams["limit"] = 200 - 0.15 * steps + noise
    streams["silence"] = np.where((steps >= ONSET) & (steps < ONSET + 50), np.nan, 50 + noise)
    limit = Rule(compile_pattern("limit"), bounds=Bounds(low=42, ahead_seconds=3600))
    engine, records = Engine([limit], print), list[Record]()
    for step in range(SHOWN.stop):
        now = scenarios.START + 60.0 * step
        readings = [Reading(name, float(y[step]), now) for name, y in streams.items()]
        found = [
            engine.receive(Readings.of(readings), now),
            *(each for _, each in engine.tick(now)),
        ]
        if step >= SHOWN.start:
            records += [record for results in found for record in results.records]
    Plot(DOCS / "alerts.png", smoothed=False).save(records)


if __name__ == "__main__":
    speed()
    alerts()
