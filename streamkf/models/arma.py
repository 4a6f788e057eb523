"""Autoregressive moving averages, as a part of a sum."""

import numbers
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.models import checks, systems
from streamkf.models.checks import Array
from streamkf.models.sums import MOST_STATES, Part, Piece


class ARMA(Part):
    """An ARMA process: w[t] = ar[0] w[t-1] + ... + u[t] + ma[0] u[t-1] + ...

    `ar` and `ma` are coefficients, not orders. u has this `variance`, and w starts stationary. With
    `differences`, the signal is w summed that many times from a diffuse start, which makes it an
    ARIMA. The seasonal arguments do the same at lags of `period` steps, and their polynomials
    multiply the others.
    """

    _name, _has_variance, _can_be_noise = "arma", True, True

    def __init__(
        self,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
        *,
        variance: float = 1.0,
        differences: int = 0,
        period: int | None = None,
        seasonal_ar: ArrayLike = (),
        seasonal_ma: ArrayLike = (),
        seasonal_differences: int = 0,
    ) -> None:
        given = {"ar": ar, "ma": ma, "seasonal_ar": seasonal_ar, "seasonal_ma": seasonal_ma}
        self.ar, self.ma, self.seasonal_ar, self.seasonal_ma = (
            _coefficients(values, name) for name, values in given.items()
        )
        self.variance = checks.positive(variance, "ARMA's variance")
        self._differences = checks.count(differences, "ARMA's differences", 5, least=0)
        self._seasonal_differences = checks.count(
            seasonal_differences, "ARMA's seasonal_differences", 2, least=0
        )
        self._period = period = self._checked_period(period)
        _require_stationary(self.ar, "ar", "differences")
        _require_stationary(self.seasonal_ar, "seasonal_ar", "seasonal_differences")
        # The polynomials in the lag, multiplied out, each with its leading 1.
        self._ar_terms = _product(-self.ar, -self.seasonal_ar, period)
        self._ma_terms = _product(self.ma, self.seasonal_ma, period)
        size = max(len(self._ar_terms) - 1, len(self._ma_terms))
        oldest = [0.0] * (period - 1) + [1.0]
        sums = [1.0] * self._differences + oldest * self._seasonal_differences
        self._sums, self._design = len(sums), [*sums, 1.0] + [0.0] * (size - 1)
        _warn_of_orders(given)

    def _checked_period(self, period: object) -> int:
        """0 if nothing is seasonal."""
        is_seasonal = self.seasonal_ar.size or self.seasonal_ma.size or self._seasonal_differences
        if period is None and not is_seasonal:
            return 0
        if period is None or isinstance(period, str):
            raise ConfigError(
                "A seasonal ARMA moves in whole steps. Give its period as a number of them, such "
                "as period=12."
            )
        if not is_seasonal:
            raise ConfigError(
                "ARMA has a period and nothing seasonal. Give seasonal_ar, seasonal_ma or "
                "seasonal_differences, or drop period."
            )
        return checks.count(period, "ARMA's period", MOST_STATES, least=2)

    def _arguments(self) -> Mapping[str, object]:
        return {
            "ar": self.ar if self.ar.size else None,
            "ma": self.ma if self.ma.size else None,
            "variance": self.variance,
            "differences": self._differences or None,
            "period": self._period or None,
            "seasonal_ar": self.seasonal_ar if self.seasonal_ar.size else None,
            "seasonal_ma": self.seasonal_ma if self.seasonal_ma.size else None,
            "seasonal_differences": self._seasonal_differences or None,
        }

    def _lengths(self) -> Mapping[str, float | None]:
        return {"period": self._period or None}

    def _piece(self) -> Piece:
        """The states are the last reading and its differences, then the last period's values for
        each seasonal difference, newest first, and then w and what is owed to its later values."""
        size, sums, design = len(self._design), self._sums, np.array(self._design)
        transition = np.zeros((size, size))
        transition[:sums, :sums] = np.eye(sums, k=-1)
        seasonal = range(self._differences, sums, self._period or 1)
        for first in (*range(self._differences), *seasonal):
            # A sum's next value is its own old one, plus the old one of each sum within it, plus w.
            transition[first] = design * (np.arange(size) >= first)
        own = np.eye(size - sums, k=1)
        own[: len(self._ar_terms) - 1, 0] -= self._ar_terms[1:]
        transition[sums:, sums:] = own
        selection = np.zeros((size, 1))
        selection[sums : sums + len(self._ma_terms), 0] = self._ma_terms
        cov, loading = np.zeros((size, size)), selection[sums:]
        cov[sums:, sums:] = systems.stationary_cov(own, self.variance * loading @ loading.T)
        return Piece(
            design=design,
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


def _product(plain: Array, seasonal: Array, period: int) -> Array:
    """The terms of (1 + plain[0] L + ...) (1 + seasonal[0] L^period + ...)."""
    terms = np.concatenate([[1.0], plain])
    if not seasonal.size:
        return terms
    spaced = np.zeros(len(seasonal) * period + 1)
    spaced[::period] = [1.0, *seasonal]
    return np.convolve(terms, spaced)


def _require_stationary(coefficients: Array, name: str, differences: str) -> None:
    if np.abs(coefficients).sum() < systems.LARGEST_ROOT ** len(coefficients):
        return  # That is enough, and much quicker to tell.
    companion = np.eye(len(coefficients), k=1)
    companion[:, :1] = coefficients[:, None]
    if np.abs(np.linalg.eigvals(companion)).max() > systems.LARGEST_ROOT:
        is_whole = (coefficients == coefficients.round()).all()
        orders = f" These are coefficients: for an order of 2, give {name}=[0, 0] and fit it."
        raise ConfigError(
            f"ARMA's {name} is {coefficients.tolist()}, which is not stationary. Give smaller "
            f"coefficients, and use {differences}=1 for a unit root.{orders if is_whole else ''}"
        )


def _warn_of_orders(given: Mapping[str, ArrayLike]) -> None:
    """Bare whole numbers are how other libraries take orders. A 0 beside a coefficient is none."""
    used = {name: value for name, value in given.items() if np.size(value)}
    whole = {name: int(v) for name, v in used.items() if isinstance(v, numbers.Integral)}
    if not whole or not all(0 <= order <= MOST_STATES for order in whole.values()):
        return
    if any(whole.values()) or len(whole) == len(used):
        written = ", ".join(f"{name}={value}" for name, value in whole.items())
        as_orders = ", ".join(f"{name}={[0] * order}" for name, order in whole.items())
        as_values = ", ".join(f"{name}={[value]}" for name, value in whole.items())
        warnings.warn(
            f"ARMA takes {written} as coefficients, not as orders. For those orders write "
            f"ARMA({as_orders}, ...) and fit it. For those coefficients write "
            f"ARMA({as_values}, ...).",
            stacklevel=3,
        )
