"""Covariance matrices to and from the kernel's U D U' form."""

from collections.abc import Sequence

import numpy as np

from streamkf.errors import ConfigError
from streamkf.models.checks import Array


def factorise(cov: Array, name: str) -> list[float]:
    """D, then U packed by columns. Every tolerance is relative to the states' own variances."""
    size = len(cov)
    variances = np.diag(cov)
    scale = np.sqrt(np.abs(variances))
    margin = 1e-9 * np.outer(scale, scale)
    if (np.abs(cov - cov.T) > margin).any():
        raise ConfigError(f"{name} is not symmetric. Give a covariance matrix.")
    rest, upper, diagonal = (cov + cov.T) / 2, np.eye(size), np.zeros(size)
    for j in reversed(range(size)):
        if rest[j, j] > 4 * size * np.finfo(float).eps * abs(variances[j]):
            diagonal[j] = rest[j, j]
            upper[:j, j] = rest[:j, j] / rest[j, j]
            rest[:j, :j] -= np.outer(upper[:j, j], rest[:j, j])
    if (np.abs((upper * diagonal) @ upper.T - cov) > 100 * margin).any():
        raise ConfigError(
            f"{name} is not positive semidefinite. Give a covariance matrix: no variance below "
            "zero, and no correlation beyond 1."
        )
    return [*diagonal.tolist(), *upper.T[np.tril_indices(size, -1)].tolist()]


def expand(factor: Sequence[float], size: int) -> Array:
    """The covariance that `factorise` would turn into `factor`."""
    upper = np.eye(size)
    upper.T[np.tril_indices(size, -1)] = factor[size : size * (size + 1) // 2]
    return np.asarray((upper * factor[:size]) @ upper.T)
