"""Models given as matrices, and those matrices as the kernel takes them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import Family, ModelData
from streamkf.models import checks, systems
from streamkf.models.base import WARMUP_READINGS, Model, numbered
from streamkf.models.checks import Array
from streamkf.models.factors import factorise, unpack

_VARYING = ("design", "obs_cov", "transition", "selection", "state_cov")
_LEAST_COLLAPSED = 6  # Series. For fewer, the projection would save too little.
_WORST_CONDITION = 1e3  # Of a collapsed design, which then loses at most three digits.


class StateSpace(Model):
    """A linear Gaussian model, given as matrices.

        y = Z a + e, e ~ N(0, H);  a' = T a + R u, u ~ N(0, Q);  first a ~ N(a1, P1).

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

    def _has_variances(self) -> bool:
        return True

    def _takes_whole_steps(self) -> bool:
        return True

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        return numbered("state", len(self.initial_mean))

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
    if np.ndim(design) > 1:
        return rows
    return noises if states == 1 else 1


class Matrices:
    """A StateSpace's matrices for the kernel: checked, factorised, and collapsed if that pays."""

    def __init__(self, model: StateSpace) -> None:
        self.model = model
        self.states, self.length = len(model.initial_mean), model._length
        self.inputs: list[int] = []  # The states whose design comes with each reading, as x.
        self.design = _without_rounding(model.design) if model.diffuse.any() else model.design
        self.transition = systems.without_rounding(self._padded(model.transition))
        self.selection, self.state_cov = map(self._padded, (model.selection, model.state_cov))

        obs_cov = model.obs_cov
        self.obs_var = obs_cov if obs_cov.ndim == 1 else np.diagonal(obs_cov, axis1=-2, axis2=-1)
        self.correlated = np.count_nonzero(obs_cov) > np.count_nonzero(self.obs_var)
        self._obs_factor = np.empty(0)
        if self.correlated:
            self._obs_factor = factorise(obs_cov[..., ::-1, ::-1], "obs_cov")
        elif self.obs_var.min() < 0:
            raise ConfigError("obs_cov is not positive semidefinite. Give no variance below zero.")
        own = self._obs_factor[..., : model._series] if self.correlated else self.obs_var
        self.noiseless = bool((own == 0).any())  # Some combination of the series has no noise.
        # The kernel keeps covariances in units of the noise that it learns.
        self.unit = (float(self.obs_var.max()) or 1.0) if model.dof else 1.0
        self._state_factor = factorise(self.state_cov, "state_cov", self.selection)
        known = np.diag(~model.diffuse).astype(float)
        self._initial_factor = factorise(model.initial_cov, "initial_cov", known)

    def _padded(self, matrix: Array) -> Array:
        short = matrix.ndim == 3 and len(matrix) < self.length
        return np.concatenate([matrix, matrix[-1:]]) if short else matrix

    def obs_cov(self) -> Array:
        """As a matrix, or a stack of them."""
        given = self.model.obs_cov
        return np.diag(given) if given.ndim == 1 else given

    def kernel_data(self, family: Family = Family.MATRICES) -> ModelData:
        return ModelData(family=family, inputs=self.inputs, **self._kernel_fields)

    @cached_property
    def _kernel_fields(self) -> dict[str, Any]:
        model, states, series = self.model, self.states, self.model._series
        unit = self.unit
        prior = _in_units(self._initial_factor, states, unit)
        first = self.design.reshape(-1, states)[0]
        return dict(
            states=states,
            series=series,
            learns_noise=bool(model.dof),
            vague_variance=math.inf,
            warmup=WARMUP_READINGS,
            belief=np.concatenate(
                [
                    [unit, model.dof or math.inf],
                    model.initial_mean,
                    prior,
                    [0] if self.length else [],
                ]
            ),
            design=np.ascontiguousarray(self.design),
            obs_var=self.obs_var / unit,
            obs_factor=_in_units(self._obs_factor, series, unit),
            jump=first / (first @ first or 1.0),
            transition=np.ascontiguousarray(self.transition),
            state_factor=_in_units(self._state_factor, states, unit),
            noiseless=self.noiseless,
            diffuse_units=systems.diffuse_units(self.design, self.transition, model.diffuse),
            length=self.length,
            **self._collapse(),
        )

    def _collapse(self) -> dict[str, Any]:
        """The whitened design as Q R, for a long vector. Its rounding must not hide a direction."""
        series = self.model._series
        if series < _LEAST_COLLAPSED or self.noiseless or self.model.dof or self.inputs:
            return {}
        if self.design.ndim == 3 or self.obs_var.ndim == 2:
            return {}
        design, variances = self.design, self.obs_var
        seen = design.any(axis=0)
        if not 0 < 2 * seen.sum() <= series:
            return {}
        if self.correlated:
            upper, diagonal = unpack(self._obs_factor, series)
            design = np.asarray(np.linalg.solve(upper[::-1, ::-1], design), np.float64)
            variances = diagonal[::-1]
        basis, triangle = np.linalg.qr(design[:, seen] / np.sqrt(variances)[:, None])
        if np.linalg.cond(triangle / np.abs(triangle).max(axis=0)) > _WORST_CONDITION:
            return {}
        collapsed = np.zeros((len(triangle), self.states))
        collapsed[:, seen] = triangle
        rest = (series - len(triangle)) * math.log(2 * math.pi) + np.log(variances).sum()
        return {
            "collapse_basis": np.ascontiguousarray(basis.T),
            "collapse_design": collapsed,
            "collapse_constant": -0.5 * float(rest),
        }


def _in_units(factor: Array, size: int, unit: float) -> Array:
    scaled = factor.copy()
    scaled[..., :size] /= unit
    return scaled


def _without_rounding(design: Array) -> Array:
    """A sine that should be zero at some step would seem to show its state there."""
    if design.ndim < 3:
        return design
    limit = systems.NEGLIGIBLE * np.median(np.abs(design), axis=0)
    return np.where(np.abs(design) < limit, 0.0, design)
