"""Autoregressive moving averages, as a part of a sum."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.models import checks, systems
from streamkf.models.checks import Array
from streamkf.models.sums import Part, Piece


class ARMA(Part):
    """An ARMA process: w[t] = ar[0] w[t-1] + ... + u[t] + ma[0] u[t-1] + ...

    u has this `variance`, and w starts stationary. With `differences`, the signal is w summed that
    many times from a diffuse start, which makes it an ARIMA.
    """

    _name, _has_variance = "arma", True

    def __init__(
        self, ar: ArrayLike = (), ma: ArrayLike = (), *, variance: float = 1.0, differences: int = 0
    ) -> None:
        self.ar, self.ma = _coefficients(ar, "ar"), _coefficients(ma, "ma")
        self.variance = checks.positive(variance, "ARMA's variance")
        self._differences = checks.count(differences, "ARMA's differences", 5, least=0)
        size = max(len(self.ar), len(self.ma) + 1)
        self._design = [1.0] * (self._differences + 1) + [0.0] * (size - 1)
        self._own = np.eye(size, k=1)
        self._own[: len(self.ar), 0] = self.ar
        if np.abs(np.linalg.eigvals(self._own)).max() > systems.LARGEST_ROOT:
            raise ConfigError(
                f"ARMA's ar is {self.ar.tolist()}, which is not stationary. "
                "Give smaller coefficients, and use differences=1 for a unit root."
            )

    def _arguments(self) -> Mapping[str, object]:
        return {
            "ar": self.ar if self.ar.size else None,
            "ma": self.ma if self.ma.size else None,
            "variance": self.variance,
            "differences": self._differences or None,
        }

    def _piece(self) -> Piece:
        """The first states are the last reading and its differences."""
        size, sums = len(self._design), self._differences
        transition, selection = np.zeros((size, size)), np.zeros((size, 1))
        transition[:sums, : sums + 1] = np.triu(np.ones((sums, sums + 1)))
        transition[sums:, sums:] = self._own
        selection[sums : sums + len(self.ma) + 1, 0] = [1, *self.ma]
        cov, loading = np.zeros((size, size)), selection[sums:]
        cov[sums:, sums:] = systems.stationary_cov(self._own, self.variance * loading @ loading.T)
        return Piece(
            design=np.array(self._design),
            transition=transition,
            selection=selection,
            state_cov=np.array([[self.variance]]),
            initial_mean=np.zeros(size),
            initial_cov=cov,
            diffuse=(np.arange(size) < sums).astype(float),
        )


def _coefficients(values: ArrayLike, name: str) -> Array:
    array = np.atleast_1d(checks.array(values, f"ARMA's {name}"))
    if array.ndim > 1:
        raise ConfigError(f"ARMA's {name} has shape {array.shape}. Give a list of coefficients.")
    return array
