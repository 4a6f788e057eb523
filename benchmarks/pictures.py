"""Draws the charts of the docs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure

import real
import scenarios
from streamkf.analysis.plotting import BLUE, GREY, ORANGE, RED
from streamkf.cli.files.plotting import Plot
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Alert, Estimate, Reading, Record
from streamkf.engine.rules import Bounds, Rule, compile_pattern

DOCS = Path(__file__).resolve().parents[1] / "docs"
ONSET, SHOWN = 1000, slice(880, 1100)


class Excerpt(NamedTuple):
    """Some days of one real sensor. docs/data.md has each file's source and licence."""

    file: str
    column: str
    stream: str  # The name that it gets in the alerts.
    title: str
    start: str
    end: str


EXCERPTS = (
    Excerpt(
        "ordinary/wireless_park",
        "battery_percent",
        "battery",
        "The battery of a sensor in a park runs down (%)",
        "2017-03-20",
        "2017-04-02",
    ),
    Excerpt(
        "labelled/river_tonygrove",
        "cond",
        "conductivity",
        "A conductivity probe in a river has glitches",
        "2019-01-15",
        "2019-01-28",
    ),
    Excerpt(
        "labelled/river_mainstreet",
        "do",
        "oxygen",
        "An oxygen probe in a river dies",
        "2019-07-31",
        "2019-08-13",
    ),
)
CREDIT = (
    "Data: Jackson, Gallacher, Wilson and McCann 2017 (top); "
    "Logan River Observatory and Jones et al. 2022 (middle, bottom)"
)


def speed() -> None:
    """From the first table of the page, so that the two can't differ."""
    table = (DOCS / "benchmarks.md").read_text().partition("| work |")[2].partition("\n\n")[0]
    rows = [[cell.strip() for cell in line.split("|")[1:]] for line in table.splitlines()[:1:-1]]
    ratios, targets = (np.array([float(row[column]) for row in rows]) for column in (4, 5))
    names = [f"{row[0]} ({row[2]})" for row in rows]
    axes = (figure := Figure((8, 4.6), layout="constrained")).subplots()
    colours = np.where(ratios >= targets, BLUE, ORANGE)
    axes.barh(names, ratios - 1, left=1, height=0.6, color=colours)
    axes.plot(targets, names, "k|", markersize=15, markeredgewidth=2, label="target")
    for name, ratio, target in zip(names, ratios, targets, strict=True):
        axes.text(1.05 * max(ratio, target), name, f"{ratio:g}", va="center")
    axes.set(xscale="log", xlim=(1, 140), xlabel="times as fast as the peer")
    axes.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100], list(map(str, ticks)))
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


def _records_of(excerpt: Excerpt) -> list[Record]:
    """Its records, from a run with no settings over all its file's sensors, from their start."""
    start, end = (pd.Timestamp(day).timestamp() for day in (excerpt.start, excerpt.end))
    table = pd.read_csv(real.FOLDER / f"data/{excerpt.file}.csv.gz")
    table = table[table.time < end].rename(columns={excerpt.column: excerpt.stream})
    rows = table.melt("time").dropna().sort_values("time", kind="stable")
    readings = [Reading(name, value, float(time)) for time, name, value in rows.to_numpy()]
    records = Engine([], real.refuse).receive(Readings.of(readings)).records
    return [r for r in records if r.stream == excerpt.stream and (r.time or 0) >= start]


def _draw(axes: Axes, excerpt: Excerpt) -> None:
    """Marks each incident where it was first sent, and quotes the first one's last message."""
    records = _records_of(excerpt)
    estimates = [(r.time, r.value, r.mean) for r in records if isinstance(r, Estimate)]
    seconds, values, means = np.array(estimates).T
    times = pd.to_datetime(seconds, unit="s")
    axes.plot(times, values, ".", color=GREY, markersize=5, label="reading")
    axes.plot(times, means, color=BLUE, linewidth=1.2, label="estimate")
    incidents: dict[str, list[Alert]] = {}
    for record in records:
        if isinstance(record, Alert) and record.state == "firing":
            incidents.setdefault(record.id, []).append(record)
    for first, *_ in incidents.values():
        time = pd.to_datetime(first.time, unit="s")
        axes.axvline(time, color=RED, linewidth=1, linestyle="--", label="alert", zorder=0)
    quoted = next(iter(incidents.values()))[-1]
    axes.set_title(excerpt.title, loc="left", fontweight="bold", fontsize=11, pad=20)
    axes.text(0, 1.05, f"{quoted.kind}: {quoted.message}", color=RED, transform=axes.transAxes)
    axes.xaxis.set_major_locator(DayLocator(interval=2))
    axes.xaxis.set_major_formatter(DateFormatter("%-d %b"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.005, y=0.08)


def real_faults() -> None:
    """The README's picture: faults that real sensors had. Nothing is put into the data."""
    figure = Figure((10, 6.4), layout="constrained")
    panels = figure.subplots(len(EXCERPTS), gridspec_kw={"hspace": 0.08})
    for axes, excerpt in zip(panels, EXCERPTS, strict=True):
        _draw(axes, excerpt)
    panels[0].legend(loc="lower left", ncols=3, frameon=False)
    figure.supxlabel(CREDIT, x=0.99, ha="right", color=GREY, fontsize=8)
    figure.savefig(DOCS / "real-faults.png", dpi=100)


if __name__ == "__main__":
    speed()
    alerts()
    if real.FOLDER.is_dir():
        real_faults()
    else:
        print("real-faults.png is left as it is: it needs the data that docs/data.md describes.")
