"""Covariance matrices to and from the kernel's U D U' form."""

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel import _native
from streamkf.models.checks import Array

ROUNDING = 1e-13  # A relative size that is taken as zero: some hundreds of a double's last bit.
_FLAWS = {
    _native.Flaw.ASYMMETRIC: "is not symmetric. Give a covariance matrix.",
    _native.Flaw.INDEFINITE: "is not positive semidefinite. Give a covariance matrix: no variance "
    "below zero, and no correlation beyond 1.",
}


def factorise(cov: Array, name: str, selection: Array | None = None) -> Array:
    """D, then U packed by columns, of `cov` or `selection cov selection'`. Stacks give stacks."""
    steps, size = cov.shape[:-2], cov.shape[-1]
    if selection is not None:
        steps, size = steps or selection.shape[:-2], selection.shape[-2]
        selection = _stack(selection, steps)
    factors = np.empty((*steps, size * (size + 1) // 2))
    flaw, step = _native.factorise(_stack(cov, steps), selection, factors)
    if flaw in _FLAWS:
        which = f"{name}[{step}]" if cov.ndim > 2 else name
        raise ConfigError(f"{which} {_FLAWS[flaw]}")
    return factors


def _stack(matrix: Array, steps: tuple[int, ...]) -> Array:
    if steps and matrix.ndim == 2:
        matrix = np.broadcast_to(matrix, steps + matrix.shape)
    return np.ascontiguousarray(matrix if steps else matrix[None])


def unpack(factor: ArrayLike, size: int) -> tuple[Array, Array]:
    """U, and the diagonal of D."""
    factor = np.asarray(factor)
    upper = np.tile(np.eye(size), (*factor.shape[:-1], 1, 1))
    columns, rows = np.tril_indices(size, -1)
    upper[..., rows, columns] = factor[..., size : size * (size + 1) // 2]
    return upper, factor[..., :size]


def root_of(cov: Array, name: str) -> Array:
    """A square matrix L with L L' = `cov`, which may be singular."""
    upper, diagonal = unpack(factorise(cov, name), cov.shape[-1])
    return np.asarray(upper * np.sqrt(diagonal)[..., None, :])


def pseudo_inverse(cov: Array) -> Array:
    """A generalised inverse, whose idea of rank doesn't depend on the variables' units."""
    scale = np.sqrt(np.abs(np.diagonal(cov, axis1=-2, axis2=-1)))
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    units = inverse[..., :, None] * inverse[..., None, :]
    return np.asarray(np.linalg.pinv(cov * units, ROUNDING, hermitian=True) * units)
