"""A filtered or smoothed series as a picture."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamkf.extras import require
from streamkf.models.checks import Array

BLUE, GREY, ORANGE, RED = "#1766b5", "#777777", "#e08a00", "#c62828"  # Of all our plots.
_WIDTH, _SERIES_HEIGHT, _COMPONENT_HEIGHT = 10.0, 3.4, 1.5  # In inches.
_MOST_SERIES = 12  # More make a picture too tall to read.
# The axis shows this share of the band, since a diffuse start makes it very wide at first.
_SHOWN_SHARE, _MARGIN = 0.9, 0.06


class Panel(NamedTuple):
    """One series, with the estimate of its signal and a band around that."""

    name: str
    readings: Array
    mean: Array
    lower: Array
    upper: Array
    forecasts: Any  # A frame, or None.


def draw(
    index: Any, panels: list[Panel], components: Mapping[str, Array], label: str, level: float
) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    if len(panels) > _MOST_SERIES:
        raise ValueError(f"y has {len(panels)} series, and plot draws up to {_MOST_SERIES}.")
    heights = [_SERIES_HEIGHT] * len(panels) + [_COMPONENT_HEIGHT] * len(components)
    figure = pyplot.figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    across = _across(index)
    for each, panel in zip(axes, panels, strict=False):
        _draw_series(each, across, panel, label, f"{100 * level:g}%")
    axes[0].legend(ncols=5, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    for each, (name, part) in zip(axes[len(panels) :], components.items(), strict=True):
        each.plot(across, part, color=BLUE, linewidth=1)
        each.set_ylabel(name)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    if across.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot")
        axes[-1].xaxis.set_major_formatter(
            dates.ConciseDateFormatter(axes[-1].xaxis.get_major_locator())
        )
    figure.align_ylabels()
    return figure


def _draw_series(axes: Any, across: Any, panel: Panel, label: str, level: str) -> None:
    axes.plot(across, panel.readings, ".", color=GREY, markersize=3, label="readings")
    axes.plot(across, panel.mean, color=BLUE, linewidth=1.2, label=label)
    band = {"alpha": 0.2, "linewidth": 0}
    axes.fill_between(across, panel.lower, panel.upper, color=BLUE, label=f"{level} band", **band)
    width = panel.upper - panel.lower
    usual = width <= np.nanquantile(width, _SHOWN_SHARE) if np.isfinite(width).any() else False
    shown = [panel.readings, panel.lower[usual].ravel(), panel.upper[usual].ravel()]
    if (frame := panel.forecasts) is not None:
        later, ends = _across(frame.index), (frame["lower"], frame["upper"])
        axes.plot(later, frame["forecast"], color=ORANGE, linewidth=1.2, label="forecast")
        axes.fill_between(later, *ends, color=ORANGE, label=f"{level} of readings", **band)
        shown += ends
    values = np.concatenate(shown)
    if len(values := values[np.isfinite(values)]) and (span := np.ptp(values)):
        axes.set_ylim(values.min() - _MARGIN * span, values.max() + _MARGIN * span)
    axes.set_ylabel(panel.name)


def _across(index: Any) -> Any:
    """Dates as they are on the wall, lengths of time in seconds, and other labels by their rows."""
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if index.dtype.kind == "M":
        return index.tz_localize(None).to_numpy()
    if index.dtype.kind == "m":
        return index.total_seconds().to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
