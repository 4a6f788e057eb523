"""Standard errors of fitted numbers.

They come from the outer product of the readings' scores, as statsmodels' do by default. It is
worked out on the scale of the search, and carried to the model's own numbers by the delta method.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamkf.analysis.likelihood import Surface
from streamkf.analysis.parameters import Space
from streamkf.analysis.series import Series
from streamkf.analysis.transforms import Kind
from streamkf.models.checks import Array

AT_EDGE, UNDETERMINED = "at an edge", "undetermined"
REMARKS = {
    AT_EDGE: "The likelihood is highest at an end of the range, where a standard error has no "
    "meaning. The other errors take it as known.",
    UNDETERMINED: "Other values fit as well, so the model has more than the data can tell.",
}

_NUDGE = 1e-5  # Of a central difference, which is best near the cube root of the rounding.
_WIDE_NUDGE = 1e-3  # Of a second difference.
_DISCOUNT_NUDGE = 0.03  # A half-life is rounded to three digits.
_FURTHEST = 30  # That an entry is moved, in its units, to see whether the likelihood falls.
_LEAST_LOSS = 1e-3  # In log-likelihood, a standard error from a peak. It should be about 0.5.
_LARGEST_SLOPE = 0.05  # At a peak, for a step of one standard error. It should be 0.
# An eigenvalue of the information, scaled to a unit diagonal, that differences can't tell from 0.
_LEAST_FROM_SCORES, _LEAST_FROM_CURVATURE = 1e-10, 1e-6
_LEAST_SHARE = 1e-3  # A number that has less of a direction in it doesn't depend on that direction.


class Coefficient(NamedTuple):
    """An estimated number."""

    name: str
    estimate: float
    error: float = math.nan  # Its standard error.
    is_signed: bool = False  # It may be either side of 0, so a z test of 0 makes sense.
    remark: str = ""  # Why it has no error: a key of REMARKS.
    dof: float = math.inf  # Of Student's t, where the noise is learnt.


def at_peak(series: Series, space: Space, point: Array) -> list[Coefficient]:
    """The fitted numbers, where `point` is a peak of the likelihood."""
    surface, numbers = Surface(series, space, point), space.numbers(point)
    sizes = space.sizes(point)
    nudges = np.diag(sizes * (_DISCOUNT_NUDGE if surface.by_discount else _NUDGE))

    def slopes(of: Callable[[Array], Array]) -> Array:
        """By entries, each in units of its size."""
        rises = np.broadcast_arrays(*(of(point + step) - of(point - step) for step in nudges))
        return np.asarray(rises / (2 * np.diag(nudges) / sizes)[:, None])

    scores = slopes(surface.densities)
    jacobian = slopes(lambda at: np.array(list(space.numbers(at).values()))).T
    remarks = np.array([_flaw(surface, point, entry, row) for entry, row in enumerate(scores)])
    free = remarks == ""
    cov, unknown = np.zeros((2, len(point), len(point)))
    if surface.shows_each_reading:
        found = _inverse(scores[free] @ scores[free].T, _LEAST_FROM_SCORES)
    else:
        found = _inverse(_curvature(surface, point, np.diag(sizes)[free]), _LEAST_FROM_CURVATURE)
    cov[np.ix_(free, free)], unknown[np.ix_(free, free)] = found
    at_edge = (remarks == AT_EDGE) | _leans_on_a_bound(space, point, np.sqrt(np.diag(cov)))

    coefficients = []
    for entry, (name, estimate) in enumerate(numbers.items()):
        row, remark = jacobian[entry], ""
        moved_by = (np.abs(row) > _LEAST_SHARE**2 * np.abs(row).max()) | (nudges[entry] != 0)
        variance = row @ cov @ row
        if (moved_by & at_edge).any():
            remark = AT_EDGE
        elif (moved_by & ~free).any() or row @ unknown @ row > _LEAST_SHARE**2 * variance:
            remark = UNDETERMINED
        is_signed = space.kind[entry] in (Kind.COEFFICIENT, Kind.PLAIN)
        error = math.nan if remark else math.sqrt(variance)
        coefficients.append(Coefficient(name, estimate, error, is_signed, remark))
    return coefficients


def _flaw(surface: Surface, point: Array, entry: int, scores: Array) -> str:
    """Why the likelihood has no peak along one entry's axis, or nothing if it has."""
    space = surface.space
    if not np.isfinite(scores).all():
        return AT_EDGE  # The model ends right beside it.
    doubt = 1 / max(float(np.linalg.norm(scores)), 1 / _FURTHEST)
    step = doubt * space.sizes(point) * (np.arange(len(point)) == entry)
    beside = [surface.height(space.within(point + way * step)) for way in (1, -1)]
    falls = surface.height(point) - np.array(beside) > _LEAST_LOSS
    # A variance near 0 is flat on both sides too, and so may be a plain entry that stands for one.
    may_be_nothing = space.is_variance[entry] or (space.is_plain[entry] and scores.any())
    if not falls.any() and not may_be_nothing:
        return UNDETERMINED
    # A discount is found only to a few percent, so its slope is never quite 0.
    is_sloping = abs(scores.sum()) * doubt > _LARGEST_SLOPE and not surface.by_discount
    return AT_EDGE if is_sloping or not falls.all() or not scores.any() else ""


def _leans_on_a_bound(space: Space, point: Array, errors: Array) -> NDArray[np.bool_]:
    """The entries that can reach a nearby bound with the others' help, as a damping goes to 1
    while its variance goes to 0."""
    low, high = space.usual.T
    above = (point > high) & (point + errors > space.high)
    below = (point < low) & (point - errors < space.low)
    return np.asarray((above | below) & ~space.is_variance)


def _curvature(surface: Surface, point: Array, axes: Array) -> Array:
    """Minus the Hessian. It stands in where many readings have only one density between them."""
    found, steps = np.empty((len(axes), len(axes))), _WIDE_NUDGE * axes
    for i, j in itertools.combinations_with_replacement(range(len(axes)), 2):
        across, along = (
            surface.height(point + step) + surface.height(point - step)
            for step in (steps[i] - steps[j], steps[i] + steps[j])
        )
        found[i, j] = found[j, i] = (across - along) / (2 * _WIDE_NUDGE) ** 2
    return np.nan_to_num(found, posinf=0, neginf=0)


def _inverse(information: Array, least: float) -> tuple[Array, Array]:
    """The covariance in the directions that the data determine, and a unit one in the others."""
    units = np.sqrt(np.abs(np.diag(information)))
    units[units == 0] = 1
    values, directions = np.linalg.eigh(information / np.outer(units, units))
    directions /= units[:, None]
    known, unknown = directions[:, values > least], directions[:, values <= least]
    return known / values[values > least] @ known.T, unknown @ unknown.T


def from_draws(draws: dict[str, Array]) -> list[Coefficient]:
    """The mean and sd of each number that a sampler has drawn, but for the signal's path."""
    found = []
    for name, each in draws.items():
        for place in () if name in ("state", "mean") else np.ndindex(each.shape[1:]):
            values = each[:, *place]
            if values.any() and list(place) == sorted(place, reverse=True):  # The lower triangle.
                label = f"{name}{list(place) or ''}"
                found.append(Coefficient(label, float(values.mean()), float(values.std())))
    return found
