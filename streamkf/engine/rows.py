"""The rows of a batch: an array with a column for each field of BatchRow in native/batch.hpp."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamkf.kernel._native import BATCH_LAYOUT, OUTPUTS, STATUSES
from streamkf.models.checks import Array
from streamkf.storage.layout import Layout

Rows: TypeAlias = NDArray[np.void]

_COLUMNS = [each for name, _ in BATCH_LAYOUT for each in (OUTPUTS if name == "outputs" else [name])]
OUTPUT_COLUMNS = Layout(BATCH_LAYOUT).places["outputs"]
_MISSING = STATUSES.index("missing")  # A reading with any later status was refused.


def row_type(inputs: int, foreseen: int, states: int = 0) -> np.dtype[np.void]:
    """With room for so many inputs, figures of a Foresight, and published states."""
    names = [*_COLUMNS, *(f"input {number}" for number in range(inputs))]
    names += (column for number in range(states) for column in state_columns(number))
    names += (f"foreseen {number}" for number in range(-foreseen, 0))
    return np.dtype([(name, np.float64) for name in names])


def state_columns(number: int) -> tuple[str, str]:
    """The names of those for a published state's mean and its standard deviation."""
    return f"state mean {number}", f"state sd {number}"


def has_states(rows: Rows) -> bool:
    return state_columns(0)[0] in (rows.dtype.fields or ())


def stored_layout(kind: np.dtype[np.void]) -> Layout:
    return Layout((name, 1) for name in kind.names or ())


def numbers_of(rows: Rows) -> Array:
    """The same memory, as the compiled stages take it."""
    return rows.view(np.float64)


def inputs_of(rows: Rows) -> Array:
    return numbers_of(rows).reshape(len(rows), -1)[:, len(_COLUMNS) :]


def foreseen_of(rows: Rows, place: int, size: int) -> list[float]:
    figures: list[float] = numbers_of(rows[place : place + 1])[-size:].tolist()
    return figures


def is_taken(rows: Rows) -> NDArray[np.bool_]:
    """Whether each reading moved its stream on, as opposed to being refused."""
    return rows["status"] <= _MISSING


def joined(parts: Sequence[Rows], kind: np.dtype[np.void]) -> Rows:
    """As np.concatenate would, which takes long over the names of the columns."""
    return np.frombuffer(bytearray().join(part.data for part in parts), kind)
