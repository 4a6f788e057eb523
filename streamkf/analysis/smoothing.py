"""The smoother: each state given the readings after it too."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamkf.analysis import weights
from streamkf.analysis.disturbances import Disturbances
from streamkf.analysis.filtering import Filtered
from streamkf.analysis.series import Series
from streamkf.filters.tape import Moments, Tape
from streamkf.kernel._native import Depth
from streamkf.models import checks
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.sums import matrices_of


class Smoothed(Filtered):
    """A `Filtered` whose `mean`, `sd`, `rate`, `states` and `components` are smoothed.

    For a generalised model the states and `components` are on the link's scale, and approximate.
    """

    _signal_name = "smoothed"

    def __init__(self, series: Series, lag: int | None = None) -> None:
        if series.model._window:
            raise ValueError("A Regression with a window has no smoother. Use a discount instead.")
        if not series.model._has_smoother:
            raise ValueError(
                f"{type(series.model).__name__} has no smoother. Use filter. Counts and waiting "
                "times can be smoothed with Poisson, Binomial or Gamma, and fit draws the paths of "
                'a Volatility with method="metropolis".'
            )
        super().__init__(series, Depth.LINKS)
        self._lag = lag
        self._smoothed = smoothed = self._moments(lag)
        self.smoothed_mean = series.by_time(smoothed.mean)
        """Readings by states."""
        self.smoothed_cov = smoothed.cov
        states = smoothed.mean.reshape(-1, smoothed.mean.shape[-1])
        mean, sd, rate = self.model._estimates(
            states, smoothed.signal, smoothed.signal_sd, series.readings[0].regressors
        )
        self.__dict__.update(mean=series.like_y(mean), sd=series.like_y(sd))
        if not matrices_of(self.model):
            self.__dict__["rate"] = series.like_y(rate)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._series, self._lag)

    @property
    def _best(self) -> Moments:
        return self._smoothed

    def _whole(self, what: str) -> Tape:
        """The tape, for what needs a single linear model and all the readings."""
        self._series.lone(what)
        if isinstance(self.model, Auto):
            raise ValueError(f"The default model is a mixture, and has no {what}. Name a model.")
        if self._lag is not None:
            raise ValueError(f"{what} is given all the readings. Smooth without a lag.")
        return self._tapes[0]

    @cached_property
    def lag_one_cov(self) -> Array:
        """Entry t is the covariance of state t + 1 with state t."""
        return self._whole("lag_one_cov").lag_one_cov()

    def fixed_point(self, reading: int) -> tuple[Array, Array]:
        """The mean and covariance of one reading's state, as it and each later one is taken."""
        return self._whole("fixed_point").fixed_point(self._index(reading))

    def weights(self, reading: int) -> Array:
        """How much each reading weighs in one smoothed state: readings by states by series."""
        self._whole("weights")
        if self.model._scored:
            raise ValueError("weights is for linear Gaussian models, which are linear in y.")
        cross = weights.cov_with_all(self.smoothed_cov, self.lag_one_cov, self._index(reading))
        if matrices := matrices_of(self.model):
            precision = self._disturbances("weights").precision()
            precision = precision / self._smoothed.noise_variance[:, None, None] * matrices.unit
        else:
            precision = weights.learnt_precision(self.model, self._estimates, self._smoothed)
        return np.asarray(cross @ np.nan_to_num(self._design()).swapaxes(1, 2) @ precision)

    def sample(self, size: int = 1, seed: int | np.random.Generator | None = None) -> Array:
        """Draws of the whole path of the state, given y: draws by readings by states."""
        tape, rng = self._whole("sample"), np.random.default_rng(seed)
        size = checks.count(size, "size", 10**9)
        errors = tape.draw_errors(size, rng)
        errors *= np.sqrt(self._smoothed.noise_variance)[:, None]
        if (dof := tape.last_dof()) < np.inf:
            errors *= np.sqrt(dof / rng.chisquare(dof, (size, 1, 1)))
        return errors + self._smoothed.mean

    @cached_property
    def obs_disturbance(self) -> Any:
        """The smoothed observation noise, with y's shape."""
        return self._series.like_y(self._disturbances("obs_disturbance").observation()[0])

    @cached_property
    def obs_disturbance_cov(self) -> Array:
        """Its covariance, given y."""
        return self._disturbances("obs_disturbance_cov").observation()[1]

    @cached_property
    def state_disturbance(self) -> Any:
        """The smoothed noise that follows each reading: readings by the rows of state_cov."""
        return self._series.by_time(self._disturbances("state_disturbance").state[0])

    @cached_property
    def state_disturbance_cov(self) -> Array:
        return self._disturbances("state_disturbance_cov").state[1]

    @cached_property
    def score(self) -> dict[str, Array]:
        """The gradient of `loglik` in each entry of `obs_cov` and `state_cov`, with the start held.

        It is NaN for a variance of zero, and absent for a matrix that changes with time.
        """
        return self._disturbances("score").score()

    def _disturbances(self, what: str) -> Disturbances:
        self._whole(what)
        if self._series.times is not None and self._series.placing.counts_steps:
            raise ValueError(
                f"{what} needs a row for each step. Fill y's gaps, with y.asfreq(...)."
            )
        if matrices_of(self.model) is None or self._series.times is not None or self._series.robust:
            raise ValueError(
                f"{what} needs a StateSpace or parts with variances, and neither t nor robust."
            )
        return self._cached_disturbances

    @cached_property
    def _cached_disturbances(self) -> Disturbances:
        return Disturbances(self._series, self.model)

    def _index(self, reading: int) -> int:
        count = len(self._series.y)
        return checks.count(reading, "reading", count - 1, least=-count) % count


def smooth(
    model: Model | str | None,
    y: ArrayLike,
    t: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    robust: bool | None = None,
    lag: int | None = None,
) -> Smoothed:
    """As `filter`, and each state given all the readings, or only `lag` more of them."""
    lag = None if lag is None else checks.count(lag, "lag", 10**12, least=0)
    return Smoothed(Series(model, y, t, x, robust), lag)
