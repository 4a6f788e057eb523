"""A model's free numbers as one vector, in which every point within the bounds is a valid model."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamkf.errors import ConfigError, choices
from streamkf.models.arma import ARMA
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.components import Component, Seasonal
from streamkf.models.durations import spell_duration
from streamkf.models.spline import Spline
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import Noise, Term

COVARIANCES = ("obs_cov", "state_cov")
_LOG_BOUNDS = (-600, 600)  # Of a variance. exp overflows above 709.
_LEAST_EIGENVALUE = 1e-12  # Below it a correlation matrix is singular but for rounding.
_LARGEST_START = 0.99  # Of a partial autocorrelation. Nearer to 1, tanh is too flat to climb.
_ARCTANH_BOUNDS = (-7, 7)  # They keep it 2e-6 short of 1, and so the model stationary.
_DECAY_BOUNDS = (1e-6, 4)  # For each step: discounts from 0.999999 down to 0.02.
_HALF_LIFE_REACH = 9  # In its log: a factor of 8,000 each way from the start.


class Parameter(NamedTuple):
    """A free argument of a model, as a run of entries in the vector."""

    start: Array
    decode: Callable[[Array], object]
    # For each entry: 1 for the log of a variance, -1 for that of its inverse, and else 0.
    power: Array | float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)


@dataclass
class Space:
    """The vectors that a fit searches, and the model that each one stands for."""

    start: Array
    build: Callable[[Array], Model]
    bounds: list[tuple[float, float]]
    power: Array
    units: Array | float = 1.0
    # For a StateSpace whose score is known: its free covariances at a point.
    covariances: Callable[[Array], dict[str, Any]] | None = None

    @classmethod
    def of_function(cls, function: Callable[[Array], Model], start: Array) -> Self:
        units = np.where(start != 0, np.abs(start), 1.0)
        bounds = [(-math.inf, math.inf)] * len(start)
        return cls(start / units, lambda point: function(point * units), bounds, 0 * start, units)

    @classmethod
    def of_model(cls, model: Model, free: Collection[str] | None) -> Self:
        components = getattr(model, "components", None)
        if model._scored and isinstance(components, Term):
            inner = cls.of_model(components, free)
            return replace(inner, build=lambda point: model._replace(**{"": inner.build(point)}))
        if model._scored:
            raise ConfigError(
                f"To fit {type(model).__name__}, pass a function from a vector to the model, and "
                "that vector's start."
            )
        terms = model._terms() if isinstance(model, Term) else (model,)
        names = free_names(model, free)
        found = [
            (index, name, parameter)
            for index, term in enumerate(terms)
            for name, make in _offered(term, model)
            if name in names and (parameter := make()).start.size
        ]
        if not found:
            raise ConfigError(
                f"{model!r} has nothing to fit. A variance of 0 and a discount of 1 stay as they "
                "are, so give a rough value for each number that is to be fitted."
            )
        parameters = [parameter for *_, parameter in found]
        ends = itertools.accumulate((len(parameter.start) for parameter in parameters), initial=0)
        spans = list(itertools.starmap(slice, itertools.pairwise(ends)))

        def changes(point: Array, index: int = 0) -> dict[str, Any]:
            pairs = zip(found, spans, strict=True)
            return {name: p.decode(point[span]) for (i, name, p), span in pairs if i == index}

        def build(point: Array) -> Model:
            built = [term._replace(**changes(point, i)) for i, term in enumerate(terms)]
            return functools.reduce(operator.add, built)

        scored = isinstance(model, StateSpace) and not (model._stationary or model.dof)
        return cls(
            np.concatenate([p.start for p in parameters]),
            build,
            [p.bounds for p in parameters for _ in p.start],
            np.concatenate([np.broadcast_to(p.power, p.start.shape) for p in parameters]),
            covariances=changes if scored and names <= set(COVARIANCES) else None,
        )


def free_names(model: Model, free: Collection[str] | None) -> set[str]:
    terms = model._terms() if isinstance(model, Term) else (model,)
    offered = {name for term in terms for name, _ in _offered(term, model)}
    if free is None:
        return offered - {"design", "transition"}
    names = {free} if isinstance(free, str) else set(free)
    for name in sorted(names - offered):
        raise ConfigError(
            f"free has {name!r}, which can't be fitted here. {choices(name, offered)}"
        )
    return names


def _offered(term: Model, whole: Model) -> Iterator[tuple[str, Callable[[], Parameter]]]:
    if isinstance(term, StateSpace):
        for name in (*COVARIANCES, "design", "transition"):
            if (matrix := getattr(term, name)).ndim < 3:
                make = (
                    functools.partial(_covariance, name=name) if name in COVARIANCES else _entries
                )
                yield name, functools.partial(make, matrix)
    elif isinstance(term, Spline):
        yield "penalty", lambda: _variances(term.penalty)._replace(power=-1.0)
        yield "obs_cov", lambda: _covariance(term.obs_cov, "obs_cov")
    elif isinstance(term, ARMA):
        yield "ar", lambda: _stationary(term.ar, 1)
        yield "ma", lambda: _stationary(term.ma, -1)
        yield "variance", lambda: _variances(np.array(term.variance))
    elif isinstance(term, Noise | Component) and _has_variances(whole):
        if term.variance is not None:
            yield "variance", lambda: _variances(np.array(term.variance))
    elif isinstance(term, Component) and not term._window and term.discount != 1:
        if term.half_life is not None or (term.discount is None and isinstance(term, Seasonal)):
            yield "half_life", lambda: _half_life(math.log(2) / term._decay[1], term._needs_time)
        else:
            yield "discount", lambda: _discount(term._decay[0])


def _has_variances(whole: Model) -> bool:
    return isinstance(whole, Term) and any(part._has_variance for part in whole._sum._components)


def _variances(values: Array) -> Parameter:
    def decode(logs: Array) -> object:
        result = np.zeros(values.shape)
        result[values > 0] = np.exp(logs)
        return result if values.ndim else float(result)

    return Parameter(np.log(values[values > 0]), decode, 1.0, _LOG_BOUNDS)


def blocks(cov: Array, name: str) -> list[NDArray[np.intp]]:
    """The sets of variables that are correlated among themselves, and have a variance."""
    if cov.ndim == 1:
        return list(np.flatnonzero(cov)[:, None])
    linked = cov != 0
    while (linked @ linked).sum() > linked.sum():
        linked = linked @ linked
    found = [np.flatnonzero(row) for i, row in enumerate(linked) if row[i] and not row[:i].any()]
    for block in found:
        scale = np.sqrt(cov[block, block])
        correlation = cov[np.ix_(block, block)] / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] < _LEAST_EIGENVALUE:
            raise ConfigError(
                f"{name} has a correlation of 1, which can't be fitted. Expected a positive "
                "definite start: put a noise that several states share in selection."
            )
    return found


def _covariance(cov: Array, name: str) -> Parameter:
    """Log variances, and then each block's correlations as the rows of a unit triangle."""
    variances = _variances(cov if cov.ndim == 1 else np.diag(cov))
    if cov.ndim == 1:
        return variances
    joined = [np.ix_(block, block) for block in blocks(cov, name) if len(block) > 1]
    lower, below = np.eye(len(cov)), np.zeros(cov.shape, bool)
    for square in joined:
        root = np.linalg.cholesky(cov[square])
        lower[square], below[square] = root / np.diag(root)[:, None], np.tri(len(root), k=-1)
    count = len(variances.start)

    def decode(point: Array) -> object:
        root = np.eye(len(cov))
        root[below] = point[count:]
        root *= (np.sqrt(variances.decode(point[:count])) / np.linalg.norm(root, axis=1))[:, None]  # type: ignore[call-overload]
        return root @ root.T

    start = np.concatenate([variances.start, lower[below]])
    return Parameter(start, decode, np.where(np.arange(len(start)) < count, 1.0, 0.0), _LOG_BOUNDS)


