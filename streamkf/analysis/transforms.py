"""Each kind of free argument, on a scale where every value within the bounds is valid."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.errors import ConfigError
from streamkf.models.checks import Array
from streamkf.models.durations import parse_duration, spell_duration

_LOG_BOUNDS = (-600, 600)  # Of a variance. exp overflows above 709.
_LEAST_EIGENVALUE = 1e-12  # Below it a correlation matrix is singular but for rounding.
_NEAR_ONE = 0.99  # The start of a partial autocorrelation that was given as 1 or more.
_ARCTANH_BOUNDS = (-7, 7)  # They keep it 2e-6 short of 1, and so the model stationary.
_LOGIT_BOUNDS = (-13, 13)  # The same for a damping or a frequency.
_DECAY_BOUNDS = (1e-6, 4)  # For each step: discounts from 0.999999 down to 0.02.
_HALF_LIFE_REACH = 9  # In its log: a factor of 8,000 each way from the start.
# Where other starts are tried, each on the scale of its search.
_USUAL_PARTIALS = (-1.8, 1.8)  # Up to 0.95 in size.
_USUAL_CORRELATIONS = (-1.0, 1.0)  # Up to 0.76 in size.
_USUAL_DAMPINGS = (0.5, 3.5)  # From 0.62 to 0.97.
_USUAL_FREQUENCIES = (-4.0, 0.5)  # Periods from 3 to 110 steps.
_USUAL_DECAYS = (-6.0, -1.0)  # Discounts from 0.7 to 0.998.
_USUAL_HALF_LIFE_REACH = 4


class Kind(IntEnum):
    """What an entry of the vector stands for."""

    VARIANCE = 0  # The log of one, or of its inverse.
    COEFFICIENT = 1  # One with a limited range, of which 0 is an ordinary value.
    MEMORY = 2  # A damping, a discount or a half-life.
    FREQUENCY = 3
    PLAIN = 4  # Any number, in units of its start. Nothing is known of its size.


class Parameter(NamedTuple):
    """A free argument of a model, as a run of entries in the vector.

    `power`, `bounds` and `kind` hold for all its entries, or have a row for each.
    """

    start: Array
    decode: Callable[[Array], object]
    # For each entry: 1 for the log of a variance, -1 for that of its inverse, and else 0.
    power: Array | float = 0.0
    bounds: ArrayLike = (-math.inf, math.inf)
    kind: ArrayLike = Kind.PLAIN
    usual: tuple[float, float] = (-1.0, 1.0)  # For the kinds that have a limited range.
    # Where in the argument each entry's number stands. By default they fill it in order.
    places: list[tuple[int, ...]] | None = None

    def numbers(self, point: Array) -> dict[tuple[int, ...], float]:
        """The argument's free numbers by their places. A length of time is in seconds."""
        value = self.decode(point)
        array = np.asarray(parse_duration(value, "half_life") if isinstance(value, str) else value)
        return {place: float(array[place]) for place in self.places or np.ndindex(array.shape)}


def variances(values: Array) -> Parameter:
    def decode(logs: Array) -> object:
        result = np.zeros(values.shape)
        result[values > 0] = np.exp(logs)
        return result if values.ndim else float(result)

    start = np.clip(np.log(values[values > 0]), *_LOG_BOUNDS)
    return Parameter(start, decode, 1.0, _LOG_BOUNDS, Kind.VARIANCE, places=_places(values > 0))


def _places(chosen: NDArray[np.bool_]) -> list[tuple[int, ...]]:
    return [tuple(place) for place in np.argwhere(chosen).tolist()]


def blocks(cov: Array, name: str) -> list[NDArray[np.intp]]:
    """The sets of variables that are correlated among themselves, and have a variance."""
    if cov.ndim == 1:
        return list(np.flatnonzero(cov)[:, None])
    linked = cov != 0
    while (linked @ linked).sum() > linked.sum():
        linked = linked @ linked
    found = [np.flatnonzero(row) for i, row in enumerate(linked) if row[i] and not row[:i].any()]
    for block in found:
        scale = np.sqrt(cov[block, block])
        correlation = cov[np.ix_(block, block)] / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] < _LEAST_EIGENVALUE:
            raise ConfigError(
                f"{name} has a correlation of 1, which can't be fitted. Expected a positive "
                "definite start: put a noise that several states share in selection."
            )
    return found


