"""The choice among the usual models, by how well each forecasts a series."""

import math

import numpy as np

from streamkf.analysis import likelihood
from streamkf.analysis.fitting import search
from streamkf.analysis.fitting.cycles import cycles_of
from streamkf.analysis.parameters import Space
from streamkf.analysis.series import Series
from streamkf.models.base import Model
from streamkf.models.components import Level, Seasonal, Trend
from streamkf.models.sums import Term

_MOST_ITERATIONS = 200  # For each candidate: fewer than for a named model, as several are fitted.
# Under a second, longer cycle the base is slow. One that is fitted to the next reading would take
# that cycle for its own, and forecast a day ahead with up to four times the last value's error.
_SLOW_HALF_LIVES: dict[type, str] = {Level: "1d", Trend: "1w"}


def choose(series: Series) -> Model:
    """A level or a trend, with each cycle that is plainly there or improves the fit.

    On a smooth series the last reading forecasts the next so well that no cycle improves the fit,
    and a cycle whose memory is fitted forgets within minutes. So a cycle that is plainly there is
    always included, and its memory is not fitted.
    """

    def fitted(base: type[Level | Trend], cycles: list[Seasonal]) -> Model:
        if len(cycles) > 1:
            return sum(cycles, base(half_life=_SLOW_HALF_LIVES[base]))
        space = Space.of_model(base(), None).inside(lambda part: sum(cycles, part))
        return space.build(search.maximise(series, space, _MOST_ITERATIONS)[0])

    cycles, found = cycles_of(series), []
    for base in (Level, Trend):
        parts = [cycle.part for cycle in cycles if cycle.is_plain]
        leader = fitted(base, parts)
        for cycle in (cycle.part for cycle in cycles if not cycle.is_plain):
            rival = fitted(base, [*parts, cycle])
            if best(series, leader, rival) is rival:
                leader, parts = rival, [*parts, cycle]
        found.append(leader)
    return best(series, *found)


def space_of(chosen: Model) -> Space:
    """The number that `choose` has fitted: the discount of the base, unless that is a slow one."""
    assert isinstance(chosen, Term)
    base, *cycles = chosen._terms()
    if len(cycles) > 1:
        return Space([], lambda _: chosen)
    return Space.of_model(base, None).inside(lambda part: sum(cycles, part))


def best(series: Series, *models: Model) -> Model:
    """Each fitted number must gain as much as Schwarz's criterion asks."""
    merits = np.array([likelihood.merits(series, model).ravel() for model in models])
    merits = merits[:, ~np.isnan(merits).any(axis=0)]
    costs = [len(model._parts()) * math.log(max(merits.shape[1], 1)) / 2 for model in models]
    return models[int(np.argmax(merits.sum(axis=1) - costs))]