def _entries(matrix: Array) -> Parameter:
    units = np.where(matrix != 0, np.abs(matrix), 1.0)
    return Parameter((matrix / units).ravel(), lambda point: point.reshape(matrix.shape) * units)


def _stationary(coefficients: Array, sign: int) -> Parameter:
    """By partial autocorrelations, each within (-1, 1): Durbin and Levinson's recursion."""
    partial, rest = [], sign * coefficients
    while len(rest):
        last = float(np.clip(rest[-1], -_LARGEST_START, _LARGEST_START))
        partial.append(last)
        rest = (rest[:-1] + last * rest[:-1][::-1]) / (1 - last**2)

    def decode(point: Array) -> object:
        result = np.empty(0)
        for last in np.tanh(point):
            result = np.append(result - last * result[::-1], last)
        return sign * result

    return Parameter(np.arctanh(partial[::-1]), decode, bounds=_ARCTANH_BOUNDS)


def _discount(decay: float) -> Parameter:
    bounds = math.log(_DECAY_BOUNDS[0]), math.log(_DECAY_BOUNDS[1])
    start = np.clip([math.log(decay)], *bounds)
    return Parameter(start, lambda point: math.exp(-math.exp(point[0])), bounds=bounds)


def _half_life(seconds: float, as_text: bool) -> Parameter:
    def decode(point: Array) -> object:
        return spell_duration(math.exp(point[0])) if as_text else math.exp(point[0])

    log = math.log(seconds)
    bounds = log - _HALF_LIFE_REACH, log + _HALF_LIFE_REACH
    return Parameter(np.array([log]), decode, bounds=bounds)
