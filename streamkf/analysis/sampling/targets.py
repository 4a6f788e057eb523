"""The generalised and volatility models, as the sampler sees them."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np

from streamkf.analysis.parameters import Space
from streamkf.analysis.sampling import chain
from streamkf.analysis.sampling.standardised import Standardised
from streamkf.analysis.series import Series
from streamkf.errors import ConfigError
from streamkf.extras import require
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.generalised import (
    Beta,
    Binomial,
    Gamma,
    Generalised,
    NegativeBinomial,
    Poisson,
)
from streamkf.models.volatility import LEARNT, Volatility

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)  # Exact up to degree 13.
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_VARIANCE_BOUNDS = (1e-6, 1)  # Of the signal: wide enough to show a curve, yet still local.
_LEAST_CURVATURE = 1e-4  # So that a flat or missing reading gives a weak pseudo-reading.
_LEVEL_VARIANCE = 9.0  # Of an unknown level, about the typical return's: a vague prior.
_MEDIAN_SQUARE = 0.455  # Of a standard normal.
_DISPERSION_SPREAD = 3.0  # The prior sd of its log, about the model's own: a factor of 20.


def sample(
    series: Series, free: Collection[str] | None, count: int, rng: np.random.Generator
) -> tuple[Model, chain.Chain]:
    model = series.model
    if series.times is not None or free is not None:
        raise ConfigError('The method "metropolis" takes no t or free. Give NaN for a gap.')
    target: _Scalar
    if isinstance(model, Volatility):
        target = _Returns(series, model)
    elif isinstance(model, Generalised) and model._has_state and model._inner[0]._has_variance:
        target = _Linked(series, model)
    else:
        raise ConfigError(
            'The method "metropolis" takes a Volatility, or a Poisson, NegativeBinomial, Binomial, '
            "Gamma or Beta whose parts have variances, such as Poisson(Level(variance=0.01))."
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
    """The target of a generalised model, whose signal is the link of a reading's mean.

    A point is the logs of the parts' variances, and then that of any dispersion.
    """

    def __init__(self, series: Series, model: Generalised) -> None:
        super().__init__(series)
        self._model, parts = model, model.components
        self._space = Space([], lambda _: parts)
        system, inputs = model._piece()
        if system.state_cov.any():
            self._space = Space.of_model(parts, ["variance"])
        self._variances = slice(len(self._space.start))
        dispersion = [model.dispersion] if isinstance(model, NegativeBinomial) else []
        self.start = np.append(self._space.start, np.log(dispersion))
        design = np.tile(system.design, (len(self.y), 1))
        self._trials: Any = model._size
        if (x := series.readings[0].regressors) is not None:
            x = np.nan_to_num(x.reshape(len(self.y), -1), posinf=0, neginf=0)
            design[:, inputs] = x[:, int(model._given_trials) :]
            self._trials = x[:, 0] if model._given_trials else self._trials
        defaults = np.where(system.diffuse > 0, model._default_variances(), 0.0)
        self._standard = Standardised(system, defaults, design, self.present, self._link_of_mean())
        self.design, self.rough = design @ self._standard.basis, self._standard.rough

    def _link_of_mean(self) -> float:
        mean = float(np.nanmean(self.y))
        if not isinstance(self._model, Binomial | Beta):
            return float(np.log(mean))
        most = (
            1 if isinstance(self._model, Beta) else (self._trials + 0 * self.y)[self.present].mean()
        )
        return float(np.log(mean / (most - mean)))

    def _with_variances(self, logs: Array) -> Generalised:
        return self._model._replace(**{"": self._space.build(logs)})

    def system(self, point: Array) -> dict[str, Any]:
        return self._standard.system(self._with_variances(point[self._variances])._piece()[0])

    def log_prior(self, point: Array) -> float:
        own, logs = self._variances.stop, point - self.start
        dispersion = -0.5 * float(np.square(logs[own:] / _DISPERSION_SPREAD).sum())
        return chain.variance_prior(point[:own], self.start[:own]) + dispersion

    def log_density(self, point: Array, signal: Array) -> Array:
        y, model = self.y, self._model
        if isinstance(model, Poisson):
            return y * signal - np.exp(signal)
        if isinstance(model, Gamma):
            return -model.shape * (signal + y * np.exp(-signal))
        if isinstance(model, Binomial):
            return np.asarray(y * signal - self._trials * np.logaddexp(0, signal))
        special = require("scipy.special", f"Sampling a {type(model).__name__} model")
        if isinstance(model, NegativeBinomial):
            size, logit = np.exp(-point[-1]), signal + point[-1]
            ways = -special.betaln(size, y + 1) - np.log(size + y)
            return np.asarray(ways + y * logit - (size + y) * np.logaddexp(0, logit))
        a, b = model._size / (1 + np.exp(-signal)), model._size / (1 + np.exp(signal))
        return np.asarray(a * np.log(y) + b * np.log1p(-y) - special.betaln(a, b))

    def describe(self, point: Array, path: Array) -> dict[str, Any]:
        mean = np.exp((self.design * path).sum(axis=1))
        if isinstance(self._model, Binomial | Beta):
            mean = (1 if isinstance(self._model, Beta) else self._trials) / (1 + 1 / mean)
        draw = {"variance": np.exp(point[self._variances]), "mean": mean}
        if isinstance(self._model, NegativeBinomial):
            draw["dispersion"] = np.exp(point[-1])
        return draw | {"state": path @ self._standard.basis.T}

    def fitted(self, draws: dict[str, Array]) -> Model:
        model = self._with_variances(np.log(draws["variance"].mean(axis=0)))
        if not isinstance(model, NegativeBinomial):
            return model
        return model._replace(dispersion=np.clip(draws["dispersion"].mean(), *model._dispersions))


class _Returns(_Scalar):
    """The target of a Volatility. The states are h less its level, and that level."""

    def __init__(self, series: Series, model: Volatility) -> None:
        super().__init__(series)
        self._model = model
        self._names = [name for name in model._learnt if name != "level"]
        self.start, self._spreads = (np.array([LEARNT[n][i] for n in self._names]) for i in (1, 2))
        typical = np.median(self.y[np.abs(self.y) > 0] ** 2) / _MEDIAN_SQUARE
        self._level = float(np.log(typical)) if model.level is None else model.level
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
