"""Other places to climb from, since a likelihood may have several peaks.

They are spread over what each kind of number usually is, in units that the first peak shows. So
they depend little on the start that was given, and not at all on chance.
"""

import math

import numpy as np

from streamkf.analysis.fitting import probes
from streamkf.analysis.likelihood import Surface
from streamkf.analysis.transforms import Kind
from streamkf.models.base import Stepped
from streamkf.models.checks import Array

_RULING_LOSS = 0.1  # For each reading. A variance that costs this has doubled the forecasts'.
_MINOR = -5.0  # In its log: a variance that matters little, but still has a slope.
_DRAWS, _MOST_CLIMBS = 16, 10  # To look at a start costs two passes, and to climb from it dozens.
_IN_PYTHON = 4, 1  # The same for a model whose passes take a hundred times as long.
# Of the peak, in log-likelihood. With variances alone, a start is close to the peak it leads to.
_WITHIN_REACH = 20
_PEAKS = 4  # Of the periodogram, that are tried as a cycle's frequency.
_OVERSAMPLING = 4  # Of the periodogram, so that a sharp peak can't fall between two frequencies.


def promising(surface: Surface, peak: Array) -> list[Array]:
    """The other starts that are worth a climb, the highest first."""
    draws, climbs = _IN_PYTHON if isinstance(surface.first, Stepped) else (_DRAWS, _MOST_CLIMBS)
    scaled = [_at_best_scale(surface, point) for point in _spread(surface, peak, draws)]
    floor = surface.height(peak) - _WITHIN_REACH if surface.space.is_variance.all() else -math.inf
    ranked = sorted(scaled, key=lambda each: -each[1])[:climbs]
    return [point for point, height in ranked if height > floor]


def _spread(surface: Surface, peak: Array, draws: int) -> list[Array]:
    """For variances alone: each ruling in turn, and all alike. Otherwise a Latin hypercube."""
    space, size = surface.space, len(peak)
    ruling = _ruling_variances(surface, peak)
    if space.is_variance.all():
        shares = np.vstack([1 - np.eye(size), np.zeros(size)]) if size > 1 else np.empty((0, 1))
        return list(space.within(ruling + _MINOR * shares * space.power))
    even = np.tile((np.arange(draws)[:, None] + 0.5) / draws, size)
    shares = np.random.default_rng(0).permuted(even, axis=0)
    low, high = space.usual.T
    points = low + shares * (high - low)
    points = np.where(space.is_variance, ruling + _MINOR * shares * space.power, points)
    # Nothing is known of a plain entry, so it is scattered about its start and its peak by turns.
    centres = np.resize([space.start, peak], points.shape)
    spreads = np.where(centres != 0, np.abs(centres), 1.0)
    points = np.where(space.is_plain, centres + (2 * shares - 1) * spreads, points)
    for cycle, entry in enumerate(np.flatnonzero(space.kind == Kind.FREQUENCY)):
        strongest = np.roll(_strongest_frequencies(surface.series.table[:, 0]), -cycle)
        points[: len(strongest), entry] = strongest
    return list(space.within(points))


def _ruling_variances(surface: Surface, peak: Array) -> Array:
    """The peak, with each variance at the size where it alone would rule the forecasts."""
    space, ruling = surface.space, peak.copy()
    loss = _RULING_LOSS * surface.count / surface.series.table.shape[1]
    for entry in np.flatnonzero(space.is_variance):
        stride = probes.STRIDE * space.power * (np.arange(len(peak)) == entry)
        beyond = probes.walk(surface, peak, stride, loss)[-1]
        if surface.height(beyond) <= surface.height(peak) - loss:  # Else no reading feels it.
            ruling[entry] = (beyond - stride / 2)[entry]
    return ruling


def _strongest_frequencies(y: Array) -> Array:
    """The peaks of the periodograms of y and of its changes, as `transforms.period` has them."""
    steps, present = np.arange(len(y)), ~np.isnan(y)
    filled = np.interp(steps, steps[present], y[present])
    length, found = 2 * _OVERSAMPLING * len(y), []
    for values in (filled, np.diff(filled)):
        power = np.abs(np.fft.rfft(values - values.mean(), length))
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        found += list(tops[np.argsort(-power[tops])][:_PEAKS])
    shares = 2 * np.array(found) / length
    return np.asarray(np.log(shares / (1 - shares)))


def _at_best_scale(surface: Surface, point: Array) -> tuple[Array, float]:
    """The point with all its variances multiplied alike, and the height to expect there.

    If their logs rise by c, a Gaussian log-likelihood is a - count c / 2 - squares exp(-c) / 2. So
    one more pass gives the sum of squares.
    """
    height, count = surface.height(point), surface.count
    if not (surface.first._has_variances() and surface.space.is_variance.any()):
        return point, height
    rise = surface.height(surface.space.scaled(point, 1.0)) - height
    squares = (2 * rise + count) / (1 - math.exp(-1))
    if not 0 < squares < math.inf:
        return point, height
    best = math.log(squares / count)
    return surface.space.scaled(point, best), height + (squares - count - count * best) / 2
