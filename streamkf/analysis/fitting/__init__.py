"""A model's unknown numbers, from data."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from streamkf.analysis.fitting import candidates, em, likelihood
from streamkf.analysis.parameters import Space, free_names
from streamkf.analysis.series import Series
from streamkf.errors import ConfigError, choices
from streamkf.models import checks
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.components import Level

# By default. EM converges only linearly, so it gets the most. A sampler uses all of its own.
_ITERATIONS = {"likelihood": 1000, "em": 5000, "gibbs": 2000, "metropolis": 2000}


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, and how the search for it went."""

    model: Model
    loglik: float
    converged: bool
    history: Array = field(repr=False)
    """The log-likelihood at the start and after each iteration."""
    parameters: Array | None = field(default=None, repr=False)
    """Where the model was a function: the best vector to call it with."""
    draws: dict[str, Array] = field(default_factory=dict, repr=False)
    """A sampler's draws of each unknown, less the first quarter."""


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
    """Fit a model's variances, discounts, penalties and ARMA coefficients.

    Its own values are only where the search begins, but a variance or covariance of 0 and a
    discount of 1 stay as they are. `free` names the arguments to fit, and for a StateSpace may add
    "design" and "transition". For any other constraint, pass a function from a vector to a model,
    and that vector's `start`. With no model, it chooses among the usual discount ones.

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

    if callable(model):
        space = Space.of_function(model, np.atleast_1d(checks.array(start, "start")))  # type: ignore[arg-type]
        series = Series(space.build(space.start), y, t, x, robust)
    else:
        series = Series(model, y, t, x, robust)
        if len(np.unique(series.table[~np.isnan(series.table)])) < 2:
            raise ValueError("y never changes, so no noise can be fitted. Expected some variation.")
        if method != "likelihood":
            series = series.in_even_steps()
        if method == "metropolis":
            from streamkf.analysis.sampling import targets

            fitted, chain = targets.sample(series, free, most, np.random.default_rng(seed))
            total = series.loglik(fitted)
            return Fit(fitted, total, chain.converged, chain.history, draws=chain.draws)
        if method != "likelihood":
            return _by_smoothing(series, method, free, most, seed)
        if isinstance(series.model, Auto):
            if t is None and series.placing.timescale.calendar:
                series = _in_steps(series, y)
            chosen = candidates.choose(series)
            total = series.loglik(chosen)
            return Fit(chosen, total, True, np.array([total]))
        space = Space.of_model(series.model, free)
    best, history, converged = likelihood.maximise(series, space, most)
    fitted = space.build(best)
    vector = best * space.units if callable(model) else None
    return Fit(fitted, series.loglik(fitted), converged, np.array(history), vector)


def _in_steps(series: Series, y: ArrayLike) -> Series:
    """Given no `t`, the chosen model counts steps, unless y's dates are uneven."""
    even = Series(Level(), y, robust=series.robust).in_even_steps()
    return even if even.times is None else series


def _by_smoothing(
    series: Series,
    method: str,
    free: Collection[str] | None,
    most: int,
    seed: int | np.random.Generator | None,
) -> Fit:
    model = em.checked_model(series, method)
    names = free_names(model, free)
    if method == "em":
        fitted, history, converged = em.climb(series, model, names, most)
        return Fit(fitted, history[-1], converged, np.array(history))
    from streamkf.analysis.fitting import gibbs  # The samplers are loaded only when used.

    rng = np.random.default_rng(seed)
    draws, history, converged = gibbs.sample(series, model, names, most, rng)
    fitted = model._replace(**{name: each.mean(axis=0) for name, each in draws.items()})
    return Fit(fitted, series.loglik(fitted), converged, np.array(history), draws=draws)
