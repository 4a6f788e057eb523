"""The extended and unscented filters.

Without time stamps, each step adds `state_cov`. With them it is noise that enters all the time, so
a transition that does much in one interval also shrinks, stretches or turns that interval's noise.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, Self, cast

import numpy as np

from streamkf.filters.affine import Affine, joint_root, split
from streamkf.filters.stepped import leaps
from streamkf.filters.stepped.gaussian import GaussianSteps, wrapped
from streamkf.filters.stepped.paths import Leg
from streamkf.filters.stepped.steps import Inputs, NotFiniteError, called, checked_result
from streamkf.kernel._native import compress
from streamkf.models import systems
from streamkf.models.checks import Array
from streamkf.models.functions import Function
from streamkf.models.nonlinear import Extended, Unscented
from streamkf.models.systems import NUDGE

_More = tuple[object, ...]  # What a user's function is given after the state.
_GENTLE = 0.01  # A pace at which state_cov times dt is within 1% of the noise that is gathered.
_SMOOTH = 0.1  # A pace, over half the time, at which Simpson's rule is good to five digits.
_MOST_HALVINGS = 40  # Of an interval: from years to less than a millisecond.
_LEAST_SD = 1e-8  # Of a state's size. The image of a smaller one is mostly rounding.


def _pace(slopes: Array) -> float:
    """About how far a Jacobian's eigenvalues are from 1, by their sum and that of their squares."""
    trace, squares = sum(slopes.diagonal().tolist()), float(slopes.ravel().dot(slopes.T.ravel()))
    return max(abs(trace - len(slopes)), math.sqrt(abs(squares - 2 * trace + len(slopes))))


def _is_resolved(mean: Array, root: Array) -> bool:
    """Whether each state's sd, given those before it, stands out from rounding."""
    for i, (size, column) in enumerate(zip(mean.tolist(), root.T.tolist(), strict=True)):
        if not column[i] > _LEAST_SD * math.hypot(size, *column):
            return False
    return True


class _NonlinearSteps(GaussianSteps):
    """The base of the filters that pass a belief through the user's functions."""

    def __init__(self, model: Extended | Unscented) -> None:
        super().__init__(model)
        self._functions: dict[str, Any] = {
            "transition": model.transition,
            "observation": model.observation,
        }
        self._model, self._turn, self._gathers_noise = model, model.turn, False

    def with_time_stamps(self) -> Self:
        stamped = type(self)(self._model)
        stamped._gathers_noise = bool(self._state_noise.any())
        return stamped

    def legs(self, belief: Array, seconds: float, x: Inputs) -> Iterator[Leg]:
        step = partial(self._stepped, dt=seconds, x=x)
        return leaps.legs(belief, self._size, step, partial(self._affine, dt=seconds, x=x))

    def _stepped(self, belief: Array, dt: float, x: Inputs) -> Array:
        moved = np.empty_like(belief)
        moved[: self._size], rows, noise = self._move(*split(belief, self._size), dt, x)
        compress(moved, self._size, rows, noise)
        if not all(np.isfinite(each).all() for each in (rows, noise, moved)):
            raise NotFiniteError
        return moved

    def _affine(self, belief: Array, dt: float, x: Inputs) -> Affine:
        mean, root = split(belief, self._size)
        moved, rows, noise = self._move(mean, root, dt, x)
        slopes = self._slopes_from(mean, root, rows, dt, x)
        return Affine(mean, moved, slopes, np.vstack([rows[self._size :], noise]))

    def _move(self, mean: Array, root: Array, dt: float, x: Inputs) -> tuple[Array, Array, Array]:
        moved, rows = self._image("transition", self._size, mean, root, (dt, *x), None)
        noise = self._state_noise if dt == 1 else math.sqrt(dt) * self._state_noise
        if self._gathers_noise:
            # The share rises evenly, so that a likelihood has no jump for a fit to stumble on.
            share = min(_pace(self._slopes_from(mean, root, rows, dt, x)) / _GENTLE - 1, 1)
            if share > 0 and self._flows(moved + root.sum(0) + noise.sum(0), dt, x):
                gathered = self._gathered(moved, np.vstack([root, noise]), dt, x, _MOST_HALVINGS)
                noise = np.vstack([math.sqrt(1 - share) * noise, math.sqrt(share) * gathered])
        return moved, rows, noise

    def _flows(self, point: Array, dt: float, x: Inputs) -> bool:
        """Whether the transition does next to nothing in an instant, unlike a discrete map."""
        move = partial(called, self._functions["transition"], "transition", (self._size,))
        whole = move(point.copy(), dt, *x) - point
        try:
            instant = move(point.copy(), math.ldexp(dt, -_MOST_HALVINGS), *x) - point
        except Exception:  # It is made for the readings' own interval.
            return False
        return bool((np.abs(instant) <= np.abs(whole) / 2 + _LEAST_SD * np.abs(point)).all())

    def _gathered(self, point: Array, rows: Array, dt: float, x: Inputs, halvings: int) -> Array:
        """The root of the noise that enters all through `dt`, as the transition leaves it."""
        slopes = self._slopes(point, rows, dt / 2, x)
        if halvings and _pace(slopes) > _SMOOTH:
            half = self._gathered(point, rows, dt / 2, x, halvings - 1)
            return joint_root(half, half.dot(slopes.T))
        late = math.sqrt(dt / 6) * self._state_noise  # Simpson's rule: weights of 1, 4 and 1.
        middle = late.dot(slopes.T)
        return np.vstack([late, 2 * middle, middle.dot(slopes.T)])

    def _slopes_from(self, mean: Array, root: Array, rows: Array, dt: float, x: Inputs) -> Array:
        """The transition's Jacobian, from where it took the rows of `root`, if they show it all."""
        if not _is_resolved(mean, root):
            return self._slopes(mean, root, dt, x)
        rows = rows[: self._size]
        return cast(Array, rows / root if self._size == 1 else np.linalg.solve(root, rows).T)

    def _slopes(self, point: Array, rows: Array, dt: float, x: Inputs) -> Array:
        """The same by differences, on the scale of the doubt that `rows` stand for."""
        move = partial(called, self._functions["transition"], "transition", (self._size,))
        scales = systems.scales(point, np.linalg.norm(rows, axis=0))
        return systems.jacobian(lambda state: move(state, dt, *x), point, scales)

    def _observe(self, mean: Array, root: Array, x: Inputs) -> tuple[Array, Array]:
        return self._image("observation", self._series, mean, root, x, self._turn)

    @abstractmethod
    def _image(
        self, name: str, size: int, mean: Array, root: Array, more: _More, turn: Array | None
    ) -> tuple[Array, Array]: ...

    def _around(self, name: str, size: int, mean: Array, offsets: Array, more: _More) -> Array:
        """The function at the mean plus each offset."""
        function = self._functions[name]
        values = np.array([function(point, *more) for point in mean + offsets], np.float64)
        if values.shape == (shape := (len(offsets), size)):
            return values
        return checked_result(values, f"{name}, at {len(offsets)} points,", shape)

    def _stencil(self, reach: float) -> Array:
        """Times a root: no offset, each row's, and the opposite of each."""
        eye = reach * np.eye(self._size)
        return np.vstack([np.zeros(self._size), eye, -eye])


