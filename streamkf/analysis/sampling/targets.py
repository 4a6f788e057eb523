"""The generalised and volatility models, as the sampler sees them."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np

from streamkf.analysis.parameters import Space
from streamkf.analysis.sampling import chain
from streamkf.analysis.series import Series
from streamkf.errors import ConfigError
from streamkf.extras import require
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.generalised import Beta, Binomial, Gamma, Generalised, Poisson
from streamkf.models.volatility import LEARNT, Volatility

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)  # Exact up to degree 13.
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_VARIANCE_BOUNDS = (1e-6, 1)  # Of the signal: wide enough to show a curve, yet still local.
_LEAST_CURVATURE = 1e-4  # So that a flat or missing reading gives a weak pseudo-reading.
_LEVEL_VARIANCE = 9.0  # Of an unknown level, about the log of the mean square: a vague prior.


def sample(
    series: Series, free: Collection[str] | None, count: int, rng: np.random.Generator
) -> tuple[Model, chain.Chain]:
    model = series.model
    if series.times is not None or free is not None:
        raise ConfigError('The method "metropolis" takes no t or free. Give NaN for a gap.')
    target: _Scalar
    if isinstance(model, Volatility):
        target = _Returns(series, model)
    elif isinstance(model, Poisson | Binomial | Gamma | Beta) and model._inner[0]._has_variance:
        target = _Linked(series, model)
    else:
        raise ConfigError(
            'The method "metropolis" takes a Volatility, or a Poisson, Binomial, Gamma or Beta '
            "whose parts have variances, such as Poisson(Level(variance=0.01))."
        )
    found = chain.run(target, count, rng)
    return target.fitted(found.draws), found


class _Scalar(chain.Target):
    """A target in which each reading depends on the state through one number, its signal."""

    design: Array  # steps by states

    def __init__(self, series: Series) -> None:
        self.y = series.table[:, 0]
        self.present = ~np.isnan(self.y)

    @abstractmethod
    def log_density(self, point: Array, signal: Array) -> Array:
        """Up to a constant. The last axis is time."""

    @abstractmethod
    def fitted(self, draws: dict[str, Array]) -> Model: ...

    def loglik(self, point: Array, paths: Array) -> Array:
        signals = np.einsum("tn,ktn->kt", self.design, paths)
        return np.asarray(self.log_density(point, signals).sum(axis=1, where=self.present))

    def approximate(self, point: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
        """The parabola that fits each log density best where its signal is likely to be."""
        centre = (self.design * mean).sum(axis=1)
        variance = np.einsum("tn,tnm,tm->t", self.design, cov, self.design)
        sd = np.sqrt(np.clip(variance, *_VARIANCE_BOUNDS))
        values = np.where(self.present, self.log_density(point, centre + sd * _NODES[:, None]), 0)
        slope = _WEIGHTS * _NODES @ values / sd
        root = np.sqrt(np.maximum(_WEIGHTS * (1 - _NODES**2) @ values / sd**2, _LEAST_CURVATURE))
        return (root[:, None] * self.design)[:, None], (root * centre + slope / root)[:, None]


class _Linked(_Scalar):
    """The target of a generalised model, whose signal is the link of a reading's mean."""

    def __init__(self, series: Series, model: Generalised) -> None:
        super().__init__(series)
        statuses = series.run()[1][0].results.shaped(self.y.shape).status
        for index in np.flatnonzero(statuses == "invalid"):
            raise ValueError(f"y[{index}] is {self.y[index]:g}. Expected {model._support}.")
        self._model, parts = model, model.components
        self._space = Space([], lambda _: parts)
        system, inputs = model._system()
        if system.state_cov.any():
            self._space = Space.of_model(parts, ["variance"])
        self.start = np.asarray(self._space.start, float)
        self.design = np.tile(system.design, (len(self.y), 1))
        self._trials: Any = model._size
        if (x := series.readings[0].regressors) is not None:
            x = np.nan_to_num(x.reshape(len(self.y), -1), posinf=0, neginf=0)
            self.design[:, inputs] = x[:, int(model._given_trials) :]
            self._trials = x[:, 0] if model._given_trials else self._trials
        # A level with no prior is vague about the readings' mean.
        self._mean = system.initial_mean.copy()
        for part, states in zip(model._inner, parts._parts().values(), strict=True):
            if part._is_level and not part._has_prior:
                self._mean[states.start] = self._link_of_mean()
        self.rough = np.tile(self._mean, (len(self.y), 1))

    def _link_of_mean(self) -> float:
        mean = float(np.nanmean(self.y))
        if isinstance(self._model, Poisson | Gamma):
            return float(np.log(mean))
        most = (
            1 if isinstance(self._model, Beta) else (self._trials + 0 * self.y)[self.present].mean()
        )
        return float(np.log(mean / (most - mean)))

    def system(self, point: Array) -> dict[str, Any]:
        piece = self._model._replace(**{"": self._space.build(point)})._system()[0]
        names = "transition", "selection", "state_cov", "initial_cov"
        return {"initial_mean": self._mean, **{name: getattr(piece, name) for name in names}}

    def log_prior(self, point: Array) -> float:
        return chain.variance_prior(point, self.start)

    def log_density(self, point: Array, signal: Array) -> Array:
        y, model = self.y, self._model
        if isinstance(model, Poisson):
            return y * signal - np.exp(signal)
        if isinstance(model, Gamma):
            return -model.shape * (signal + y * np.exp(-signal))
        if isinstance(model, Binomial):
            return np.asarray(y * signal - self._trials * np.logaddexp(0, signal))
        gammaln = require("scipy.special", "Sampling a Beta model").gammaln
        a, b = model._size / (1 + np.exp(-signal)), model._size / (1 + np.exp(signal))
        return np.asarray(a * np.log(y) + b * np.log1p(-y) - gammaln(a) - gammaln(b))

    def describe(self, point: Array, path: Array) -> dict[str, Any]:
        mean = np.exp((self.design * path).sum(axis=1))
        if isinstance(self._model, Binomial | Beta):
            mean = (1 if isinstance(self._model, Beta) else self._trials) / (1 + 1 / mean)
        return {"variance": np.exp(point), "state": path, "mean": mean}

    def fitted(self, draws: dict[str, Array]) -> Model:
        parts = self._space.build(np.log(draws["variance"].mean(axis=0)))
        return self._model._replace(**{"": parts})


