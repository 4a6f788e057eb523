"""How large an error must be to deserve an alert."""

import math
from functools import lru_cache
from statistics import NormalDist

_TAIL = 0.005  # The share of errors beyond the quantile that is tracked.
_GAUSSIAN_QUANTILE = -NormalDist().inv_cdf(_TAIL / 2)
_CHANCE = 1.1  # On Gaussian noise, the tracked quantile wanders about this far.
_UP, _DOWN = math.exp(0.07 * (1 - _TAIL)), math.exp(-0.07 * _TAIL)


def gaussian_limit(interval_seconds: float, seconds_between_alarms: float) -> float:
    """The limit, in standard deviations, at which a kind uses a quarter of the false alarms.

    Two kinds then use half, which leaves a margin for a spread that is itself estimated.
    """
    return _limit(round(2 * math.log2(min(interval_seconds / seconds_between_alarms, 0.05))))


@lru_cache(maxsize=512)
def _limit(half_octaves: int) -> float:
    return -NormalDist().inv_cdf(2 ** (half_octaves / 2) / 8)


class Threshold:
    """Learns the spread and the tail of one statistic, whose unit is the forecast's scale."""

    __slots__ = ("_beyond", "_count", "_least_square", "_square", "_tail")

    def __init__(self, least_spread: float) -> None:
        self._least_square = least_spread**2  # What white noise would give.
        self._square = min(1.5 * self._least_square, 1.0)
        self._count = 10
        self._tail = 1.0  # The tracked quantile, over a Gaussian's.
        self._beyond = False

    def at(self, gaussian: float) -> float:
        """The size that is as rare for this stream as `gaussian` is for a standard normal.

        A heavy tail strays further from the Gaussian the further out one goes. The cube carries
        the excess out to the rarity of an alert, about as Student's t with 4 degrees does.
        """
        excess = self._tail / _CHANCE if self._tail > _CHANCE else 1.0
        return gaussian * math.sqrt(self._square) * excess * excess * excess

    def learn(self, size: float) -> None:
        quantile = _GAUSSIAN_QUANTILE * self._tail * math.sqrt(self._square)
        beyond = size > quantile
        if beyond:
            size = quantile
            if not self._beyond:  # One event may span several readings, and counts once.
                self._tail *= _UP
        elif self._tail > 0.9:
            self._tail *= _DOWN
        self._beyond = beyond
        self._count += self._count < 300
        square = self._square + (size * size - self._square) / self._count
        self._square = square if square > self._least_square else self._least_square
