"""The parts of a sum. With a discount they learn their noise and need no idea of the data's scale.
With a variance they make a structural model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import VAGUE, Block, Shape
from streamkf.models import checks
from streamkf.models.checks import Array
from streamkf.models.factors import factorise
from streamkf.models.sums import MOST_STATES, Part, Piece

_HARMONICS = 3  # By default. Each sharpens a cycle's shape, and costs two states.
_PERIODS_A_HALF_LIFE = 10  # By default. A shape is averaged over many cycles, and may still drift.
_PRIOR_HEADROOM = 1e4  # A given prior is followed as the textbook does, so a ceiling is above it.


class Component(Part):
    """A run of states that change in one of three ways.

    `discount` is the share of information kept over one usual interval, and `half_life` says the
    same in time. If `adaptive`, each step forgets in proportion to the last squared error, over
    its variance. Or `variance` is what each state gains in a step: one number, or one for each.

    `initial_mean` and `initial_cov` are a prior for the first reading's time.
    """

    _shape: ClassVar[Shape]
    _default_decay = (-math.log(0.98), 0.0)  # Per step and per second: a memory of 50 steps.
    # In units of the noise variance: the prior when none is given, and where forgetting stops.
    _vague: ClassVar[float] = VAGUE
    _ceiling: ClassVar[float] = 1e6  # As good as unknown, yet finite after any gap.
    _period = 0.0

    def __init__(
        self,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        adaptive: bool = False,
        variance: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        name, size = type(self).__name__, len(self._design)
        ways = {"discount": discount, "half_life": half_life, "variance": variance}
        given = [way for way, value in ways.items() if value is not None]
        if len(given) > 1:
            raise ConfigError(f"{name} has both a {given[0]} and a {given[1]}. Give one of them.")
        self._decay = self._default_decay
        if discount is not None:
            expected = "a number above 0 and at most 1, such as 0.98"
            discount = checks.number(discount, f"{name}'s discount", math.ulp(0), 1, expected)
            self._decay = (-math.log(discount), 0.0)
        if half_life is not None:
            half_life, seconds = checks.duration(half_life, f"{name}'s half_life")
            self._decay = (0.0, math.log(2) / seconds)
            self._needs_time |= isinstance(half_life, str)
        self.discount, self.half_life, self._adaptive = discount, half_life, bool(adaptive)

        self.variance: Array | None = None
        if variance is not None:
            self.variance, self._has_variance = checks.array(variance, f"{name}'s variance"), True
            if self.variance.shape not in ((), (size,)) or self.variance.min() < 0:
                raise ConfigError(
                    f"{name}'s variance is {self.variance.tolist()}. Give a number of at least 0, "
                    f"or one for each of its {size} states."
                )
            if adaptive:
                raise ConfigError(f"An adaptive {name} has a discount. Leave out its variance.")

        self._mean: Array | None = None
        self._cov: Array | None = None
        if (initial_mean is None) != (initial_cov is None):
            raise ConfigError(f"{name} has half a prior. Give initial_mean and initial_cov.")
        if initial_mean is not None and initial_cov is not None:
            self._has_prior = True
            self._mean = checks.shaped(initial_mean, "initial_mean", (size,), "one for each state")
            self._cov = checks.shaped(initial_cov, "initial_cov", (size, size), "states by states")
            if min(factorise(self._cov, "initial_cov")[:size]) <= 0 and variance is None:
                raise ConfigError(
                    f"{name}'s initial_cov is singular, and a discount can't restore a variance "
                    "of zero. Give a positive definite one."
                )

    def _arguments(self) -> Mapping[str, object]:
        return {
            "discount": self.discount,
            "half_life": self.half_life,
            "adaptive": self._adaptive or None,
            "variance": self.variance,
            "initial_mean": self._mean,
            "initial_cov": self._cov,
        }

    def _lengths(self) -> Mapping[str, str | float | None]:
        return {"half_life": self.half_life}

    def _prior(self, noise_variance: float | None) -> tuple[Array, Array]:
        size = len(self._design)
        if self._mean is None or self._cov is None:
            return np.zeros(size), self._vague * np.eye(size)
        if noise_variance is None:
            raise ConfigError(
                f"{type(self).__name__}'s initial_cov is in the data's units, so the noise needs "
                "a prior too. Add Noise(variance=..., dof=1) to the model."
            )
        return self._mean, self._cov / noise_variance

    def _block(self, start: int, prior_cov: Array, ceiling: float | None = None) -> Block:
        ceiling = ceiling or self._ceiling
        if self._has_prior:
            ceiling = max(ceiling, min(ceiling, _PRIOR_HEADROOM) * prior_cov.max())
        flags = self._has_prior, self._adaptive, self._lags > 0
        size = len(self._design)
        return Block(self._shape, start, size, *self._decay, self._period, ceiling, *flags)

    def _transition(self) -> Array:
        """Over one step."""
        return np.eye(len(self._design))

    def _piece(self) -> Piece:
        size = len(self._design)
        return Piece(
            design=np.array(self._design),
            transition=self._transition(),
            selection=np.eye(size),
            state_cov=np.eye(size) * np.asarray(self.variance),
            initial_mean=np.zeros(size) if self._mean is None else self._mean,
            initial_cov=np.zeros((size, size)) if self._cov is None else self._cov,
            diffuse=np.full(size, float(not self._has_prior)),
        )


class Level(Component):
    """A level that wanders. By default its discount is 0.9."""

    _name, _shape, _is_level = "level", Shape.LEVEL, True
    _default_decay = (
        -math.log(0.9),
        0.0,
    )  # A memory of 10 steps, since it has no slope to follow by.
    _design = [1.0]  # noqa: RUF012


class Trend(Component):
    """A level and its derivatives: a local polynomial. By default its discount is 0.98.

    With `damping` the slope shrinks by that factor at each step, so forecasts level off. It needs
    a `variance`, and below 1 the slope starts stationary.
    """

    _name, _shape, _is_level = "trend", Shape.TREND, True

    def __init__(
        self,
        degree: int = 1,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        adaptive: bool = False,
        variance: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
        damping: float | None = None,
    ) -> None:
        self._degree = checks.count(degree, "Trend's degree", 5)
        self._design = [1.0] + [0.0] * self._degree
        super().__init__(**shared_arguments(locals()))
        self.damping = None if damping is None else checked_damping(damping, "Trend")
        if self.damping is not None:
            self._check_damped(self.damping)

    def _check_damped(self, damping: float) -> None:
        if self.variance is None:
            raise ConfigError(
                "A Trend with damping can't have a discount or a half_life. Give it variances, as "
                "in Trend(variance=[1, 0.1], damping=0.9), and every other part too."
            )
        if self._degree > 1:
            raise ConfigError("A Trend with damping has a level and a slope. Leave out its degree.")
        if damping < 1 and not self.variance.flat[-1] and not self._has_prior:
            raise ConfigError(
                "A damped slope with a variance of 0 is always 0. Give it a variance, or a prior "
                "with initial_mean and initial_cov."
            )

    def _arguments(self) -> Mapping[str, object]:
        degree = self._degree if self._degree > 1 else None
        return {"degree": degree, **super()._arguments(), "damping": self.damping}

    def _piece(self) -> Piece:
        piece = super()._piece()
        if self.damping is not None and self.damping < 1:
            piece.transition[1, 1] = self.damping
            if not self._has_prior:
                piece.initial_cov[1, 1] = piece.state_cov[1, 1] / (1 - self.damping**2)
                piece.diffuse[1] = 0
        return piece

    def _own_state_names(self) -> list[str]:
        return ["level", "slope", *(f"derivative_{k}" for k in range(2, self._degree + 1))]

    def _rate_row(self) -> list[float]:
        return [0.0, 1.0] + [0.0] * (self._degree - 1)

    def _transition(self) -> Array:
        size = len(self._design)
        return np.sum([np.eye(size, k=k) / math.factorial(k) for k in range(size)], axis=0)  # type: ignore[no-any-return]


class Seasonal(Component):
    """A cycle of any period, as a sum of Fourier harmonics with two states each.

    `period` is a length of time such as "1d", or a number: of seconds, or of steps where there are
    no time stamps or it has a variance. By default there are 3 harmonics, and the half-life is 10
    periods.
    """

    _shape = Shape.SEASONAL
    # Lower than the others': over a short stretch, a slow cycle can't be told from a trend.
    _vague = 1e8
    _ceiling = 1e2

    def __init__(
        self,
        period: str | float,
        harmonics: int | None = None,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        adaptive: bool = False,
        variance: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self._spelt_period, self._period = checks.duration(period, "Seasonal's period")
        self._name = f"seasonal {self._spelt_period}"
        self._needs_time = isinstance(period, str)
        if harmonics is None:
            # Whole steps can't show a harmonic whose period is under two of them.
            most = _HARMONICS if self._needs_time else max(1, int(self._period // 2))
            harmonics = min(_HARMONICS, most)
        self._harmonics = checks.count(harmonics, "Seasonal's harmonics", MOST_STATES // 2)
        self._design = [1.0, 0.0] * self._harmonics
        self._default_decay = (0.0, math.log(2) / (_PERIODS_A_HALF_LIFE * self._period))
        if variance is not None:
            if self._needs_time or 2 * self._harmonics > self._period:
                raise ConfigError(
                    "A Seasonal with a variance moves in whole steps. Give its period as a number "
                    "of them, at least twice its harmonics."
                )
            if 2 * self._harmonics == self._period:
                self._design.pop()  # A harmonic of two steps has no sine.
        super().__init__(**shared_arguments(locals()))

    def _arguments(self) -> Mapping[str, object]:
        return {"": self._spelt_period, "harmonics": self._harmonics, **super()._arguments()}

    def _lengths(self) -> Mapping[str, str | float | None]:
        return {"period": self._spelt_period, **super()._lengths()}

    def _own_state_names(self) -> list[str]:
        stem, states = f"seasonal_{self._spelt_period}", range(len(self._design))
        return [f"{stem}_{'sin' if k % 2 else 'cos'}_{k // 2 + 1}" for k in states]

    def _rate_row(self) -> list[float]:
        return [k % 2 * math.pi * (k + 1) / self._period for k in range(len(self._design))]

    def _transition(self) -> Array:
        angles = 2 * math.pi / self._period * np.arange(1, self._harmonics + 1)
        turns, even = np.diag(np.cos(angles).repeat(2)), np.arange(0, 2 * self._harmonics, 2)
        turns[even, even + 1], turns[even + 1, even] = np.sin(angles), -np.sin(angles)
        return turns[: len(self._design), : len(self._design)]


def checked_damping(damping: object, part: str) -> float:
    expected = "a number above 0 and at most 1, such as 0.9"
    return checks.number(damping, f"{part}'s damping", math.ulp(0), 1, expected)


def shared_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a constructor's arguments that every component has."""
    names = "discount half_life adaptive variance initial_mean initial_cov".split()
    return {name: arguments[name] for name in names if name in arguments}
