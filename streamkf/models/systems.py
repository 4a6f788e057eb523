"""Properties of a system that don't depend on any data."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamkf.errors import ConfigError
from streamkf.models.checks import Array

LARGEST_ROOT = 1 - 1e-10  # Of a stationary model. A larger one may be 1 with rounding.
NEGLIGIBLE = 1e-14  # A relative size that a few operations' rounding can leave in place of 0.
_MOST_ROUNDS = 64  # Of doubling: 2^64 terms, enough for the largest root.
_LIKE_SIZES = 10  # A range of logs. Entries within a factor of 22,000 need no rescaling.
NUDGE = 1e-3  # Of a difference that stands for a derivative, in sd: local, yet above rounding.
_LEAST_SCALE = 1e-5  # Of a state's size. A nudge is then the square root of rounding.


def scales(point: Array, sds: Array) -> Array:
    """A unit for each state: its sd, unless rounding would swamp that, and 1 if nothing says."""
    found = np.maximum(sds, _LEAST_SCALE * np.abs(point))
    return np.where(found > 0, found, 1.0)


def jacobian(function: Callable[[Array], Array], point: Array, units: Array) -> Array:
    """By central differences."""
    offsets = np.diag(NUDGE * units)
    above, below = point + offsets, point - offsets
    widths = (above - below).diagonal()
    changes = [function(high) - function(low) for high, low in zip(above, below, strict=True)]
    return np.asarray(np.transpose(changes) / widths)


def fine_jacobian(function: Callable[[Array], Array], point: Array, units: Array) -> Array:
    """By Richardson's extrapolation, with 0 for a slope that is less than the differences' error.

    So the slope of a cube at 0 has no sign, and decides nothing about stability.
    """
    near, far = jacobian(function, point, units), jacobian(function, point, 2 * units)
    slopes = near + (near - far) / 3
    return np.where(np.abs(slopes) > np.abs(near - far), slopes, 0.0)


def stationary_cov(transition: Array, noise: Array) -> Array:
    """P = T P T' + Q, as the sum of T^k Q T'^k. Each round doubles the number of terms."""
    radius = np.abs(np.linalg.eigvals(transition)).max(initial=0)
    if radius > LARGEST_ROOT:
        raise ConfigError(
            f"transition has an eigenvalue of size {radius:.6g}, so it has no stationary start. "
            "Expected all below 1: mark the states that wander in diffuse."
        )
    cov, power = noise, transition
    for _ in range(_MOST_ROUNDS):
        added = power @ cov @ power.T
        if (cov + added == cov).all():
            break
        cov, power = cov + added, power @ power
    return (cov + cov.T) / 2


def unobserved_roots(design: Array, transition: Array) -> Array:
    """The size of each eigenvalue of T on the directions that Z, Z T, Z T^2, ... never show."""
    blocks = [design]
    for _ in range(len(transition) - 1):
        blocks.append(blocks[-1] @ transition)
    rows = np.vstack(blocks)
    rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    units = np.abs(rows).max(axis=0)
    units[units == 0] = 1
    _, values, directions = np.linalg.svd(rows / units, full_matrices=False)
    hidden = directions[values <= NEGLIGIBLE * len(units) * values[0]]
    return np.abs(np.linalg.eigvals(hidden @ (transition * units[:, None] / units) @ hidden.T))


def without_rounding(transition: Array) -> Array:
    """The cosine of a quarter turn comes out as 6e-17, and a diffuse start would believe it.

    T_ii, and the products T_ij T_ji, are free of units. So an entry is zeroed if it is
    negligible in that sense, beside the others of its rotation.
    """
    size = np.abs(transition)
    loops = np.sqrt(size) * np.sqrt(size.swapaxes(-1, -2))
    largest = loops.max(axis=-1)
    limit = NEGLIGIBLE * np.minimum(largest[..., :, None], largest[..., None, :])
    skew = (transition == -transition.swapaxes(-1, -2)) | np.eye(size.shape[-1], dtype=bool)
    return np.where(skew & (loops < limit), 0.0, transition)


def diffuse_units(design: Array, transition: Array, diffuse: NDArray[np.bool_]) -> Array:
    """A scale for each diffuse state, and zero for the others, so that what is known of them is
    judged in their own units. Their product is 1, which leaves the likelihood alone.

    They are the units that bring the entries of Z and T nearest to 1, by least squares on logs.
    """
    links = np.vstack([np.abs(m).reshape(-1, *m.shape[-2:]).max(0) for m in (transition, design)])
    rows, columns = np.nonzero(links)
    logs = np.log(links[rows, columns])
    if diffuse.sum() < 2 or not logs.size or np.ptp(logs) < _LIKE_SIZES:
        return diffuse.astype(float)
    edges = np.zeros((len(links), len(links)))
    edges[rows, columns] = 1
    edges += edges.T
    pull = np.bincount(rows, logs, len(links)) - np.bincount(columns, logs, len(links))
    units = np.linalg.lstsq(np.diag(edges.sum(axis=0)) - edges, pull, rcond=None)[0]
    own = units[: len(diffuse)]
    return np.asarray(np.exp(own - own[diffuse].mean()) * diffuse)
