"""The cycles that a series may have, and whether one is plainly there."""

import math
from typing import NamedTuple

import numpy as np

from streamkf.analysis.series import Series
from streamkf.models.checks import Array
from streamkf.models.components import Seasonal

# Each one's seconds, and the parts that it is averaged in. A week's hide the daily cycle.
_CYCLES = {"1d": (86400, 24), "1w": (7 * 86400, 7), "1y": (365.25 * 86400, 12)}
_MOST_PARTS = 24
_MOST_HARMONICS = 4  # Each sharpens a cycle's shape, and costs two states.
_FEWEST_CYCLES = 3  # With two, nothing shows how much they differ by chance.
_MEMORY_CYCLES = 10  # The half-life of a plain cycle's shape, so that one odd day hardly bends it.
# A cycle is plain if a harmonic repeats more closely than it would by this chance, and the mean
# cycle has this share of the variation within a cycle.
_CHANCE, _LEAST_SHARE = 1e-3, 0.1
_LEAST_CHANGES = 24  # Fewer leave a spectrum too short to show a peak above its neighbours.
_CLIPPED_AT = 0.99  # A quantile of the changes, since one glitch would flatten the spectrum.
_PADDING = 16  # Bins for each of the plain spectrum's, to place a peak between those.
_NEIGHBOURS = 10  # Plain bins on each side, whose median a peak must stand above.


class Cycle(NamedTuple):
    """A cycle as a part of a model, with a long memory."""

    part: Seasonal
    is_plain: bool


def cycles_of(series: Series) -> list[Cycle]:
    """Those that the readings cover three times and sample often enough."""
    values = series.table[:, 0]
    if series.times is None:
        if not (period := _strongest_period(values)):
            return []
        discount = 0.5 ** (1 / (_MEMORY_CYCLES * period))
        part = Seasonal(period, _harmonics(period), discount=discount)
        return [Cycle(part, _is_plain(np.arange(len(values)) / period, values, int(period)))]
    times, found = np.unique(series.times), []
    interval = float(np.median(np.diff(times))) if len(times) > 1 else math.inf
    for name, (seconds, parts) in _CYCLES.items():
        if times[-1] - times[0] >= _FEWEST_CYCLES * seconds and seconds >= 3 * interval:
            half_life = f"{_MEMORY_CYCLES * seconds / 86400:g}d"
            part = Seasonal(name, _harmonics(seconds / interval), half_life=half_life)
            phases = (series.times - times[0]) / seconds
            found.append(
                Cycle(part, _is_plain(phases, values, min(parts, int(seconds / interval))))
            )
    return found


def _harmonics(steps: float) -> int:
    return min(_MOST_HARMONICS, int((steps - 1) // 2))


def _is_plain(phases: Array, values: Array, parts: int) -> bool:
    """Whether the harmonics of one cycle after another agree. `phases` count cycles."""
    parts, known = min(parts, _MOST_PARTS), np.isfinite(values + phases)
    places, index = np.unique(np.floor(phases[known] * parts + 1e-9), return_inverse=True)
    means = np.bincount(index, values[known]) / np.bincount(index)
    # Changes, since a trend would look like the same ramp in every cycle.
    follows = np.diff(places) == 1
    cycle, part = np.divmod(places[1:][follows], parts)
    _, cycle = np.unique(cycle, return_inverse=True)
    count = cycle.max(initial=-1) + 1
    if count < _FEWEST_CYCLES:
        return False
    changes = np.diff(means)[follows]
    table = np.full((count, parts), np.median(changes))
    table[cycle, part.astype(int)] = changes
    orders = np.arange(1, _harmonics(parts) + 1)
    harmonics = np.fft.rfft(table)[:, orders] / np.sin(np.pi * orders / parts)
    shared, whole = np.abs(harmonics.mean(axis=0)) ** 2, np.mean(np.abs(harmonics) ** 2, axis=0)
    if not whole.all():
        return False
    chance = np.maximum(1 - shared / whole, 0).min() ** (count - 1)  # The tail of F(2, 2n - 2).
    return bool(chance < _CHANCE and shared.sum() > _LEAST_SHARE * whole.sum())


def _strongest_period(values: Array) -> float | None:
    """In steps: the peak that stands highest above its neighbours in the changes' spectrum."""
    changes = np.nan_to_num(np.diff(values))
    if len(changes) < _LEAST_CHANGES:
        return None
    limit, size = np.quantile(np.abs(changes), _CLIPPED_AT), _PADDING * len(changes)
    power = np.abs(np.fft.rfft(np.clip(changes - changes.mean(), -limit, limit), size)) ** 2
    bins = np.arange(3 * _PADDING, size // 3 + 1)  # From 3 cycles in all, to one in 3 steps.
    coarse = np.pad(power[::_PADDING], _NEIGHBOURS, "reflect")
    around = np.lib.stride_tricks.sliding_window_view(coarse, 2 * _NEIGHBOURS + 1)
    height = power[bins] / np.maximum(np.median(around, axis=1)[bins // _PADDING], 1e-300)
    peak = bins[np.argmax(height)]
    # The peak may be a harmonic. Noise alone reaches a height of about log2 of its length.
    for divisor in (4, 3, 2):
        lower = round(peak / divisor) - bins[0]
        if lower >= 0 and height[lower] > 2 * math.log2(len(changes)):
            return _tidy(size * divisor / peak, len(changes))
    return _tidy(size / peak, len(changes))


def _tidy(period: float, count: int) -> float:
    """A whole number, unless the series is long enough to show that it is none."""
    return (
        round(period) if abs(period - round(period)) < period**2 / count / 12 else round(period, 2)
    )
