"""The interface of the filters that are stepped in Python."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from streamkf.filters.stepped.paths import Leg
from streamkf.kernel._native import OUTPUTS
from streamkf.models.checks import Array
from streamkf.models.functions import Function

MEAN, SD, FORECAST, FORECAST_SD, LOWER, UPPER, NOISE, DOF, INTERVAL = map(
    OUTPUTS.index, "mean sd forecast forecast_sd lower upper noise dof interval".split()
)
# As kernel/step/spec.hpp says, these take the place of two outputs that only Gaussian models have.
SCORE, PULL = OUTPUTS.index("expected"), OUTPUTS.index("quantisation_step")
Inputs = tuple[Array, ...]  # Empty, or the reading's x.


class StepError(Exception):
    """The refusal of a reading. The text says why."""


class NotFiniteError(StepError, OverflowError):
    """The refusal of a step whose result is NaN or infinite."""

    def __init__(self) -> None:
        super().__init__("the model gave NaN or infinity. Return finite numbers.")


class Steps(ABC):
    """The arithmetic of one kind of filter, on a belief that is a flat array."""

    @abstractmethod
    def initial(self) -> Array:
        """A new stream's belief."""

    @abstractmethod
    def step(
        self, belief: Array, seconds: float, steps: float, y: Array, x: Inputs, outputs: Array
    ) -> float:
        """Change `belief`, fill in `outputs` and return the log-likelihood. NaN in y is missing."""

    @abstractmethod
    def moments(self, belief: Array) -> tuple[Array, Array]:
        """The state's mean and covariance."""

    def legs(self, belief: Array, seconds: float, x: Inputs) -> Iterator[Leg] | None:
        """The path from `belief`, in intervals of `seconds`. None if one step covers any time."""
        return None

    def set_tail(self, tail: float) -> None:
        """Leave this chance beyond each end of an interval, if that is not a Student t's."""
        raise NotImplementedError

    def with_time_stamps(self) -> Self:
        """The steps for a stream that has them."""
        return self


def called(function: Function, name: str, shape: tuple[int, ...], *arguments: Any) -> Array:
    array = np.asarray(function(*arguments), np.float64)
    return array if array.shape == shape else checked_result(array, name, shape)


def checked_result(returned: Any, name: str, shape: tuple[int, ...]) -> Array:
    """What a user's function returned, in this shape. Only axes of length 1 may differ."""
    array = np.asarray(returned, np.float64)
    if array.shape == shape:
        return array
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise StepError(f"{name} returned the shape {array.shape}. Return {shape}.")
    return array.reshape(shape)
