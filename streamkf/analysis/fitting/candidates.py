"""The choice among the usual models, by how well each forecasts a series."""

import math

import numpy as np

from streamkf.analysis.fitting import likelihood
from streamkf.analysis.parameters import Space
from streamkf.analysis.series import Series
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.components import Level, Seasonal, Trend
from streamkf.models.sums import Term

_CYCLES = {"1d": 86400, "1w": 7 * 86400, "1y": 365.25 * 86400}
_MOST_ITERATIONS = 200  # For each candidate: fewer than for a named model, as several are fitted.
_MOST_HARMONICS = 4  # Each sharpens a cycle's shape, and costs two states.
_LEAST_CHANGES = 24  # Fewer leave a spectrum too short to show a peak above its neighbours.
_CLIPPED_AT = 0.99  # A quantile of the changes, since one glitch would flatten the spectrum.
_PADDING = 16  # Bins for each of the plain spectrum's, to place a peak between those.
_NEIGHBOURS = 10  # Plain bins on each side, whose median a peak must stand above.


def choose(series: Series) -> Model:
    """A level or a trend, with each cycle that pays."""

    def fitted(model: Model) -> Model:
        space = Space.of_model(model, None)
        return space.build(likelihood.maximise(series, space, _MOST_ITERATIONS)[0])

    cycles, found = _cycles(series), []
    for base in (Level(), Trend()):
        leader = fitted(base)
        for cycle in cycles:
            assert isinstance(leader, Term)
            leader = best(series, leader, fitted(leader + cycle))
        found.append(leader)
    return best(series, *found)


def best(series: Series, *models: Model) -> Model:
    """Each fitted number must gain as much as Schwarz's criterion asks."""
    merits = np.array([likelihood.merits(series, model).ravel() for model in models])
    merits = merits[:, ~np.isnan(merits).any(axis=0)]
    costs = [len(model._parts()) * math.log(max(merits.shape[1], 1)) / 2 for model in models]
    return models[int(np.argmax(merits.sum(axis=1) - costs))]


def _cycles(series: Series) -> list[Seasonal]:
    """Those that the readings cover three times and sample often enough."""
    if series.times is None:
        period = _strongest_period(series.table[:, 0])
        return [Seasonal(period, min(_MOST_HARMONICS, int((period - 1) // 2)))] if period else []
    times = np.unique(series.times)
    interval = float(np.median(np.diff(times))) if len(times) > 1 else math.inf
    return [
        Seasonal(name, min(_MOST_HARMONICS, int((seconds / interval - 1) // 2)))
        for name, seconds in _CYCLES.items()
        if times[-1] - times[0] >= 3 * seconds and seconds >= 3 * interval
    ]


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
