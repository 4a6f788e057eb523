"""Models written as sums: with discounts for the kernel's own time step, or with variances."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from streamkf.errors import ConfigError
from streamkf.kernel._native import Block, Family, ModelData
from streamkf.models import checks
from streamkf.models.base import VAGUE_VARIANCE, WARMUP_READINGS, BareLength, Model, numbered
from streamkf.models.checks import Array
from streamkf.models.factors import factorise
from streamkf.models.statespace import Matrices, StateSpace

MOST_STATES = 1000  # A stream's covariance then takes 4 MB, so a typing slip can't fill memory.
_NOISE_DISCOUNT = 0.99  # By default: a memory of 100 readings, which gives its sd to about 7%.


class Term(Model):
    """A model that can be added to another."""

    def __add__(self, other: Term) -> Sum:
        if not isinstance(other, Term):
            return NotImplemented
        return Sum(self._terms() + other._terms())

    def _terms(self) -> tuple[Term, ...]:
        return (self,)

    @cached_property
    def _sum(self) -> Sum:
        return Sum(self._terms())

    def _kernel_data(self) -> ModelData:
        return self._sum._kernel_data()

    def _matrices(self) -> Matrices | None:
        return self._sum._matrices()

    def _has_variances(self) -> bool:
        return self._matrices() is not None

    def _takes_whole_steps(self) -> bool:
        return any(part._has_variance for part in self._sum._components)

    def _bare_lengths(self) -> list[BareLength]:
        return [
            BareLength(type(part).__name__, argument, number, part._has_variance)
            for part in self._sum._components
            for argument, number in part._lengths().items()
            if isinstance(number, int | float)
        ]

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        unnamed = iter(inputs or numbered("x", self._regressors))
        names: list[str] = []
        for part in self._sum._components:
            for name in [*islice(unnamed, part._regressors)] or part._own_state_names():
                while name in names:
                    name += "'"
                names.append(name)
        return names

    def _parts(self) -> dict[str, slice]:
        return self._sum._parts()

    def _rates(self, states: Array) -> Array:
        rows = [part._rate_row() for part in self._sum._components]
        if self._matrices() or not any(map(any, rows)):
            return super()._rates(states)
        return np.asarray(states @ np.concatenate(rows))


class Noise(Term):
    """The observation noise, for a sum of components that should not learn it from nothing.

    `variance` alone is taken as known. With `dof` it is a prior guess, worth that many readings.
    `discount` is the share of the evidence that is kept at each reading.
    """

    def __init__(
        self,
        *,
        variance: float | None = None,
        dof: float | None = None,
        discount: float | None = None,
    ) -> None:
        if variance is not None:
            variance = checks.positive(variance, "Noise's variance")
        if dof is not None:
            dof = checks.number(dof, "Noise's dof", 1, 1e300, "a number of at least 1")
            if variance is None:
                raise ConfigError("Noise has a dof but no variance. Give both, or no dof.")
        self._learnt = variance is None or dof is not None
        if discount is not None:
            discount = checks.number(discount, "Noise's discount", 0.5, 1, "a number from 0.5 to 1")
            if not self._learnt:
                raise ConfigError("A known variance has no discount. Give Noise a dof to learn it.")
        self.variance, self.dof, self.discount = variance, dof, discount

    def _arguments(self) -> Mapping[str, object]:
        return {"variance": self.variance, "dof": self.dof, "discount": self.discount}


class Piece(NamedTuple):
    """A component's share of a StateSpace."""

    design: Array
    transition: Array
    selection: Array
    state_cov: Array
    initial_mean: Array
    initial_cov: Array
    diffuse: Array


class Part(Term):
    """A run of states in a sum."""

    _name: str
    _design: list[float]
    _has_variance = False
    _can_be_noise = False  # A sum that has such a part needs no Noise.
    _is_level = False
    _has_prior = False
    _adaptive = False

    def _lengths(self) -> Mapping[str, str | float | None]:
        """Its period and its half-life, as they were written."""
        return {}

    def _own_state_names(self) -> list[str]:
        stem, count = self._name.replace(" ", "_"), len(self._design)
        return [stem] if count == 1 else numbered(stem, count)

    def _rate_row(self) -> list[float]:
        """What each state adds to the signal's change per second."""
        return [0.0] * len(self._design)

    def _piece(self) -> Piece:
        """For a part with a variance."""
        raise NotImplementedError

    def _prior(self, noise_variance: float | None) -> tuple[Array, Array]:
        """For a part with a discount: the mean, and the covariance in units of the noise."""
        raise NotImplementedError

    def _block(self, start: int, prior_cov: Array, ceiling: float | None = None) -> Block:
        raise NotImplementedError


