"""A model's unknown numbers, from data."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamkf.analysis import inference
from streamkf.analysis.filtering import Filtered
from streamkf.analysis.fitting import candidates, em, search
from streamkf.analysis.fitting.result import Findings
from streamkf.analysis.fitting.result import Fit as Fit
from streamkf.analysis.likelihood import count_readings
from streamkf.analysis.parameters import Space, free_names
from streamkf.analysis.series import Series
from streamkf.analysis.support import require_possible
from streamkf.errors import ConfigError, choices
from streamkf.kernel._native import Depth
from streamkf.models import checks
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.components import Level

# By default. EM converges only linearly, so it gets the most. A sampler uses all of its own.
_ITERATIONS = {"likelihood": 1000, "em": 5000, "gibbs": 2000, "metropolis": 2000}
_NO_POINT = np.empty(0)


class _Found(NamedTuple):
    """What a method found: a point of a space, or a sampler's draws."""

    model: Model
    converged: bool
    history: Sequence[float] | Array
    space: Space | None = None
    point: Array = _NO_POINT
    draws: dict[str, Array] | None = None


def fit(
    model: Model | str | Callable[[Array], Model] | None,
    y: ArrayLike,
    t: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    robust: bool | None = None,
    method: Literal["likelihood", "em", "gibbs", "metropolis"] = "likelihood",
    free: Collection[str] | None = None,
    start: ArrayLike | None = None,
    iterations: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> Fit:
    """Fit a model's variances, discounts, penalties, ARMA coefficients, dampings and cycles.

    Its own values are only the first of several starts, but a variance or covariance of 0 and a
    discount or damping of 1 stay as they are. `free` names the arguments to fit, and for a
    StateSpace may add "design" and "transition". For any other constraint, pass a function from a
    vector to a model, and that vector's `start`. With no model, it chooses among the usual discount
    ones.

    The methods "em" and "gibbs" are for a StateSpace. To "gibbs" its covariances are a prior guess,
    worth one reading, and the fitted model has their posterior means. So it is with "metropolis",
    which takes a generalised model whose parts have variances, or a Volatility, and also draws the
    signal's path.
    """
    if method not in _ITERATIONS:
        raise ConfigError(f"There is no method {method!r}. {choices(str(method), _ITERATIONS)}")
    most = checks.count(
        _ITERATIONS[method] if iterations is None else iterations, "iterations", 10**9
    )
    if callable(model) != (start is not None) or (callable(model) and method != "likelihood"):
        raise ConfigError('start goes with a function as the model, and the method "likelihood".')

    vector = None
    if callable(model):
        space = Space.of_function(model, np.atleast_1d(checks.array(start, "start")))  # type: ignore[arg-type]
        series = Series(space.build(space.start), y, t, x, robust)
        require_possible(series)
        found = _by_search(series, space, most)
        vector = space.arguments(found.point)[0]["parameters"]
    else:
        series = Series(model, y, t, x, robust)
        require_possible(series)
        if len(np.unique(series.table[~np.isnan(series.table)])) < 2:
            raise ValueError("y never changes, so no noise can be fitted. Expected some variation.")
        if method != "likelihood":
            series = series.in_even_steps()
        elif isinstance(series.model, Auto) and series.placing.timescale.calendar:
            series = _in_steps(series, y)
        found = _by_method(series, method, free, most, seed)

    streams, traces = series.run(output_count=0, model=found.model)
    diffuse = streams.rows.unknowns if found.model._has_variances() else 0
    fitted = len(inference.from_draws(found.draws) if found.draws else found.point)
    return Fit(
        found.model,
        sum(trace.loglik for trace in traces),
        found.converged,
        np.array(found.history),
        vector,
        found.draws or {},
        _unknowns=fitted + diffuse,
        _readings=count_readings(series),
        _examine=functools.partial(_examine, found, series.with_model(found.model)),
    )


def _in_steps(series: Series, y: ArrayLike) -> Series:
    """Given no `t`, the model that is chosen counts steps, unless y's dates are uneven."""
    even = Series(Level(), y, robust=series.robust).in_even_steps()
    return even.with_model(series.model) if even.times is None else series


def _by_method(
    series: Series,
    method: str,
    free: Collection[str] | None,
    most: int,
    seed: int | np.random.Generator | None,
) -> _Found:
    if method == "em":
        return _by_em(series, free, most)
    if method == "gibbs":
        from streamkf.analysis.fitting import gibbs  # The samplers are loaded only when used.

        model, rng = em.checked_model(series, method), np.random.default_rng(seed)
        draws, history, converged = gibbs.sample(series, model, free_names(model, free), most, rng)
        model = model._replace(**{name: each.mean(axis=0) for name, each in draws.items()})
        return _Found(model, converged, history, draws=draws)
    if method == "metropolis":
        from streamkf.analysis.sampling import targets

        fitted, chain = targets.sample(series, free, most, np.random.default_rng(seed))
        return _Found(fitted, chain.converged, chain.history, draws=chain.draws)
    if isinstance(series.model, Auto):
        chosen = candidates.choose(series)
        space = candidates.space_of(chosen)
        return _Found(chosen, True, [series.loglik(chosen)], space, space.start)
    space = Space.of_model(series.model, free)
    if not space.free:
        raise ConfigError(
            f"{series.model!r} has nothing to fit. A variance of 0 and a discount of 1 stay as "
            "they are, so give a rough value for each number that is to be fitted."
        )
    return _by_search(series, space, most)


def _by_search(series: Series, space: Space, most: int) -> _Found:
    best, history, converged = search.maximise(series, space, most)
    return _Found(space.build(best), converged, history, space, best)


def _by_em(series: Series, free: Collection[str] | None, most: int) -> _Found:
    """EM all but stops near a variance of zero, peak or not. So the search checks where it ends."""
    model = em.checked_model(series, "em")
    names = free_names(model, free)
    model, history, settled = em.climb(series, model, names, most)
    try:
        space = Space.of_model(model, names)
    except ConfigError:  # A correlation has reached 1, as it does where the likelihood has no peak.
        return _Found(model, False, history)
    if not (settled and space.free):
        return _Found(model, settled, history, space, space.start)
    found = _by_search(series, space, _ITERATIONS["likelihood"])
    higher = [height for height in found.history if height > history[-1]]
    return found._replace(history=history + higher)


def _examine(found: _Found, series: Series) -> Findings:
    run = Filtered(series, Depth.NONE)
    if found.draws:
        notes = ["The estimates and their errors are the means and sds of the sampler's draws."]
        if not found.converged:
            notes.append("The sampler has not converged. Give it more iterations.")
        return Findings(run, inference.from_draws(found.draws), notes)
    if found.space is None or not found.space.free:
        return Findings(run, [], [] if found.converged else ["The search has not converged."])
    if not found.converged:
        why = "The search has not converged"
    elif series.robust:
        why = "A robust filter's likelihood has jumps"
    elif hasattr(found.model, "seed"):
        why = "A particle filter's likelihood is rough"
    else:
        return Findings(run, inference.at_peak(series, found.space, found.point), [])
    numbers = found.space.numbers(found.point).items()
    notes = [f"{why}, so the fitted numbers have no standard errors."]
    return Findings(run, [inference.Coefficient(*each) for each in numbers], notes)