def covariance(cov: Array, name: str) -> Parameter:
    """Log variances, and then each block's correlations as the arcsinh of a unit triangle."""
    diagonal = variances(cov if cov.ndim == 1 else np.diag(cov))
    if cov.ndim == 1:
        return diagonal
    joined = [np.ix_(block, block) for block in blocks(cov, name) if len(block) > 1]
    lower, below = np.eye(len(cov)), np.zeros(cov.shape, bool)
    for square in joined:
        root = np.linalg.cholesky(cov[square])
        lower[square], below[square] = root / np.diag(root)[:, None], np.tri(len(root), k=-1)
    count = len(diagonal.start)

    def decode(point: Array) -> object:
        root = np.eye(len(cov))
        root[below] = np.sinh(point[count:])
        root *= (np.sqrt(diagonal.decode(point[:count])) / np.linalg.norm(root, axis=1))[:, None]  # type: ignore[call-overload]
        return root @ root.T

    start = np.concatenate([diagonal.start, np.clip(np.arcsinh(lower[below]), *_ARCTANH_BOUNDS)])
    is_variance = np.arange(len(start)) < count
    return Parameter(
        start,
        decode,
        power=is_variance.astype(float),
        bounds=np.where(is_variance[:, None], _LOG_BOUNDS, _ARCTANH_BOUNDS),
        kind=np.where(is_variance, Kind.VARIANCE, Kind.COEFFICIENT),
        usual=_USUAL_CORRELATIONS,
        places=_places(np.diag(np.diag(cov) > 0)) + _places(below),
    )


def entries(array: Array) -> Parameter:
    units = np.where(array != 0, np.abs(array), 1.0)
    return Parameter((array / units).ravel(), lambda point: point.reshape(array.shape) * units)


def stationary(coefficients: Array, sign: int) -> Parameter:
    """By partial autocorrelations, each within (-1, 1): Durbin and Levinson's recursion."""
    partial, rest = [], sign * coefficients
    while len(rest):
        last = rest[-1] if abs(rest[-1]) < 1 else math.copysign(_NEAR_ONE, rest[-1])
        partial.append(last)
        rest = (rest[:-1] + last * rest[:-1][::-1]) / (1 - last**2)

    def decode(point: Array) -> object:
        result = np.tanh(point)
        for order in range(1, len(result)):
            result[:order] -= result[order] * result[:order][::-1]
        return sign * result

    start = np.clip(np.arctanh(partial[::-1]), *_ARCTANH_BOUNDS)
    return Parameter(start, decode, 0.0, _ARCTANH_BOUNDS, Kind.COEFFICIENT, _USUAL_PARTIALS)


def damping(value: float) -> Parameter:
    """By its logit."""

    def decode(point: Array) -> object:
        return 1 / (1 + math.exp(-point[0]))

    start = np.clip([math.log(value / (1 - value))], *_LOGIT_BOUNDS)
    return Parameter(start, decode, 0.0, _LOGIT_BOUNDS, Kind.MEMORY, _USUAL_DAMPINGS)


def period(steps: float) -> Parameter:
    """By the logit of its frequency, as a share of the highest: once in two steps."""

    def decode(point: Array) -> object:
        return 2 + 2 * math.exp(-point[0])

    start = np.clip([math.log(2 / (steps - 2))], *_LOGIT_BOUNDS)
    return Parameter(start, decode, 0.0, _LOGIT_BOUNDS, Kind.FREQUENCY, _USUAL_FREQUENCIES)


def discount(decay: float) -> Parameter:
    def decode(point: Array) -> object:
        return math.exp(-math.exp(point[0]))

    bounds = math.log(_DECAY_BOUNDS[0]), math.log(_DECAY_BOUNDS[1])
    start = np.clip([math.log(decay)], *bounds)
    return Parameter(start, decode, 0.0, bounds, Kind.MEMORY, _USUAL_DECAYS)


def half_life(seconds: float, as_text: bool) -> Parameter:
    def decode(point: Array) -> object:
        return spell_duration(math.exp(point[0])) if as_text else math.exp(point[0])

    log = math.log(seconds)
    bounds = log - _HALF_LIFE_REACH, log + _HALF_LIFE_REACH
    usual = log - _USUAL_HALF_LIFE_REACH, log + _USUAL_HALF_LIFE_REACH
    return Parameter(np.array([log]), decode, 0.0, bounds, Kind.MEMORY, usual)
