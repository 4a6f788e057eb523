"""The path of a cloud of particles: an interval at a time, and then by longer strides if it may.

A user's transition may be exact for any dt, or good for a short one, or ignore it. So the stride
doubles only after one call has moved the cloud as a whole round of strides did. A cloud whose law
no longer changes stays as it is.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from streamkf.filters.stepped.paths import Leg
from streamkf.models.checks import Array

_ROUND = 32  # Strides. A stride is then at most a sixteenth of a jump that was found good.
_PLAIN_ROUNDS = 8  # Of single intervals, before anything else is tried. A power of 2.
_MOST_ROUNDS = 320  # If the stride never grows, they cover over 10,000 intervals.
_LATE_PART = 16  # The last so-manyth of a path is set beside its last half.
_MOST_ERRORS = 4  # Standard errors, by which two samples of one law differ 6 times in 100,000.
_ROUNDING = 1e-9  # Of a state's size.


def legs(
    belief: Array, moved: Callable[[Array, int], Array], cloud: Callable[[Array], Array]
) -> Iterator[Leg]:
    """`moved` gives a new belief after one call of the transition, for so many intervals."""
    stride, review = 1, 2 * _PLAIN_ROUNDS
    halfway = late = belief
    for rounds in range(1, _MOST_ROUNDS + 1):
        start = belief
        for _ in range(_ROUND):
            before, belief = belief, moved(belief, stride)
            yield Leg.at(belief) if stride == 1 else Leg(stride, partial(moved, before))
        if rounds == review:
            if _has_settled(*map(cloud, (halfway, late, before, belief))):
                yield Leg.at(belief, math.inf)
            review *= 2
        if rounds == review // 2:
            halfway = belief
        elif rounds == review - review // _LATE_PART:
            late = belief
        if rounds >= _PLAIN_ROUNDS:
            try:
                short, long = (cloud(moved(start, count)) for count in (stride, _ROUND * stride))
            except Exception:  # The transition is not made for so long a time.
                continue
            first, last = cloud(start), cloud(belief)
            ignores_time = np.array_equal(short, long) and not np.array_equal(first, last)
            if not ignores_time and _alike(long - first, last - first, last):
                stride *= 2


def _has_settled(halfway: Array, late: Array, before: Array, now: Array) -> bool:
    """Whether the cloud keeps its shape, and its particles get no further in more time."""
    return (
        _alike(halfway, now, now)
        and _alike(before, now, now)
        and _alike(now - halfway, now - late, now)
    )


def _alike(one: Array, other: Array, states: Array) -> bool:
    """Whether two samples could have the same centre and spread, in each state."""
    centre = (one.mean(axis=0) + other.mean(axis=0)) / 2
    rounding = _ROUNDING * np.abs(states).mean(axis=0)
    for a, b in (one, other), (np.abs(one - centre), np.abs(other - centre)):
        error = np.sqrt((a.var(axis=0) + b.var(axis=0)) / len(a))
        apart = np.abs(a.mean(axis=0) - b.mean(axis=0))
        if not (np.isfinite(error) & (apart <= _MOST_ERRORS * error + rounding)).all():
            return False
    return True