class ExtendedSteps(_NonlinearSteps):
    """The extended filter, by the user's Jacobians or by central differences."""

    def __init__(self, model: Extended) -> None:
        super().__init__(model)
        self._jacobians: dict[str, Function | None] = {
            "transition": model.transition_jacobian,
            "observation": model.observation_jacobian,
        }
        self._nudges = self._stencil(NUDGE)

    def _image(
        self, name: str, size: int, mean: Array, root: Array, more: _More, turn: Array | None
    ) -> tuple[Array, Array]:
        if jacobian := self._jacobians[name]:
            slopes = called(jacobian, f"{name}_jacobian", (size, self._size), mean.copy(), *more)
            value = called(self._functions[name], name, (size,), mean.copy(), *more)
            return value, root.dot(slopes.T)
        values = self._around(name, size, mean, self._nudges.dot(root), more)
        differences = values[1 : self._size + 1] - values[self._size + 1 :]
        return values[0], wrapped(differences, turn) / (2 * NUDGE)


class UnscentedSteps(_NonlinearSteps):
    """The unscented filter. With d the images less the centre's, w their weight and m = sum(w d),
    the covariance is sum(w d d') + (beta - alpha^2) m m'. So no alpha makes a weight negative."""

    def __init__(self, model: Unscented) -> None:
        super().__init__(model)
        size = self._size
        reach = model.alpha * math.sqrt(size + model.kappa)
        self._points = self._stencil(reach)
        eye, weights = np.eye(size), np.full(2 * size, 0.5 / reach**2)
        halves = np.block([[eye, -eye], [eye, eye]]) / (2 * reach)
        self._mix = np.vstack([halves, math.sqrt(model.beta - model.alpha**2) * weights, weights])

    def _image(
        self, name: str, size: int, mean: Array, root: Array, more: _More, turn: Array | None
    ) -> tuple[Array, Array]:
        values = self._around(name, size, mean, self._points.dot(root), more)
        mixed = self._mix.dot(wrapped(values[1:] - values[0], turn))
        return values[0] + mixed[-1], mixed[:-1]
