"""Cubic smoothing splines, as a model."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import Family, ModelData
from streamkf.models import checks
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.statespace import StateSpace


class Spline(Model):
    """A cubic smoothing spline. Smoothing it gives the curves f that minimise

        sum of (y - f(t))' inverse(obs_cov) (y - f(t))  +  sum of penalty * integral of f''(t)^2.

    Times may be irregular. With a `penalty` for each of several series it is a vector spline. The
    states are each series' level and slope.
    """

    def __init__(self, penalty: ArrayLike = 1.0, obs_cov: ArrayLike | None = None) -> None:
        self.penalty = checks.array(penalty, "penalty")
        if self.penalty.ndim > 1 or not self.penalty.size or self.penalty.min() <= 0:
            raise ConfigError("penalty must be a number above zero, or one for each series.")
        self._series = series = self.penalty.size
        if obs_cov is not None and np.shape(obs_cov)[-1:] not in ((), (series,)):
            raise ConfigError(
                f"Spline's obs_cov has shape {np.shape(obs_cov)}, and its penalty is for {series} "
                "series. Give a penalty for each series, and a row and a column of obs_cov."
            )
        # The kernel reads each slope's variance from state_cov, and makes the transitions itself.
        self._compiled = StateSpace(
            design=np.kron(np.eye(series), [1, 0]),
            obs_cov=np.eye(series) if obs_cov is None else obs_cov,
            transition=np.eye(2 * series),
            state_cov=np.diag(np.kron(1 / self.penalty.ravel(), [0, 1])),
        )
        if self._compiled._length:
            raise ConfigError("Spline's obs_cov must be one matrix, for all times.")
        self.obs_cov = self._compiled.obs_cov

    def _arguments(self) -> Mapping[str, object]:
        return {"penalty": self.penalty, "obs_cov": self.obs_cov}

    def _has_variances(self) -> bool:
        return True

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        ends = [f"_{number}" for number in range(self._series)] if self._series > 1 else [""]
        return [name + end for end in ends for name in ("level", "slope")]

    def _rates(self, states: Array) -> Array:
        return states[:, 1::2]

    def _kernel_data(self) -> ModelData:
        return self._compiled._matrices().kernel_data(Family.SPLINE)
