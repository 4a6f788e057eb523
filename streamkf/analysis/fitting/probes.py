"""Looks along one axis at a time, for a higher point that the slope doesn't show.

A variance near zero has no slope in its log, however much more would help. Nor has a coefficient
near the end of its range, or the square root of a variance at zero.
"""

from collections.abc import Iterator

import numpy as np

from streamkf.analysis.likelihood import Surface
from streamkf.models.checks import Array

STRIDE = 3.0  # In the log of a variance. One of its probes then shows a tenth of any gain, or more.
_OTHER_STRIDE = 1.0  # In an entry with a limited range. Near an end, that is much the same.
# As a share of a plain entry, and in its units. No walk lands on 0, where a model may degenerate.
_PLAIN_STRIDE, _STRIDE_FROM_ZERO = 0.3, 1e-4
_TO_NOTHING = -12.0  # In the log of a variance: it leaves six millionths.
_FLAT = 1  # A walk goes on while it has lost less log-likelihood than this.
_MOST_DOUBLINGS, _MOST_HALVINGS = 40, 6  # Of a walk. Each costs a pass.
_DISCOUNT_HOPS = (-9.0, -4.5, -2.0, -1.0, 1.0, 2.0, 4.5, 9.0)  # In the log of a memory.


def around(surface: Surface, point: Array, entry: int) -> Iterator[Array]:
    """The points worth a look that differ in one entry."""
    space, axis = surface.space, np.eye(1, len(point), entry)[0]
    if surface.by_discount:  # Its surface is rough, so a loss nearby says little.
        yield from (space.within(point + hop * axis) for hop in _DISCOUNT_HOPS)
    elif space.is_variance[entry]:
        yield space.within(point + _TO_NOTHING * space.power * axis)
        yield from walk(surface, point, STRIDE * space.power * axis, _FLAT)
    else:
        stride = _OTHER_STRIDE
        if space.is_plain[entry]:
            stride = _PLAIN_STRIDE * abs(point[entry]) or _STRIDE_FROM_ZERO
        for way in (1, -1):
            yield from walk(surface, point, way * stride * axis, _FLAT)


def walk(surface: Surface, point: Array, stride: Array, loss: float) -> list[Array]:
    """Points ever further out until one loses so much, and then back to where that loss begins.

    The last is the nearest that loses it, or the furthest if none does.
    """
    floor, seen = surface.height(point) - loss, list[Array]()

    def holds(strides: float) -> bool:
        seen.append(surface.space.within(point + strides * stride))
        return surface.height(seen[-1]) > floor

    near, far = 0.0, 1.0
    while holds(far):
        if len(seen) == _MOST_DOUBLINGS:
            return seen
        near, far = far, 2 * far
    for _ in range(_MOST_HALVINGS):
        if far - near > 1:
            middle = (near + far) / 2
            near, far = (middle, far) if holds(middle) else (near, middle)
    return [*seen, surface.space.within(point + far * stride)]
