"""Models given as matrices."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import Family, Program
from streamkf.models import checks
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.checks import Array
from streamkf.models.factors import factorise

_DIFFUSE = 2.0**60  # A diffuse state's prior variance, over the variances that the model has.


class StateSpace(Model):
    """y = Z a + e, e ~ N(0, H);  a' = T a + R u, u ~ N(0, Q);  first a ~ N(a1, P1).

    Z is `design`, H `obs_cov`, T `transition`, R `selection`, Q `state_cov`, a1 `initial_mean` and
    P1 `initial_cov`. States marked in `diffuse` start unknown, as all do if neither that nor
    `initial_cov` is given.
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
        initial_cov: ArrayLike | None = None,
        diffuse: ArrayLike | None = None,
    ) -> None:
        states, series, shocks = (
            _rows(transition, "transition"),
            _rows(obs_cov, "obs_cov"),
            _rows(state_cov, "state_cov"),
        )
        if diffuse is None:
            diffuse = initial_cov is None
        if np.ndim(diffuse) == 0:
            diffuse = np.full(states, diffuse)
        square, each = "states by states", "one for each state"
        self.transition = checks.shaped(transition, "transition", (states, states), square)
        self.obs_cov = checks.shaped(obs_cov, "obs_cov", (series, series), "series by series")
        self.design = checks.shaped(design, "design", (series, states), "series by states")
        if selection is None:
            selection = np.eye(states)
            self.state_cov = checks.shaped(state_cov, "state_cov", (states, states), square)
        else:
            self.state_cov = checks.shaped(state_cov, "state_cov", (shocks, shocks), "a square")
        self.selection = checks.shaped(
            selection, "selection", (states, shocks), "states by the rows of state_cov"
        )
        if initial_mean is None:
            initial_mean = np.zeros(states)
        if initial_cov is None:
            initial_cov = np.zeros((states, states))
        self.initial_mean = checks.shaped(initial_mean, "initial_mean", (states,), each)
        self.initial_cov = checks.shaped(initial_cov, "initial_cov", (states, states), square)
        self.diffuse = checks.shaped(diffuse, "diffuse", (states,), each) != 0
        for name in ("obs_cov", "state_cov", "initial_cov"):
            factorise(getattr(self, name), name)
        self._series = series

    def _arguments(self) -> Mapping[str, object]:
        names = "design obs_cov transition selection state_cov initial_mean initial_cov diffuse"
        return {name: getattr(self, name) for name in names.split()}

    def _program(self) -> Program:
        obs_var = np.diag(self.obs_cov)
        if (self.obs_cov != np.diag(obs_var)).any():
            raise ConfigError(
                "obs_cov has entries off its diagonal, and the filters take independent "
                "observation noise. Move the shared noise into the state."
            )
        noise = self.selection @ self.state_cov @ self.selection.T
        scale = self._signal_scale(noise)
        prior = self.initial_cov + np.diag(_DIFFUSE * scale * self.diffuse / self._visibility())
        first = self.design[0]
        return Program(
            family=Family.MATRICES,
            states=len(first),
            vague_variance=scale * _DIFFUSE**0.5 if self.diffuse.any() else math.inf,
            warmup=WARMUP_READINGS,
            belief=[1.0, math.inf, *self.initial_mean, *factorise(prior, "initial_cov")],
            design=self.design.ravel().tolist(),
            obs_var=obs_var.tolist(),
            jump=(first / (first @ first or 1.0)).tolist(),
            transition=self.transition.ravel().tolist(),
            state_factor=factorise(noise, "state_cov"),
        )

    def _visibility(self) -> Array:
        """The squared coefficient with which each state first shows in a reading."""
        seen, rows = np.zeros(len(self.transition)), self.design
        for _ in self.transition:
            seen = np.where(seen > 0, seen, (rows**2).max(axis=0))
            if seen.all():
                break
            rows = rows @ self.transition
        return np.where(seen > 0, seen, 1.0)

    def _signal_scale(self, noise: Array) -> float:
        """The largest variance in the model, in the readings' units."""
        states = (np.diag(noise) + np.diag(self.initial_cov)) * self._visibility()
        return float(max(self.obs_cov.max(), states.max())) or 1.0


def _rows(matrix: ArrayLike, name: str) -> int:
    checked = np.atleast_1d(checks.array(matrix, name))
    if checked.size == 0 or checked.ndim > 2:
        raise ConfigError(f"{name} has shape {checked.shape}. Expected one square matrix.")
    return len(checked)
