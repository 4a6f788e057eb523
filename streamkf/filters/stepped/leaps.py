"""The path of a Gaussian belief: an interval at a time, and by leaps where the step hardly changes.

A leap repeats the step as it is linearised at the leap's start. It stands if the step as linearised
at its end would have led to the same belief. So a linear or a settled model goes any distance in a
few dozen leaps, each twice the last.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from streamkf.filters.affine import Affine, split
from streamkf.filters.stepped.paths import Leg
from streamkf.models.checks import Array

_FIRST_WALK = 100  # Intervals. So near a forecast is just what as many missing readings give.
_SHORTEST_LEAP = 8  # Intervals. A shorter one saves too little.
_WALK = 32  # Intervals, before a leap is tried again.
_LEAP_WORK = 4  # Steps that cost as much as one try.
_MOST_WORK = 12_000  # In steps. If no leap stands, that covers over 10,000 intervals.
_TOLERANCE = 1e-3  # In sd, for each leap.
_LEAST_SD = 1e-6  # Of a state's size. What is known better than this is judged as if it were not.


def legs(
    belief: Array, size: int, step: Callable[[Array], Array], affine: Callable[[Array], Affine]
) -> Iterator[Leg]:
    length = work = 0
    while work < _MOST_WORK:
        if length < _SHORTEST_LEAP:
            for _ in range(walk := _WALK if work else _FIRST_WALK):
                belief = step(belief)
                yield Leg.at(belief)
            near, length, work = affine(belief), _SHORTEST_LEAP, work + walk
        work += _LEAP_WORK
        end = near.after(belief, length)
        far = _tried(affine, end)
        if far and (error := _error(belief, end, far.after(belief, length), size)) <= _TOLERANCE:
            yield Leg(length, partial(near.after, belief))
            belief, near = end, far
            length *= 2 if 4 * error <= _TOLERANCE else 1  # It grows as the length squared.
        else:
            length //= 2


def _tried(affine: Callable[[Array], Affine], belief: Array) -> Affine | None:
    """A leap that is too long may land where the user's function makes no sense."""
    try:
        return affine(belief) if np.isfinite(belief).all() else None
    except Exception:
        return None


def _error(start: Array, one: Array, other: Array, size: int) -> float:
    """The largest difference between two beliefs' moments, in sd. It is NaN if they overflow."""
    (mean, root), (other_mean, other_root) = split(one, size), split(other, size)
    first_mean, first_root = split(start, size)
    sizes = np.abs(mean) + np.abs(first_mean) + np.linalg.norm(first_root, axis=0)
    sds = np.linalg.norm(root, axis=0) + _LEAST_SD * sizes
    sds[sds == 0] = 1
    apart = np.vstack(
        [(root.T @ root - other_root.T @ other_root) / sds[:, None], mean - other_mean]
    )
    return float(np.abs(apart / sds).max())
