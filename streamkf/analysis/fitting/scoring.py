"""Quasi-Newton steps that start from the curvature which the readings' own scores show.

That is Berndt, Hall, Hall and Hausman's matrix, which BFGS refines near the maximum. It needs a
third of the passes of a search that starts with no curvature, and no idea of the entries' units.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamkf.analysis.likelihood import Surface
from streamkf.models.checks import Array

_NUDGE = 1e-6  # Of a forward difference: less would show rounding, and more the curvature.
# The curvature says little of places further off than this: in the log of a variance, and in any
# other entry, as a share of its size. That stops short of 0, where a model may degenerate.
_LONGEST_IN_VARIANCE, _LONGEST_IN_OTHERS = 3.0, 0.9
_NEAR_GAIN = 1  # The log-likelihood still to gain where BFGS begins.
_SHARES = (1, 0.3, 0.05, 0.005)  # Of a step, tried in turn. Each costs a pass.
_STRAIGHT = 0.7  # A step that gains this share of what its slope promises is tried longer,
_LONGER = 3.0  # by this factor,
_MOST_LONGER = 30  # up to so many times. Far from the maximum the steps are much too short.
# In the log of a variance. It is then as good as 0, and only rounding would lead it further down.
_UNFELT_SLOPE, _UNFELT_DOUBT = 1e-7, 100
_RIDGE = 1e-12  # So that a parameter which no reading feels leaves the curvature regular.


class Step(NamedTuple):
    """A point on the way up."""

    point: Array
    aim: Array  # Where the slope and the curvature put the peak,
    to_gain: float  # and how much higher.


def ascend(surface: Surface, point: Array) -> Iterator[Step]:
    """The start, and then ever higher points, until a step gains nothing."""
    space, sizes = surface.space, surface.space.sizes(point)
    secants = deque[tuple[Array, Array]](maxlen=2 * len(point))
    last: tuple[Array, Array] | None = None
    while True:
        slopes = _slopes(surface, point, sizes)
        if not np.isfinite(curvature := slopes @ slopes.T).all():
            return
        score, doubt = slopes.sum(axis=1), 1 / np.sqrt(np.diag(curvature) + _RIDGE / sizes**2)
        sizes = np.where(space.is_plain, np.maximum(np.abs(point), np.minimum(doubt, 1)), 1.0)
        longest = sizes * np.where(space.is_variance, _LONGEST_IN_VARIANCE, _LONGEST_IN_OTHERS)
        held = np.where(score > 0, point >= space.high, point <= space.low)
        held |= space.is_variance & (np.abs(score) < _UNFELT_SLOPE) & (doubt > _UNFELT_DOUBT)
        # An entry that runs to an edge, as a variance does to 0, would drag BFGS along slowly.
        running = held | (np.abs(score) * doubt**2 > longest)
        if last is not None:
            secants.append((point - last[0], last[1] - score))
        last, score = (point, score), np.where(held, 0.0, score)
        curvature = curvature * np.outer(~held, ~held)
        curvature += np.diag(np.abs(score) / longest + _RIDGE / sizes**2)
        step = _solve(curvature, score)
        if score @ step / 2 > _NEAR_GAIN:
            secants.clear()
        for moved, change in secants:
            curvature = _refined(curvature, moved * ~running, change * ~running)
        step = _solve(curvature, score) if secants else step
        step /= max(1, np.abs(step / longest).max())
        slope = float(score @ step)
        yield Step(point, space.within(point + step), abs(slope) / 2)
        if (higher := _along(surface, point, step, slope)) is None:
            return
        point = higher


def _slopes(surface: Surface, point: Array, sizes: Array) -> Array:
    """Of each reading's density: entries by readings."""
    here, rows = surface.densities(point), []
    for nudge, axis in zip(_NUDGE * sizes, np.eye(len(point)), strict=True):
        row = (surface.densities(point + nudge * axis) - here) / nudge
        rows.append(np.broadcast_to(row, here.shape))
    return np.array(rows)


def _solve(curvature: Array, score: Array) -> Array:
    units = np.sqrt(np.abs(np.diag(curvature)))
    scaled = curvature / np.outer(units, units)
    if not np.isfinite(scaled).all():  # LAPACK may never return from that.
        return np.full(len(score), np.nan)
    return np.asarray(np.linalg.lstsq(scaled, score / units)[0] / units)


def _refined(curvature: Array, moved: Array, change: Array) -> Array:
    """BFGS's update, where the score has fallen by `change` over a move."""
    bent = curvature @ moved
    if not min(moved @ change, moved @ bent) > 0:
        return curvature
    added = np.outer(change, change) / (moved @ change)
    return np.asarray(curvature + added - np.outer(bent, bent) / (moved @ bent))


def _along(surface: Surface, point: Array, step: Array, slope: float) -> Array | None:
    """A higher point in the step's direction, if there is one."""

    def gain(share: float) -> float:
        return surface.height(surface.space.within(point + share * step)) - surface.height(point)

    share = next((share for share in _SHARES if gain(share) > 0), math.nan)
    if math.isnan(share):
        return None
    if share == 1 and gain(1) > _STRAIGHT * slope:
        while share < _LONGER**_MOST_LONGER and gain(_LONGER * share) > gain(share):
            share *= _LONGER
    return surface.space.within(point + share * step)