class _Returns(_Scalar):
    """The target of a Volatility. The states are h less its level, and that level."""

    def __init__(self, series: Series, model: Volatility) -> None:
        super().__init__(series)
        self._model = model
        self._names = [name for name in model._learnt if name != "level"]
        self.start, self._spreads = (np.array([LEARNT[n][i] for n in self._names]) for i in (1, 2))
        self._level = float(np.log(np.nanmean(self.y**2))) if model.level is None else model.level
        self.design = np.ones((len(self.y), 2))
        self.rough = self.design * [0, self._level]

    def _values(self, point: Array) -> dict[str, Any]:
        pairs = zip(self._names, point, strict=True)
        return self._model._known | {name: float(LEARNT[name][0](at)) for name, at in pairs}

    def system(self, point: Array) -> dict[str, Any]:
        values = self._values(point)
        kept, variance = min(values["persistence"], 1 - 1e-12), values["shock"] ** 2
        doubt = _LEVEL_VARIANCE if self._model.level is None else 0.0
        return {
            "transition": np.diag([kept, 1]),
            "state_cov": np.diag([variance, 0]),
            "initial_mean": [0, self._level],
            "initial_cov": np.diag([variance / (1 - kept**2), doubt]),
        }

    def log_prior(self, point: Array) -> float:
        return float(-0.5 * np.square((point - self.start) / self._spreads).sum())

    def log_density(self, point: Array, signal: Array) -> Array:
        return self._model._log_density(self.y, signal, self._values(point)["skew"])

    def describe(self, point: Array, path: Array) -> dict[str, Any]:
        values = self._values(point) | {"level": path[0, 1]}
        learnt = {name: values[name] for name in self._model._learnt}
        return {**learnt, "mean": np.exp(path.sum(axis=1) / 2)}

    def fitted(self, draws: dict[str, Array]) -> Model:
        means = {name: float(draws[name].mean()) for name in self._model._learnt}
        if "persistence" in means:
            means["persistence"] = max(means["persistence"], 0.0)
        return self._model._replace(**means)
