"""A generalised model's states in coordinates that don't depend on its inputs' units or origins."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamkf.models.checks import Array
from streamkf.models.sums import Piece

_PRIOR_VARIANCE = 25.0  # Of each such coordinate: vague, at a factor of 150 for each sd.
_DEPENDENT = 1e-12  # Of the largest singular value. Below it, inputs only repeat each other.


class Standardised:
    """The state is `basis` times the new one, in which a step of 1 moves the signal by about 1.

    That holds for the unknown states, whose variance in `defaults` is infinite. Their effects on
    the signal are made orthogonal, and their prior is vague about a constant signal of `centre`.
    This is Zellner's g-prior. It is proper even where inputs separate the readings.
    """

    def __init__(
        self, piece: Piece, defaults: Array, design: Array, seen: NDArray[np.bool_], centre: float
    ) -> None:
        size, unknown = len(defaults), np.isinf(defaults)
        self.basis, self._inverse = np.eye(size), np.eye(size)
        self._mean = piece.initial_mean.copy()
        self._variances = np.where(unknown, _PRIOR_VARIANCE, defaults)
        if unknown.any():
            loadings = _carried(piece.transition, np.eye(size)[:, unknown], len(design))
            effects = np.einsum("tn,tnk->tk", design, loadings)[seen]
            square = np.ix_(unknown, unknown)
            self.basis[square], self._inverse[square] = _whitening(effects)
            self._mean[unknown] = centre * (effects @ self.basis[square]).mean(axis=0)
        self.rough = _carried(self.system(piece)["transition"], self._mean, len(design))

    def system(self, piece: Piece) -> dict[str, Any]:
        """StateSpace's arguments. A state that never changes is kept from any rounding."""
        eye = np.eye(len(self.basis))
        return {
            "transition": eye + self._inverse @ ((piece.transition - eye) @ self.basis),
            "selection": self._inverse @ piece.selection,
            "state_cov": piece.state_cov,
            "initial_mean": self._mean,
            "initial_cov": piece.initial_cov + np.diag(self._variances),
        }


def _carried(transition: Array, start: Array, count: int) -> Array:
    """Where a start is at each step, with no noise."""
    steps = [start]
    while len(steps) < count:
        steps.append(transition @ steps[-1])
    return np.array(steps)


def _whitening(columns: Array) -> tuple[Array, Array]:
    """A matrix that makes these orthogonal, each with a mean square of 1, and its inverse."""
    scales = np.sqrt(np.square(columns).mean(axis=0))
    scales[scales == 0] = 1
    scaled = columns / scales / np.sqrt(len(columns))
    padded = np.vstack([scaled, np.zeros((len(scales), len(scales)))])  # Never fewer rows.
    _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
    sizes[sizes <= _DEPENDENT * sizes[0]] = 1
    return axes.T / sizes / scales[:, None], sizes[:, None] * axes * scales
