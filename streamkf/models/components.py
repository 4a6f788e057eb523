"""Discount models, summed with `+`. All learn their noise, and none needs the data's scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import VAGUE, Block, Family, Program, Shape
from streamkf.models import checks
from streamkf.models.base import VAGUE_VARIANCE, WARMUP_READINGS, Model
from streamkf.models.checks import Array
from streamkf.models.factors import factorise

_MOST_STATES = 1000


class Term(Model):
    """What can be added."""

    def __add__(self, other: Term) -> Sum:
        if not isinstance(other, Term):
            return NotImplemented
        return Sum(self._terms() + other._terms())

    def _terms(self) -> tuple[Term, ...]:
        return (self,)

    def _program(self) -> Program:
        return Sum(self._terms())._program()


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
        self._variance, self._dof, self._discount = variance, dof, discount

    def _arguments(self) -> Mapping[str, object]:
        return {"variance": self._variance, "dof": self._dof, "discount": self._discount}


class Component(Term):
    """A run of states with one discount.

    `discount` is the share of information kept over one typical interval, and `half_life` says
    the same in time. `initial_mean` and `initial_cov` are a prior for the first reading's time.
    """

    _shape: ClassVar[Shape]
    _default_decay = (-math.log(0.98), 0.0)  # per step and per second
    # In units of the noise variance: the prior when none is given, and where forgetting stops.
    _vague: ClassVar[float] = VAGUE
    _ceiling: ClassVar[float] = 1e6
    _period = 0.0
    _design: list[float]

    def __init__(
        self,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        name, size = type(self).__name__, len(self._design)
        self._decay = self._default_decay
        if discount is not None and half_life is not None:
            raise ConfigError(f"{name} has both a discount and a half_life. Give one of them.")
        if discount is not None:
            expected = "a number above 0 and at most 1, such as 0.98"
            discount = checks.number(discount, f"{name}'s discount", math.ulp(0), 1, expected)
            self._decay = (-math.log(discount), 0.0)
        if half_life is not None:
            half_life, seconds = checks.duration(half_life, f"{name}'s half_life")
            self._decay = (0.0, math.log(2) / seconds)
            self._needs_time |= isinstance(half_life, str)
        self._discount, self._half_life = discount, half_life

        self._mean: Array | None = None
        self._cov: Array | None = None
        if (initial_mean is None) != (initial_cov is None):
            raise ConfigError(f"{name} has half a prior. Give initial_mean and initial_cov.")
        if initial_mean is not None and initial_cov is not None:
            self._mean = checks.shaped(initial_mean, "initial_mean", (size,), "one for each state")
            self._cov = checks.shaped(initial_cov, "initial_cov", (size, size), "states by states")
            if min(factorise(self._cov, "initial_cov")[:size]) <= 0:
                raise ConfigError(
                    f"{name}'s initial_cov is singular, and a discount can't restore a variance "
                    "of zero. Give a positive definite one."
                )

    def _arguments(self) -> Mapping[str, object]:
        return {
            "discount": self._discount,
            "half_life": self._half_life,
            "initial_mean": self._mean,
            "initial_cov": self._cov,
        }

    def _prior(self, noise_variance: float | None) -> tuple[Array, Array]:
        """The mean, and the covariance in units of the noise."""
        size = len(self._design)
        if self._mean is None or self._cov is None:
            return np.zeros(size), self._vague * np.eye(size)
        if noise_variance is None:
            raise ConfigError(
                f"{type(self).__name__}'s initial_cov is in the data's units, so the noise needs "
                "a prior too. Add Noise(variance=..., dof=1) to the model."
            )
        return self._mean, self._cov / noise_variance

    def _block(self, start: int, prior_cov: Array) -> Block:
        has_prior = self._cov is not None
        # A prior that was given is followed as the textbook does, so the ceiling is well above it.
        ceiling = max(self._ceiling, 1e4 * prior_cov.max()) if has_prior else self._ceiling
        size = len(self._design)
        return Block(self._shape, start, size, *self._decay, self._period, ceiling, has_prior)


class Level(Component):
    """A level that wanders. By default its discount is 0.9."""

    _shape = Shape.LEVEL
    _default_decay = (-math.log(0.9), 0.0)
    _design = [1.0]  # noqa: RUF012


class Trend(Component):
    """A level and its slope per second. By default its discount is 0.98."""

    _shape = Shape.TREND
    _design = [1.0, 0.0]  # noqa: RUF012


class Seasonal(Component):
    """A cycle of any period, as a sum of Fourier harmonics with two states each.

    `period` is a length of time such as "1d", or a number: of seconds, or of steps where there are
    no time stamps. By default there are 3 harmonics, and the half-life is 10 periods.
    """

    _shape = Shape.SEASONAL
    _vague = 1e8
    _ceiling = 1e2

    def __init__(
        self,
        period: str | float,
        harmonics: int | None = None,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self._spelt_period, self._period = checks.duration(period, "Seasonal's period")
        self._needs_time = isinstance(period, str)
        if harmonics is None:
            # Whole steps can't show a harmonic whose period is under two of them.
            harmonics = 3 if self._needs_time else max(1, min(3, int(self._period // 2)))
        self._harmonics = checks.count(harmonics, "Seasonal's harmonics", _MOST_STATES // 2)
        self._design = [1.0, 0.0] * self._harmonics
        self._default_decay = (0.0, math.log(2) / (10 * self._period))
        super().__init__(
            discount=discount,
            half_life=half_life,
            initial_mean=initial_mean,
            initial_cov=initial_cov,
        )

    def _arguments(self) -> Mapping[str, object]:
        return {"": self._spelt_period, "harmonics": self._harmonics, **super()._arguments()}


class Regression(Component):
    """Coefficients of `inputs` numbers that come with each reading, as `x`.

    By default its discount is 0.99.
    """

    _shape = Shape.REGRESSION
    _default_decay = (-math.log(0.99), 0.0)
    _vague = 0.0  # The kernel sets it from the size of each input's first value.

    def __init__(
        self,
        inputs: int = 1,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self._regressors = checks.count(inputs, "Regression's inputs", _MOST_STATES)
        self._design = [0.0] * self._regressors
        super().__init__(
            discount=discount,
            half_life=half_life,
            initial_mean=initial_mean,
            initial_cov=initial_cov,
        )

    def _arguments(self) -> Mapping[str, object]:
        return {"": self._regressors, **super()._arguments()}


class Sum(Term):
    """Components side by side, their states in the order given."""

    def __init__(self, terms: tuple[Term, ...]) -> None:
        self._all = terms
        self._components = [term for term in terms if isinstance(term, Component)]
        noises = [term for term in terms if isinstance(term, Noise)]
        self._noise = noises[0] if noises else Noise()
        self._levels = [c for c in self._components if isinstance(c, Level | Trend)]
        self._regressors = sum(term._regressors for term in terms)
        self._needs_time = any(term._needs_time for term in terms)
        if len(noises) > 1:
            raise ConfigError("The model has more than one Noise. Keep one.")
        if len(self._levels) > 1:
            raise ConfigError(
                "The model has two levels, which no data can tell apart. Keep one Level or one "
                "Trend: a Trend has a level of its own."
            )
        if sum(len(component._design) for component in self._components) > _MOST_STATES:
            raise ConfigError(f"The model has more than {_MOST_STATES} states. Use fewer.")

    def _terms(self) -> tuple[Term, ...]:
        return self._all

    def _arguments(self) -> Mapping[str, object]:
        return {}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._all))

    def _program(self) -> Program:
        if not self._components:
            raise ConfigError("Noise alone is no model. Add it to one, as in Level() + Noise(...).")
        noise = self._noise
        design = [entry for component in self._components for entry in component._design]
        size, start = len(design), 0
        mean, cov, jump, blocks = np.zeros(size), np.zeros((size, size)), np.zeros(size), []
        for component in self._components:
            states = slice(start, start + len(component._design))
            mean[states], cov[states, states] = component._prior(noise._variance)
            blocks.append(component._block(start, cov[states, states]))
            if component is (self._levels or self._components)[0]:
                jump[start] = 1.0
            start = states.stop
        priors = [component._cov is not None for component in self._components]
        dof = (noise._dof or 0.0) if noise._learnt else math.inf
        return Program(
            family=Family.COMPONENTS,
            states=size,
            learns_noise=noise._learnt,
            restartable=noise._variance is None and not self._regressors,
            noise_discount=noise._discount or 0.99,
            vague_variance=math.inf if all(priors) else VAGUE_VARIANCE,
            warmup=WARMUP_READINGS,
            belief=[
                noise._variance or 0.0,
                dof,
                *mean,
                *factorise(cov, "initial_cov"),
                *[0.0] * self._regressors,
            ],
            design=design,
            obs_var=[1.0],
            jump=jump.tolist(),
            blocks=blocks,
        )
