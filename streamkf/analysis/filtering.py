"""The filter, run over a whole series."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamkf.analysis import covariance, decomposition, plotting
from streamkf.analysis.diagnostics import Diagnostics, diagnose
from streamkf.analysis.forecasting import forecast_frame
from streamkf.analysis.future import past_index
from streamkf.analysis.intervals import USUAL_LEVEL, checked_level, half_width
from streamkf.analysis.series import Series
from streamkf.analysis.summary import Summary, summarise
from streamkf.filters.core import KernelOutputs, Trace
from streamkf.filters.estimates import Estimates
from streamkf.filters.filter import Filter
from streamkf.filters.tape import Moments, Tape
from streamkf.kernel._native import Depth
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.sums import Term, matrices_of

# Readings. Keeping the states of so few costs less than setting up a second pass to get them.
_SHORT = 4096


class _Field:
    """A field of an Estimate for every reading, shaped and labelled as y is."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Filtered | None", _: type) -> Any:
        if result is None:
            return self
        value = result._series.like_y(getattr(result._estimates, self._name))
        result.__dict__[self._name] = value
        return value


class Filtered:
    """The result of filtering a series. Each field is worked out when it is first asked for.

    It has the fields of an `Estimate`, with y's shape. If y is from pandas, those and the states'
    means have its index.
    """

    mean, sd, rate, noise, dof, status = (_Field() for _ in range(6))
    forecast, forecast_sd, lower, upper = (_Field() for _ in range(4))
    _signal_name = "filtered"

    def __init__(self, series: Series, depth: Depth) -> None:
        self._series = series
        series.detach()
        self._depth = depth
        is_short = len(series.y) <= _SHORT and series.model._has_variances()
        if depth is not Depth.LINKS and not is_short and (found := series.estimate()):
            self._core, results = found
        else:
            self._core, self._traces = series.run(depth)
            results = [trace.results for trace in self._traces]
        outputs, statuses = zip(*results, strict=True)
        if series.side_by_side:
            outputs, statuses = (np.concatenate(outputs, -1),), (np.concatenate(statuses, -1),)
        self._estimates: Estimates = KernelOutputs(outputs[0], statuses[0]).shaped(
            statuses[0].shape
        )
        self.model = series.model

    @cached_property
    def _traces(self) -> list[Trace]:
        return self._series.run(self._depth, output_count=0)[1]

    @property
    def n_diffuse(self) -> int:
        """How many steps began with a state that was still diffuse."""
        return self._traces[0].diffuse_steps

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self._series.y)} readings, loglik {self.loglik:.6f}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the series is kept. Filtering it again gives the same bits."""
        return type(self), (self._series, self._depth)

    @cached_property
    def loglik(self) -> float:
        """The exact diffuse log-likelihood, or with a learnt noise that of the t forecasts."""
        return self._covariance[1] if self._series.side_by_side else self._traces[0].loglik

    @cached_property
    def filtered_mean(self) -> Any:
        """The state after each reading: readings by states. NaN while a state is diffuse."""
        return self._series.by_time(self._filtered.mean)

    @property
    def filtered_cov(self) -> Array:
        return self._filtered.cov

    @cached_property
    def states(self) -> Any:
        """Each state by its name: a DataFrame if y is from pandas, and otherwise a dict."""
        names = self._state_names("states")
        return self._series.labels.named(self._best.mean, names)

    @cached_property
    def states_sd(self) -> Any:
        """Their standard deviations, in the same form."""
        names = self._state_names("states_sd")
        return self._series.labels.named(np.sqrt(self._best.cov.diagonal(0, 1, 2)), names)

    @cached_property
    def residuals(self) -> Any:
        """The one-step forecast errors."""
        return self._series.like_y(self._errors)

    @cached_property
    def standardized_residuals(self) -> Any:
        """Each error over its forecast's scale. In a regression these are the recursive ones."""
        return self._series.like_y(self._standardized)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(self._series, self._estimates, self._errors, self._standardized)

    def summary(self) -> Summary:
        """The log-likelihood, any fixed coefficients and tests of the residuals, to print."""
        return summarise(self, {"Log-likelihood": self.loglik})

    @cached_property
    def components(self) -> dict[str, Any]:
        """The signal, split into the parts of a sum or the modes of a StateSpace's transition."""
        self._series.lone("components")
        if self.model._scored and not self.model._parts():
            raise ValueError("components is for a StateSpace, or one sum of parts. Use mean.")
        parts = decomposition.split(self.model, self._best.mean, self._design())
        return {name: self._series.like_y(part) for name, part in parts.items()}

    @property
    def noise_cov(self) -> Array:
        """For series side by side: the covariance of their noises, as learnt up to each reading."""
        if not self._series.side_by_side:
            raise ValueError("noise_cov is learnt for a discount model and several columns of y.")
        return self._covariance[0]

    @cached_property
    def final(self) -> Filter:
        """The filter after the last reading, to forecast with or to go on."""
        self._series.lone("final")
        resumed = Filter.__new__(Filter)
        resumed._adopt(self._series.resumed(self._core))
        return resumed

    def forecast_frame(
        self, ahead: Any, *, x: ArrayLike | None = None, level: float = USUAL_LEVEL
    ) -> Any:
        """Forecasts of the steps that follow, as a DataFrame whose index goes on from y's or t.

        `ahead` is a number of steps, a length of time such as "2d", or the last date. `x` has a row
        for each step. `lower` and `upper` are the interval that holds this `level` of readings.
        """
        return forecast_frame(self._series, self._series.resumed(self._core), ahead, x, level)

    def plot(
        self, ahead: Any = None, *, x: ArrayLike | None = None, level: float = USUAL_LEVEL
    ) -> Any:
        """A matplotlib figure of the readings, the signal with its band, and the components.

        With `ahead` it also has the forecasts that `forecast_frame` gives.
        """
        series, level = self._series, checked_level(level)
        frame = None if ahead is None else self.forecast_frame(ahead, x=x, level=level)
        mean, sd = (np.reshape(each, series.table.shape) for each in (self.mean, self.sd))
        reach = sd * half_width(level, self._estimates.dof)
        bands = series.table.T, mean.T, (mean - reach).T, (mean + reach).T
        if series.y.ndim == 1:
            names, frames = [series.labels.name or ""], [frame]
        else:
            columns = series.labels.columns
            names = list(range(mean.shape[1]) if columns is None else columns)
            frames = [None if frame is None else frame[name] for name in names]
        panels = list(map(plotting.Panel, map(str, names), *bands, frames))
        has_parts = mean.shape[1] == 1 and len(self.model._parts()) > 1
        parts = self.components if has_parts else {}
        return plotting.draw(past_index(series), panels, parts, self._signal_name, level)

    def _state_names(self, what: str) -> list[str]:
        self._series.lone(what)
        if not (names := self.model._state_names(self._series.labels.inputs)):
            name = "The default model" if isinstance(self.model, Auto) else repr(self.model)
            raise ValueError(f"{name} has no single state. Use mean, sd and rate.")
        return names

    @cached_property
    def _errors(self) -> Array:
        return self._series.table - self._estimates.forecast

    @cached_property
    def _standardized(self) -> Array:
        scale = self._estimates.forecast_sd
        return self._errors / np.where(scale > 0, scale, np.nan)

    @cached_property
    def _covariance(self) -> tuple[Array, float]:
        prior = self.model._sum._noise.variance if isinstance(self.model, Term) else None
        return covariance.learn(self._estimates, self._errors, prior)

    @cached_property
    def _tapes(self) -> list[Tape]:
        traces = self._traces
        if traces[0].tape.depth is Depth.NONE:
            traces = self._series.run(Depth.STATES, output_count=0)[1]
        return [trace.tape for trace in traces]

    def _moments(self, lag: int | None, **left_out: None) -> Moments:
        each = [tape.moments(lag, **left_out) for tape in self._tapes]
        return Moments(*map(self._series.joined, zip(*each, strict=True)))

    @cached_property
    def _filtered(self) -> Moments:
        if self.model._scored and not self.model._has_state:
            raise ValueError(f"{self.model!r} has no single state. Use mean and sd.")
        return self._moments(lag=0, signal=None)

    @property
    def _best(self) -> Moments:
        return self._filtered

    def _design(self) -> Array:
        """Readings, or 1, by series by states."""
        if self.model._series == 1:
            return self._tapes[0].design()[:, None]
        matrices = matrices_of(self.model)
        design = matrices.design if matrices else np.kron(np.eye(self.model._series), [1.0, 0.0])
        return np.asarray(design[: len(self._series.y)] if design.ndim == 3 else design[None])


def filter(
    model: Model | str | None,
    y: ArrayLike,
    t: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    robust: bool | None = None,
) -> Filtered:
    """Run `model` over y, which has a row for each reading and NaN for what is missing.

    The results have the very bits that a `Filter` gives reading by reading. `t`, `x` and `robust`
    are as for that. Without `t`, the dates of a pandas index say where each row is.
    """
    series = Series(model, y, t, x, robust)
    return Filtered(series, Depth.NONE if isinstance(series.model, Auto) else Depth.STATES)


def loglik(
    model: Model | str | None,
    y: ArrayLike,
    t: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    robust: bool | None = None,
) -> float:
    """The log-likelihood that `filter` gives, with nothing stored."""
    series = Series(model, y, t, x, robust)
    if series.side_by_side:
        return Filtered(series, Depth.NONE).loglik
    return series.run(output_count=0)[1][0].loglik
