"""Records as a picture: a panel for each stream."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamkf.analysis.plotting import BLUE, GREY, ORANGE, RED
from streamkf.engine.records import REFUSED, Alert, Estimate, Record
from streamkf.errors import ConfigError, cause
from streamkf.extras import require
from streamkf.monitor.wording import EPOCHS

log = logging.getLogger(__name__)

_MOST_PANELS = 12  # More make a picture too tall to read.
_MANY_READINGS = 2000  # Above it dots are smaller, and pixels, which keeps an SVG or a PDF small.
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


class Plot:
    """The picture that --plot writes."""

    def __init__(self, path: Path, smoothed: bool) -> None:
        """Whatever can be wrong is found here, before a long run."""
        self._path, self._label = path, "smoothed estimate" if smoothed else "estimate"
        if path.suffix[1:].lower() not in _FORMATS:
            raise ConfigError(f"--plot is {path}. End its name in .png, .svg or .pdf.")
        if not path.parent.is_dir():
            raise ConfigError(f"--plot is {path}, and there is no such folder. Make it first.")
        self._figure = require("matplotlib.figure", "--plot").Figure
        self._dates = require("matplotlib.dates", "--plot")

    def save(self, records: Sequence[Record]) -> None:
        estimates: defaultdict[str, list[Estimate]] = defaultdict(list)
        alerts: defaultdict[str, dict[str, tuple[int, str]]] = defaultdict(dict)
        for record in records:
            if isinstance(record, Alert):
                # An incident is marked where it was first told, under its last name.
                mine, here = alerts[record.stream], len(estimates[record.stream]) - 1
                mine[record.id] = mine.get(record.id, (here,))[0], record.kind
            elif record.status not in REFUSED:
                estimates[record.stream].append(record)
        chosen = set(sorted(estimates, key=lambda name: not alerts[name])[:_MOST_PANELS])
        names = [name for name in estimates if name in chosen]
        if len(estimates) > len(names):
            text = "The plot has %d of the %d streams, those with alerts first."
            log.warning(text, len(names), len(estimates))
        figure = self._figure(figsize=(11, 1 + 2.6 * len(names)), layout="constrained")
        panels = figure.subplots(len(names), squeeze=False)[:, 0]
        for name, panel in zip(names, panels, strict=True):
            self._draw(panel, estimates[name], list(alerts[name].values()))
            panel.set_title(name, loc="left", parse_math=False)
        entries = {
            label: handle
            for panel in panels
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside upper right", ncols=6, frameon=False)
        try:
            with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
                figure.savefig(self._path, dpi=110)
        except OSError as error:
            raise ConfigError(f"Can't write {self._path}: {cause(error)}. Name another.") from None

    def _draw(self, panel: Any, estimates: list[Estimate], alerts: list[tuple[int, str]]) -> None:
        time, value, mean, sd = np.array(
            [(e.time, e.value, e.mean, e.sd) for e in estimates], float
        ).T
        held = np.array([e.status == "outlier" for e in estimates])
        x = self._axis(panel, time)
        many = len(x) > _MANY_READINGS
        dots = {"linestyle": "", "markersize": 2 if many else 4, "rasterized": many}
        panel.plot(
            x[~held], value[~held], marker=".", color=GREY, alpha=0.6, label="reading", **dots
        )
        panel.plot(x, mean, color=BLUE, linewidth=1.3, label=self._label, zorder=4)
        # A glitch, or the band across a gap, would flatten all else. So the axis is set first.
        low, high = panel.get_ylim()
        margin = 0.1 * (high - low)
        panel.set_ylim(low - margin, high + margin)
        band = {"color": BLUE, "alpha": 0.25, "linewidth": 0, "rasterized": many, "zorder": 3}
        panel.fill_between(x, mean - 1.96 * sd, mean + 1.96 * sd, label="95% band", **band)
        if held.any():
            pinned = np.clip(value[held], low - margin / 2, high + margin / 2)
            label = "outlier (at the edge if beyond it)"
            panel.plot(x[held], pinned, "x", color=ORANGE, markersize=5, label=label)
        room = (x[-1] - x[0]) / 25  # Between labels, so that they don't overlap.
        labelled = x[0] - room
        for index, kind in alerts:
            panel.axvline(x[index], color=RED, linewidth=0.8, linestyle="--", label="alert")
            if x[index] - labelled >= room:
                labelled = x[index]
                where = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
                panel.annotate(kind, (x[index], 1), (3, -11), color=RED, fontsize=8, **where)
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.spines[["top", "right"]].set_visible(False)
        panel.margins(x=0.01)

    def _axis(self, panel: Any, time: Any) -> Any:
        if np.isnan(time).any():
            panel.set_xlabel("reading")
            return np.arange(len(time))
        if not EPOCHS[0] < time[0] <= time[-1] < EPOCHS[1]:
            panel.set_xlabel("seconds")
            return time
        locator = self._dates.AutoDateLocator()
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(self._dates.ConciseDateFormatter(locator))
        panel.set_xlabel("UTC")
        return (time * 1e3).astype("datetime64[ms]")
