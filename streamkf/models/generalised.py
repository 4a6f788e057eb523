"""Counts, shares and waiting times: a law for the reading, over components on a link's scale."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from streamkf.errors import ConfigError
from streamkf.kernel._native import VAGUE, Family, Law, ModelData, unlink
from streamkf.models import checks
from streamkf.models.base import WARMUP_READINGS, BareLength, Model, numbered
from streamkf.models.checks import Array
from streamkf.models.components import Level, Seasonal
from streamkf.models.factors import factorise
from streamkf.models.sums import Noise, Part, Piece, Term, join

# On the link's scale, for parts with no prior: a slope or a cycle is small. A level or a
# coefficient may be anything, since its size depends on units.
_SLOPE_VARIANCE, _CYCLE_VARIANCE = 0.01, 1.0
_UNSEEN_VARIANCE = 2.0**400  # Vague for an input of any size. The kernel cuts it to fit the first.
_CEILING = 4.0  # Forgetting stops here, since a log more in doubt has a mean far above its median.
_MOST_KNOWN_VARIANCE = 100.0  # Of a signal. A factor of 20,000 for each sd is "not known yet".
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
        columns = inputs or numbered("x", self._regressors)  # A Binomial's trials come first.
        names = self.components._state_names(columns[self._given_trials :])
        return names if self._has_state else []

    def _parts(self) -> dict[str, slice]:
        return self.components._parts() if self._has_state else {}

    def _piece(self) -> tuple[Piece, list[int]]:
        """Of parts with variances: the matrices, and the states whose design comes from x.

        The start is left as the parts have it, so `diffuse` marks the states with no prior.
        """
        inputs = list[int]()
        for part, states in zip(self._inner, self.components._parts().values(), strict=True):
            inputs += range(states.start, states.start + part._regressors)
        pieces = (part._piece() for part in self._inner)
        return Piece(*map(join, zip(*pieces, strict=True))), inputs

    def _default_variances(self) -> Array:
        """Of each state at the start, if its part has no prior. Infinity is unknown."""
        return join(tuple(map(_default_variances, self._inner)))

    def _kernel_data(self) -> ModelData:
        parts = self._inner
        starts = [states.start for states in self.components._parts().values()]
        sizes = [len(part._design) for part in parts]
        fields: dict[str, Any]
        if parts[0]._has_variance:
            system, inputs = self._piece()
            mean, cov, free, reach = system.initial_mean, system.initial_cov, system.diffuse > 0, 0
            noise = factorise(system.state_cov, "variance", system.selection)
            fields = dict(transition=system.transition, state_factor=noise, inputs=inputs)
        else:
            means, covs = zip(*(part._prior(1.0) for part in parts), strict=True)
            free = np.repeat([not part._has_prior for part in parts], sizes)
            mean, cov = join(means), join(covs) * ~free
            each = zip(parts, starts, covs, strict=True)
            fields = dict(blocks=[part._block(start, c, _CEILING) for part, start, c in each])
            reach = self.components._regressors
        design = np.array([entry for part in parts for entry in part._design])
        jump = np.zeros(len(mean))
        jump[[start for start, part in zip(starts, parts, strict=True) if part._is_level]] = 1
        variances = np.where(free, self._default_variances(), 0.0)
        unknown = np.isinf(variances)
        # One reading can place a level. Any other state that is unknown takes several.
        is_slow_to_start = bool(unknown[jump == 0].any())
        variances[unknown] = VAGUE
        variances[unknown & np.repeat([p._regressors > 0 for p in parts], sizes)] = _UNSEEN_VARIANCE
        factor = factorise(cov + np.diag(variances), "initial_cov")
        return ModelData(
            family=Family.GENERALISED,
            law=self._law,
            law_size=self._size,
            given_trials=self._given_trials,
            states=len(mean),
            series=self._series,
            restartable=bool(unknown.any()) and not is_slow_to_start,
            vague_variance=_MOST_KNOWN_VARIANCE if is_slow_to_start else math.inf,
            warmup=WARMUP_READINGS,
            belief=[1.0, math.inf, *mean, *factor, *[0.0] * reach] * max(self._series - 1, 1),
            design=np.tile(design, self._series),
            obs_var=[1.0] * self._series,
            jump=jump,
            **fields,
        )

    def _estimates(
        self, states: Array, signal: Array, sd: Array, x: Array | None
    ) -> tuple[Array, Array, Array]:
        trials = np.full(len(states), float(self._size))
        if self._given_trials and x is not None:
            trials[:] = x.reshape(len(states), -1)[:, 0]
        links = np.array([signal, np.where(sd**2 > _MOST_KNOWN_VARIANCE, np.nan, sd)])
        mean, sd, slope = results = np.empty((3, len(states)))
        unlink(self._law, self._size, trials, links, results)
        has_rate = not self._inner[0]._has_variance
        return mean, sd, slope * (self.components._rates(states) if has_rate else np.nan)


def _default_variances(part: Part) -> Array:
    variances = np.full(
        len(part._design), _CYCLE_VARIANCE if isinstance(part, Seasonal) else np.inf
    )
    if part._is_level:
        variances[1:] = _SLOPE_VARIANCE ** np.arange(1, len(variances))
    return variances


class Poisson(Generalised):
    """A model of counts. The components are the log of their mean."""

    _law, _support = Law.POISSON, _COUNTS


class NegativeBinomial(Generalised):
    """A model of counts that vary more than Poisson's. The components are the log of their mean m.

    A reading's variance is m + `dispersion` m^2, so the default is a spread of about 30% on top of
    Poisson's. `fit` learns it.
    """

    _law, _support = Law.NEGATIVE_BINOMIAL, _COUNTS
    _dispersions = (1e-12, 1e3)  # From Poisson's law in all but name, to nearly all zeros.

    def __init__(self, components: Term | None = None, *, dispersion: float = 0.1) -> None:
        expected = "a number from {:g} to {:g}. For none, use Poisson".format(*self._dispersions)
        self.dispersion = checks.number(dispersion, "dispersion", *self._dispersions, expected)
        self._size = self.dispersion
        super().__init__(components)

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components, "dispersion": self.dispersion}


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
    _has_smoother = False

    def __init__(self, components: Term | None = None, *, categories: int) -> None:
        self._series = self.categories = checks.count(categories, "categories", 1000, least=2)
        super().__init__(components)

    def _arguments(self) -> Mapping[str, object]:
        return {"": self.components, "categories": self.categories}


class _PowerLevel(Model):
    """A model whose state, the rate of events, is exactly gamma. Time raises its density to the
    power `discount`, or halves that power in each `half_life`."""

    _law: ClassVar[Law]
    _scored, _has_smoother = True, False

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
