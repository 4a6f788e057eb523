"""Models given as matrices."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import ModelData
from streamkf.models import checks, systems
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.matrices import Matrices

_VARYING = ("design", "obs_cov", "transition", "selection", "state_cov")


class StateSpace(Model):
    """y = Z a + e, e ~ N(0, H);  a' = T a + R u, u ~ N(0, Q);  first a ~ N(a1, P1).

    Z is `design`, H `obs_cov`, T `transition`, R `selection`, Q `state_cov`, a1 `initial_mean` and
    P1 `initial_cov`. The first five may have a leading axis of time, and a vector as `obs_cov` is
    its diagonal. States marked in `diffuse` start unknown, as all do if neither that nor
    `initial_cov` is given. `initial_cov="stationary"` starts the others in their steady state.

    With `dof`, the covariances are known only up to a common factor. It is learnt, and the values
    given count as that many readings.
    """

    def __init__(
        self,
        *,
        design: ArrayLike,
        obs_cov: ArrayLike,
        transition: ArrayLike,
        state_cov: ArrayLike,
        selection: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | Literal["stationary"] | None = None,
        diffuse: ArrayLike | None = None,
        dof: float | None = None,
    ) -> None:
        states = _rows(transition, "transition")
        shocks = states if selection is None else _rows(state_cov, "state_cov")
        self._series = series = _count_series(design, obs_cov, states)
        square, each = "states by states", "one for each state"
        self.transition = checks.matrices(transition, "transition", (states, states), square)
        self.design = checks.matrices(design, "design", (series, states), "series by states")
        if series > 1 and checks.array(obs_cov, "obs_cov").shape == (series,):
            self.obs_cov = checks.array(obs_cov, "obs_cov")
        else:
            meaning = "a row and a column for each row of design"
            if series > states:
                meaning += ". A design that changes with time has the shape (steps, series, states)"
            self.obs_cov = checks.matrices(obs_cov, "obs_cov", (series, series), meaning)
        meaning = square if selection is None else "a square"
        self.state_cov = checks.matrices(state_cov, "state_cov", (shocks, shocks), meaning)
        self.selection = checks.matrices(
            np.eye(states) if selection is None else selection,
            "selection",
            (states, shocks),
            "states by the rows of state_cov",
        )
        self._length = self._count_steps()

        if diffuse is None:
            diffuse = initial_cov is None
        if np.ndim(diffuse) == 0:
            diffuse = np.full(states, diffuse)
        self.diffuse = checks.shaped(diffuse, "diffuse", (states,), each) != 0
        if initial_mean is None:
            initial_mean = np.zeros(states)
        self.initial_mean = checks.shaped(initial_mean, "initial_mean", (states,), each)
        self._stationary = isinstance(initial_cov, str) and initial_cov == "stationary"
        if initial_cov is None or self._stationary:
            initial_cov = np.zeros((states, states))
        self.initial_cov = checks.shaped(initial_cov, "initial_cov", (states, states), square)
        if self._stationary:
            self.initial_cov = self._stationary_cov()
        self.dof = dof and checks.number(dof, "dof", 1, 1e300, "a number of at least 1")
        self._compiled = Matrices(self)

    def _count_steps(self) -> int:
        """0 if nothing varies. No step follows the last reading, so its transition is optional."""
        stacks = {n: m for n in _VARYING if (m := getattr(self, n)).ndim == 3}
        length = max(map(len, stacks.values()), default=0)
        if not stacks.keys() & {"design", "obs_cov"}:
            length += length > 0
        for name, stack in stacks.items():
            if len(stack) == length - 1 and name not in ("design", "obs_cov"):
                continue
            if len(stack) != length:
                raise ConfigError(
                    f"{name} has matrices for {len(stack)} steps. Expected {length}, as the "
                    "others have, or one matrix for all."
                )
        return length

    def _stationary_cov(self) -> Array:
        transition, selection, state_cov = (
            matrix[0] if matrix.ndim == 3 else matrix
            for matrix in (self.transition, self.selection, self.state_cov)
        )
        settled, cov = np.ix_(~self.diffuse, ~self.diffuse), np.zeros(transition.shape)
        if transition[np.ix_(~self.diffuse, self.diffuse)].any():
            raise ConfigError(
                "transition lets a diffuse state drive one that is to start stationary. "
                "Mark that one in diffuse too."
            )
        noise = selection @ state_cov @ selection.T
        cov[settled] = systems.stationary_cov(transition[settled], noise[settled])
        return cov

    @property
    def observable(self) -> bool:
        """Whether enough readings determine every state."""
        if self._length:
            raise ConfigError("observable is for matrices that don't change with time.")
        return not systems.unobserved_roots(self.design, self._compiled.transition).size

    def _arguments(self) -> Mapping[str, object]:
        names = [*_VARYING, "initial_mean", "initial_cov", "diffuse", "dof"]
        arguments = {name: getattr(self, name) for name in names}
        return arguments | {"initial_cov": "stationary"} if self._stationary else arguments

    def _matrices(self) -> Matrices:
        return self._compiled

    def _kernel_data(self) -> ModelData:
        return self._compiled.kernel_data()


def _rows(matrix: ArrayLike, name: str) -> int:
    checked = np.atleast_1d(checks.array(matrix, name))
    if checked.size == 0 or checked.ndim > 3:
        raise ConfigError(
            f"{name} has shape {checked.shape}. Expected a matrix, or one for each step."
        )
    return checked.shape[-2] if checked.ndim == 3 else len(checked)


def _count_series(design: ArrayLike, obs_cov: ArrayLike, states: int) -> int:
    """A flat design is one row, or one column if there is one state."""
    noises, rows = _rows(obs_cov, "obs_cov"), _rows(design, "design")
    return rows if np.ndim(design) > 1 else noises if states == 1 else 1
