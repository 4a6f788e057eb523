"""The signal as a sum of components."""

import math
from collections.abc import Iterator

import numpy as np

from streamkf.extras import require
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.sums import matrices_of

# A root that is repeated k times is computed only to the k-th root of the rounding.
_SAME_ROOT = 2e-3
_UNIT_ROOT = 1e-5  # Tighter, since the mean of a group of roots is much more exact than each.


def split(model: Model, states: Array, design: Array) -> dict[str, Array]:
    """`states` is readings by states, and each part is readings by series."""

    def signal(of: Array, within: slice = slice(None)) -> Array:
        return np.asarray((design[..., within] @ of[:, within, None])[..., 0])

    if parts := model._parts():
        return {name: signal(states, within) for name, within in parts.items()}
    matrices = matrices_of(model)
    if matrices is None:
        return {"trend": signal(states)}
    if matrices.transition.ndim == 3:
        raise ValueError("components needs a transition that doesn't change with time.")
    return {name: signal(states @ onto.T) for name, onto in _modes(matrices.transition)}


def _modes(transition: Array) -> Iterator[tuple[str, Array]]:
    """The projection onto each real factor of the characteristic polynomial, along the others.

    These are the blocks of the rational canonical form, found stably by Schur's.
    """
    linalg = require("scipy.linalg", "Splitting a StateSpace")
    roots = [complex(root.real, abs(root.imag)) for root in np.linalg.eigvals(transition)]
    groups: list[list[complex]] = []
    for root in sorted(roots, key=lambda root: (round(np.angle(root), 2), -abs(root))):
        near = [group for group in groups if min(abs(root - r) for r in group) < _SAME_ROOT]
        if near:
            near[0].append(root)
        else:
            groups.append([root])
    for group in groups:

        def belongs(real: float, imaginary: float, group: list[complex] = group) -> bool:
            root = complex(real, abs(imaginary))
            return min(groups, key=lambda g: min(abs(root - r) for r in g)) is group

        form, basis, size = linalg.schur(transition, sort=belongs)
        onto = np.eye(size, len(form))
        if size < len(form):
            own, other = slice(size), slice(size, None)
            onto[:, other] = linalg.solve_sylvester(
                form[own, own], -form[other, other], form[own, other]
            )
        yield _name(complex(np.mean(group))), basis[:, :size] @ onto @ basis.T


def _name(root: complex) -> str:
    size, angle = abs(root), abs(np.angle(root))
    lasting = abs(size - 1) < _UNIT_ROOT
    if size < _SAME_ROOT:
        return "transient"
    if angle < _SAME_ROOT / size:
        return "trend" if lasting else f"root {size:.4g}"
    cycle = f"cycle {2 * math.pi / angle:.4g}"
    return cycle if lasting else f"{cycle}, root {size:.4g}"
