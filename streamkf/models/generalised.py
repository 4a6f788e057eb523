"""Counts, shares and waiting times: a law for the reading, over components on a link's scale."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from streamkf.errors import ConfigError
from streamkf.kernel._native import Family, Law, ModelData, Shape
from streamkf.models import checks
from streamkf.models.base import WARMUP_READINGS, BareLength, Model
from streamkf.models.checks import Array
from streamkf.models.components import Component, Level
from streamkf.models.factors import factorise
from streamkf.models.sums import Noise, Part, Piece, Term, join

# On the link's scale, for parts with no prior: a level may be anywhere, but a slope or a cycle is
# small. Forgetting stops at _CEILING, since a log more in doubt has a mean far above its median.
_LEVEL_VARIANCE, _SLOPE_VARIANCE, _OTHER_VARIANCE, _CEILING = 25.0, 0.01, 1.0, 4.0
_DISCOUNT = 0.98  # By default: a memory of 50 steps, since one count or share says little.
_COUNTS = "a whole number of 0 or more"


class Generalised(Model):
    """A dynamic generalised linear model. Its state, variances and priors are on the link's scale,
    and its estimates on the data's."""

    _law: ClassVar[Law]
    _scored = True
    _size = 0.0
    _given_trials = False

    def __init__(self, components: Term | None = None) -> None:
        self.components = components = components or Level(discount=_DISCOUNT)
        name = type(self).__name__
        if not isinstance(components, Term):
            raise ConfigError(f"{name} takes a sum of components, as in {name}(Level()).")
        self._inner = parts = components._sum._components
        if any(isinstance(term, Noise) for term in components._terms()):
            raise ConfigError(f"{name} has a noise of its own. Drop Noise.")
        if components._lags or components._window or any(part._adaptive for part in parts):
            raise ConfigError(f"{name} takes no AR, window or adaptive part. Use plain discounts.")
        self._regressors = components._regressors + self._given_trials
        self._needs_time = components._needs_time

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components}

    def _takes_whole_steps(self) -> bool:
        return self.components._takes_whole_steps()

    def _bare_lengths(self) -> list[BareLength]:
        return self.components._bare_lengths()

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        return self.components._state_names(inputs[self._given_trials :]) if self._has_state else []

    def _system(self) -> tuple[Piece, list[int]]:
        """Of parts with variances: the matrices, and the states whose design comes from x."""
        pieces, inputs = [], list[int]()
        for part, states in zip(self._inner, self.components._parts().values(), strict=True):
            piece = part._piece()
            if piece.diffuse.any():
                piece = piece._replace(initial_cov=_vague(part))
            pieces.append(piece)
            inputs += range(states.start, states.start + part._regressors)
        return Piece(*map(join, zip(*pieces, strict=True))), inputs

    def _kernel_data(self) -> ModelData:
        parts = self._inner
        starts = [states.start for states in self.components._parts().values()]
        fields: dict[str, Any]
        if parts[0]._has_variance:
            system, inputs = self._system()
            mean, cov, reach = system.initial_mean, system.initial_cov, 0
            noise = factorise(system.state_cov, "variance", system.selection)
            fields = dict(transition=system.transition, state_factor=noise, inputs=inputs)
        else:
            priors = [p._prior(1.0) for p in parts]
            covs = [
                c if p._has_prior else _vague(p) for p, (_, c) in zip(parts, priors, strict=True)
            ]
            mean, cov = join(tuple(m for m, _ in priors)), join(tuple(covs))
            each = zip(parts, starts, covs, strict=True)
            fields = dict(blocks=[part._block(start, c, _CEILING) for part, start, c in each])
            reach = self.components._regressors
        levels = [i for i, part in enumerate(parts) if part._is_level]
        jump = np.zeros(len(mean))
        if levels:
            jump[starts[levels[0]]] = 1.0
        design = [entry for part in parts for entry in part._design]
        belief = [1.0, math.inf, *mean, *factorise(cov, "initial_cov"), *[0.0] * reach]
        return ModelData(
            family=Family.GENERALISED,
            law=self._law,
            law_size=self._size,
            given_trials=self._given_trials,
            states=len(mean),
            series=self._series,
            restartable=bool(levels) and not parts[levels[0]]._has_prior,
            vague_variance=math.inf,
            warmup=WARMUP_READINGS,
            belief=belief * max(self._series - 1, 1),
            design=design * self._series,
            obs_var=[1.0] * self._series,
            jump=jump,
            **fields,
        )


