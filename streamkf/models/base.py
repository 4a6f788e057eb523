"""The base classes of the models."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from streamkf.kernel._native import ModelData
from streamkf.models.checks import Array
from streamkf.models.functions import name_of

WARMUP_READINGS = 20  # Before it judges any. By then the noise's sd is known to about a sixth.
# While a stream is young, a forecast variance this many times the noise means "not known yet".
VAGUE_VARIANCE = 1e6


class BareLength(NamedTuple):
    """A period or a half-life that is written as a number, so in steps or in seconds."""

    part: str
    argument: str
    number: float
    is_always_steps: bool


class Model(ABC):
    """The base of every model. `repr(model)` is the expression that builds it."""

    # What one reading consists of.
    _series = 1
    _regressors = 0
    _needs_time = False
    _length = 0  # The steps that its matrices cover, if they change with time.
    _lags = 0
    _window = 0
    _scored = False  # It is not linear and Gaussian, so its readings are judged by their scores.
    _has_t_forecasts = False  # Though it is scored, they are Student t or normal.
    _support = ""  # What a reading must be, if not any number.
    _has_state = True
    _has_smoother = True

    @abstractmethod
    def _kernel_data(self) -> ModelData: ...

    @abstractmethod
    def _arguments(self) -> Mapping[str, object]:
        """The constructor's arguments. An empty name is positional, and None is left out."""

    def _has_variances(self) -> bool:
        """As opposed to discounts, or the default model's own weights."""
        return False

    def _takes_whole_steps(self) -> bool:
        """As opposed to moving on by any length of time."""
        return False

    def _bare_lengths(self) -> list[BareLength]:
        return []

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        """Empty if it has no single state. `inputs` are the names of the entries of x, if known."""
        return []

    def _parts(self) -> dict[str, slice]:
        """The states of each part of a sum."""
        return {}

    def _rates(self, states: Array) -> Array:
        """The signal's change per second, for each row of states."""
        return np.full(len(states), np.nan)

    def _estimates(
        self, states: Array, signal: Array, sd: Array, x: Array | None
    ) -> tuple[Array, Array, Array]:
        """The mean, sd and rate on the data's scale, for each row of smoothed states."""
        return signal, sd, self._rates(states)

    def _replace(self, **changes: object) -> Self:
        arguments: dict[str, Any] = {**self._arguments(), **changes}
        first = [arguments.pop("")] if "" in arguments else []
        return type(self)(*first, **{k: v for k, v in arguments.items() if v is not None})

    def __repr__(self) -> str:
        spelt = [
            (f"{name}=" if name else "") + _spell(value)
            for name, value in self._arguments().items()
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(spelt)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


class Stepped(Model):
    """A model whose filter runs in Python, from filters/stepped."""

    _scored, _has_smoother = True, False
    _states: int

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        return numbered("state", self._states) if self._has_state else []

    def _kernel_data(self) -> ModelData:
        raise NotImplementedError("The kernel runs no part of this model by itself.")


def numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}_{number}" for number in range(count)]


def _spell(value: object) -> str:
    if callable(value):
        value = name_of(value)
    if isinstance(value, str):
        return f'"{value}"'
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)