class Sum(Term):
    """A sum of components, their states in the order given. `sum[i]` is one of its terms."""

    def __init__(self, terms: tuple[Term, ...]) -> None:
        self._all = terms
        self._components = parts = [term for term in terms if isinstance(term, Part)]
        noises = [term for term in terms if isinstance(term, Noise)]
        self._noise = noises[0] if noises else Noise()
        self._levels = [part for part in parts if part._is_level]
        self._regressors = sum(term._regressors for term in terms)
        self._needs_time = any(term._needs_time for term in terms)
        self._lags = sum(part._lags for part in parts)
        self._window = max((part._window for part in parts), default=0)
        if len(noises) > 1:
            raise ConfigError("The model has more than one Noise. Keep one.")
        if len(self._levels) > 1:
            raise ConfigError(
                "The model has two levels, which no data can tell apart. Keep one Level or one "
                "Trend: a Trend has a level of its own."
            )
        if sum(part._lags > 0 for part in parts) > 1:
            raise ConfigError("The model has more than one AR. Keep the one of highest order.")
        if self._window and len(terms) > 1:
            raise ConfigError(
                "A Regression with a window stands alone. For an intercept, add an input of 1."
            )
        if len({part._has_variance for part in parts}) > 1:
            odd = next(part for part in parts if not part._has_variance)
            other = next(part for part in parts if part._has_variance)
            raise ConfigError(
                f"{odd!r} has a discount, which can't be combined with the variance of {other!r}. "
                "Give every part a variance, which is 0 for one that stays fixed."
            )
        if sum(len(part._design) for part in parts) > MOST_STATES:
            raise ConfigError(f"The model has more than {MOST_STATES} states. Use fewer.")

    def __getitem__(self, index: int) -> Term:
        return self._all[index]

    def _terms(self) -> tuple[Term, ...]:
        return self._all

    def _arguments(self) -> Mapping[str, object]:
        return {}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._all))

    def _parts(self) -> dict[str, slice]:
        found: dict[str, slice] = {}
        start = 0
        for part in self._components:
            name = part._name
            while name in found:
                name += "'"
            found[name] = slice(start, start + len(part._design))
            start += len(part._design)
        return found

    def _matrices(self) -> Matrices | None:
        return self._structural if any(part._has_variance for part in self._components) else None

    @cached_property
    def _structural(self) -> Matrices:
        noise = self._noise
        if noise.discount is not None:
            raise ConfigError("Noise has a discount, and the other parts have variances. Drop it.")
        if noise.variance is None and not any(part._can_be_noise for part in self._components):
            raise ConfigError(
                "The parts have variances, so the noise needs one too. Add Noise(variance=...)."
            )
        pieces = zip(*(part._piece() for part in self._components), strict=True)
        joined: dict[str, Any] = dict(zip(Piece._fields, map(join, pieces), strict=True))
        joined["design"] = joined["design"][None]
        matrices = StateSpace(**joined, obs_cov=noise.variance or 0.0, dof=noise.dof)._matrices()
        for part, states in zip(self._components, self._parts().values(), strict=True):
            matrices.inputs += range(states.start, states.start + part._regressors)
        return matrices

    def _kernel_data(self) -> ModelData:
        if not self._components:
            raise ConfigError("Noise alone is no model. Add it to one, as in Level() + Noise(...).")
        if matrices := self._matrices():
            return matrices.kernel_data()
        return self._rolling_data() if self._window else self._discount_data()

    def _discount_data(self) -> ModelData:
        noise, parts = self._noise, self._components
        means, covs = zip(*(part._prior(noise.variance) for part in parts), strict=True)
        starts = [states.start for states in self._parts().values()]
        mean = join(means)
        jump = np.zeros(len(mean))
        jump[starts[parts.index(self._levels[0]) if self._levels else 0]] = 1.0
        return ModelData(
            family=Family.COMPONENTS,
            states=len(mean),
            learns_noise=noise._learnt,
            restartable=noise.variance is None and not self._regressors and not self._lags,
            noise_discount=noise.discount or _NOISE_DISCOUNT,
            vague_variance=math.inf if all(p._has_prior for p in parts) else VAGUE_VARIANCE,
            warmup=WARMUP_READINGS,
            belief=[
                noise.variance or 0.0,
                (noise.dof or 0.0) if noise._learnt else math.inf,
                *mean,
                *factorise(join(covs), "initial_cov"),
                *[0.0] * (self._regressors + self._lags),
                *[math.nan] * self._lags,
                *([1.0] if any(part._adaptive for part in parts) else []),
            ],
            design=[entry for part in parts for entry in part._design],
            obs_var=[1.0],
            jump=jump,
            blocks=[p._block(*where) for p, *where in zip(parts, starts, covs, strict=True)],
        )

    def _rolling_data(self) -> ModelData:
        size = self._regressors
        empty_window = np.full(self._window * (size + 1), np.nan)
        unknown = np.full(size * (size + 3) // 2, np.nan)
        return ModelData(
            family=Family.WINDOW,
            states=size,
            learns_noise=True,
            vague_variance=math.inf,
            warmup=min(WARMUP_READINGS, self._window),
            belief=np.concatenate([[0, 0], unknown, [0, 0], empty_window]),
            design=np.zeros(size),
            obs_var=[1.0],
            jump=np.zeros(size),
            inputs=list(range(size)),
            window=self._window,
        )


def matrices_of(model: Model) -> Matrices | None:
    """None, unless the model takes whole steps with known variances."""
    return model._matrices() if isinstance(model, StateSpace | Term) else None


def join(arrays: tuple[Array, ...]) -> Array:
    """Vectors end to end, and matrices along the diagonal."""
    if arrays[0].ndim == 1:
        return np.concatenate(arrays)
    joined = np.zeros([sum(array.shape[axis] for array in arrays) for axis in (0, 1)])
    row = column = 0
    for array in arrays:
        height, width = array.shape
        joined[row : row + height, column : column + width] = array
        row, column = row + height, column + width
    return joined
