"""What all models share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from streamkf.kernel._native import Program

WARMUP_READINGS = 20
# While a stream is young, a forecast variance this many times the noise means "not known yet".
VAGUE_VARIANCE = 1e6


class Model(ABC):
    """The base of every model. `repr(model)` is the expression that builds it."""

    # What one reading consists of.
    _series = 1
    _regressors = 0
    _needs_time = False

    @abstractmethod
    def _program(self) -> Program: ...

    @abstractmethod
    def _arguments(self) -> Mapping[str, object]:
        """The constructor's arguments. An empty name is positional, and None is left out."""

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


def _spell(value: object) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)
