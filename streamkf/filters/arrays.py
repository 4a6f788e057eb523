"""Numbers as people give them, as plain arrays in which whatever is missing or masked is NaN."""

import contextlib
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.models.checks import Array, unmasked


def is_pandas(value: object) -> bool:
    """Whether it is a Series or a DataFrame. pandas is not loaded to find that out."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def index_of(value: Any) -> Any:
    """That of a Series or a DataFrame, and otherwise None."""
    return value.index if is_pandas(value) else None


def floats(values: ArrayLike, name: str) -> Array:
    """A length of time, such as a wait, is its seconds."""
    if is_pandas(values) and np.ndim(values) == 2:
        values = _without_times(values, name)
    try:
        array = _of_pandas(values) if is_pandas(values) else np.asarray(unmasked(values))
        if array.dtype.kind in "Mm":
            return seconds_in(array)
        if array.dtype.kind == "O":
            array = _without_pandas_missing(array)
        if array.dtype.kind in "biufO":
            return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be numbers, not {str(values)[:60]!r}.")


def seconds_in(array: NDArray[Any]) -> Array:
    """Of NumPy's lengths of time, or since 1970 of its dates."""
    if array.dtype.kind == "M":
        array = array - np.datetime64(0, "s")
    elif np.datetime_data(array.dtype)[0] in "YM":
        array = array.astype("m8[s]")  # A month or a year of the average length.
    return np.asarray(array / np.timedelta64(1, "s"))


def checked_shape(array: Array, name: str, shape: tuple[int, ...]) -> Array:
    """Check that an array has this shape, but for a last axis of length 1."""
    if shape not in (array.shape, (*array.shape, 1)) and array.shape != (*shape, 1):
        raise ValueError(f"{name} has shape {array.shape}. Expected {shape or 'one number'}.")
    return array


def for_each(array: Array, name: str, shape: tuple[int, ...]) -> Array:
    """One number for each reading, given that or one for all."""
    return np.full(shape, array) if array.ndim == 0 else checked_shape(array, name, shape)


def aligned(given: Any, name: str, index: Any, owner: str = "y") -> Any:
    """The rows of a Series or a DataFrame for the labels of `owner`'s index, if there is one.

    Rows are taken by position where the two indexes can't be compared: one is of another kind, or
    only numbers its rows.
    """
    if index is None or not is_pandas(given):
        return given
    given, index = _with_dates_as_periods(given, index)
    own = given.index
    if own.equals(index) or _kind_of(own) != _kind_of(index):
        return given
    if own.is_unique and (own.get_indexer(index) >= 0).all():
        return given.loc[index]
    if len(own) == len(index) and (_is_row_numbers(own) or _is_row_numbers(index)):
        return given
    lacking = index[~index.isin(own)]
    fault = f"has no row for {lacking[0]}" if len(lacking) else "has a label twice"
    raise ValueError(
        f"{name}'s index is not that of {owner}, and {fault}. To match rows by label, give it a "
        f"row for each, as with {name}.reindex(...). To match them by position, pass "
        f"{name}.to_numpy()."
    )


def in_order(x: Any, names: Sequence[str]) -> Any:
    """The columns of a DataFrame, or the entries of one of its rows, that have these names.

    Whatever lacks one of the names is left as it is, to be taken by position.
    """
    if not names or not is_pandas(x) or len(set(names)) < len(names):
        return x
    return x[list(names)] if set(names) <= set(x.keys()) else x


def _with_dates_as_periods(given: Any, index: Any) -> tuple[Any, Any]:
    """Where one index has periods and the other has dates, each date stands for its period."""

    def like(labels: Any, other: Any) -> Any:
        if labels.dtype.kind == "M" and other.inferred_type == "period":
            return labels.tz_localize(None).to_period(other.freq)
        return labels

    own = like(given.index, index)
    return given if own is given.index else given.set_axis(own), like(index, given.index)


def _kind_of(index: Any) -> object:
    kind = "i" if index.dtype.kind in "iuf" else index.dtype.kind
    return kind, index.nlevels, hasattr(index, "to_timestamp")


def _is_row_numbers(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _without_times(frame: Any, name: str) -> Any:
    """A DataFrame with its times in seconds. pandas would give them in its own unit."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    if "M" in kinds and set(kinds) != {"M"}:
        column = frame.columns[kinds.index("M")]
        raise TypeError(
            f"{name} must be numbers, and its column {column!r} has dates. Make that its index, as "
            f"with {name}.set_index({column!r})."
        )
    if not {"M", "m"} & set(kinds):
        return frame
    return np.column_stack([floats(column, name) for _, column in frame.items()])


def _of_pandas(values: Any) -> NDArray[Any]:
    """pandas has its own missing value, which would make NumPy see slow objects."""
    if values.ndim == 2 or values.dtype.kind in "biuf":
        with contextlib.suppress(TypeError, ValueError):
            return np.asarray(values.to_numpy(float, na_value=np.nan))
    return np.asarray(values)


def _without_pandas_missing(array: NDArray[Any]) -> NDArray[Any]:
    pandas = sys.modules.get("pandas")
    return array if pandas is None else np.where(pandas.isna(array), np.nan, array)
