"""Checks of a model's arguments. Each error names the argument and what was expected."""

import math
import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.errors import ConfigError
from streamkf.models.durations import parse_duration

Array = NDArray[np.float64]


def number(value: object, name: str, least: float, most: float, expected: str) -> float:
    """A real number within bounds. An int stays one, so that it is spelt as it was given."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        plain = int(value) if isinstance(value, numbers.Integral) else float(value)
        if least <= plain <= most:
            return plain
    raise ConfigError(f"{name} is {value!r}. Give {expected}.")


def positive(value: object, name: str) -> float:
    return number(value, name, math.ulp(0), 1e300, "a finite number above zero")


def count(value: object, name: str, most: int, least: int = 1) -> int:
    expected = f"a whole number from {least} to {most}"
    checked = number(value, name, least, most, expected)
    if checked != int(checked):
        raise ConfigError(f"{name} is {value!r}. Give {expected}.")
    return int(checked)


def duration(value: object, name: str) -> tuple[str | float, float]:
    """A length of time as it is spelt, and in seconds."""
    if isinstance(value, str):
        return value, parse_duration(value, name)
    seconds = number(value, name, 1e-9, 1e300, 'a length of time such as "2h", or a number above 0')
    return seconds, seconds


def unmasked(value: Any) -> Any:
    """With NaN, or a missing date, wherever a NumPy mask hides an entry, also within lists."""
    masks = sys.modules.get("numpy.ma")
    if masks is None:
        return value
    if isinstance(value, masks.MaskedArray):
        if value.dtype.kind in "Mm":
            return value.filled(value.dtype.type("NaT"))
        return (value.astype(float) if value.dtype.kind in "biu" else value).filled(np.nan)
    nests = list, tuple, masks.MaskedArray
    if isinstance(value, list | tuple) and any(issubclass(t, nests) for t in set(map(type, value))):
        return [unmasked(item) for item in value]
    return value


def array(value: ArrayLike, name: str) -> Array:
    """A private, read-only copy with finite entries."""
    try:
        result = np.array(unmasked(value), dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ConfigError(f"{name} must be numbers, in rows of equal length.") from None
    if not np.isfinite(result).all():
        raise ConfigError(
            f"{name} has an entry that is masked, NaN or infinite. Give finite numbers."
        )
    result.flags.writeable = False
    return result


def shaped(value: ArrayLike, name: str, shape: tuple[int, ...], meaning: str) -> Array:
    """An array of one shape. Axes of length 1 may be left out."""
    result = array(value, name)
    if result.ndim <= len(shape) and result.squeeze().shape == tuple(n for n in shape if n != 1):
        return result.reshape(shape)
    raise ConfigError(f"{name} has shape {result.shape}. Expected {shape}: {meaning}.")


def matrices(value: ArrayLike, name: str, shape: tuple[int, int], meaning: str) -> Array:
    """One matrix, or one for each step along a first axis."""
    result = array(value, name)
    if result.ndim < 3:
        return shaped(result, name, shape, meaning)
    if result.shape[1:] == shape:
        return result
    expected = f"(steps, {shape[0]}, {shape[1]})"
    raise ConfigError(f"{name} has shape {result.shape}. Expected {expected}: {meaning}.")