def _vague(part: Part) -> Array:
    variances = np.full(len(part._design), _OTHER_VARIANCE)
    if isinstance(part, Component) and part._shape is not Shape.SEASONAL:
        variances[:] = _LEVEL_VARIANCE
    if part._is_level:
        variances[1:] = _SLOPE_VARIANCE ** np.arange(1, len(variances))
    return np.diag(variances)


class Poisson(Generalised):
    """A model of counts. The components are the log of their mean."""

    _law, _support = Law.POISSON, _COUNTS


class Binomial(Generalised):
    """A model of successes in so many `trials`. The components are the logit of the chance of one.

    Without `trials`, each reading brings its own as the first entry of x.
    """

    _law, _support = Law.BINOMIAL, "a whole number from 0 to a whole number of trials"

    def __init__(self, components: Term | None = None, *, trials: int | None = None) -> None:
        self.trials = None if trials is None else checks.count(trials, "trials", 2**53)
        self._size, self._given_trials = self.trials or 0, trials is None
        super().__init__(components)

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components, "trials": self.trials}


class Gamma(Generalised):
    """A model of sizes above zero, such as waiting times. The components are their mean's log.

    A reading's sd is its mean over the root of `shape`. The default of 1 is the exponential law.
    """

    _law, _support = Law.GAMMA, "a number above 0"

    def __init__(self, components: Term | None = None, *, shape: float = 1) -> None:
        self._size = self.shape = checks.number(shape, "shape", 1e-3, 1e9, "a number above 0")
        super().__init__(components)

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components, "shape": self.shape}


class Beta(Generalised):
    """A model of shares between 0 and 1. The components are the logit of their mean m.

    A reading's variance is m (1 - m) / (1 + `precision`).
    """

    _law, _support = Law.BETA, "a number above 0 and below 1"

    def __init__(self, components: Term | None = None, *, precision: float) -> None:
        self.precision = checks.number(precision, "precision", 1e-2, 1e9, "a number above 0")
        self._size = self.precision
        super().__init__(components)

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components, "precision": self.precision}


class Multinomial(Generalised):
    """A model of several counts, given their total. A forecast is for a total of 1, so of shares.

    Each category but the last has its own copy of the components, which is the logit of its share
    of what the categories before it have left.
    """

    _law, _support, _has_state = Law.MULTINOMIAL, f"{_COUNTS} for each category", False

    def __init__(self, components: Term | None = None, *, categories: int) -> None:
        self._series = self.categories = checks.count(categories, "categories", 1000, least=2)
        super().__init__(components)

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components, "categories": self.categories}


class _PowerLevel(Model):
    """A model whose state, the rate of events, is exactly gamma. Time raises its density to the
    power `discount`, or halves that power in each `half_life`."""

    _law: ClassVar[Law]
    _scored = True

    def __init__(
        self, *, discount: float | None = None, half_life: str | float | None = None
    ) -> None:
        if discount is None and half_life is None:
            discount = _DISCOUNT
        self._level = Level(discount=discount, half_life=half_life)
        self.discount, self.half_life = self._level.discount, self._level.half_life
        self._needs_time = self._level._needs_time

    def _arguments(self) -> Mapping[str, object]:
        return {"discount": self.discount, "half_life": self.half_life}

    def _bare_lengths(self) -> list[BareLength]:
        return [each._replace(part=type(self).__name__) for each in self._level._bare_lengths()]

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        return ["rate"]

    def _kernel_data(self) -> ModelData:
        return ModelData(
            family=Family.GENERALISED,
            law=self._law,
            law_size=1,
            states=1,
            restartable=True,
            vague_variance=math.inf,
            warmup=WARMUP_READINGS,
            belief=[1.0, math.inf, 1.0, 1.0],
            design=[1.0],
            obs_var=[1.0],
            jump=[1.0],
            blocks=[self._level._block(0, np.ones(1))],
        )


class PoissonGamma(_PowerLevel):
    """The power local level model of counts."""

    _law, _support = Law.POWER_POISSON, _COUNTS


class ExponentialGamma(_PowerLevel):
    """The power local level model of the times between events."""

    _law, _support = Law.POWER_EXPONENTIAL, "a number above 0"
