"""A model's matrices as the kernel takes them: factorised, and collapsed where that pays."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from streamkf.errors import ConfigError
from streamkf.kernel._native import Family, ModelData
from streamkf.models import systems
from streamkf.models.base import WARMUP_READINGS
from streamkf.models.checks import Array
from streamkf.models.factors import factorise, unpack

if TYPE_CHECKING:
    from streamkf.models.statespace import StateSpace


class Matrices:
    """Checks a StateSpace's covariances as it factorises them."""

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
        model, states, series = self.model, self.states, self.model._series
        unit = self.unit
        prior = _in_units(self._initial_factor, states, unit)
        first = self.design.reshape(-1, states)[0]
        return ModelData(
            family=family,
            states=states,
            series=series,
            learns_noise=bool(model.dof),
            vague_variance=math.inf,
            warmup=WARMUP_READINGS,
            belief=np.concatenate(
                [[unit, model.dof or math.inf], model.initial_mean, prior, [0] * (self.length > 0)]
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
            inputs=self.inputs,
            **self._collapse(),
        )

    def _collapse(self) -> dict[str, Any]:
        """The whitened design as Q R, for a long vector. Its rounding must not hide a direction."""
        series = self.model._series
        if series < 6 or self.noiseless or self.model.dof or self.inputs:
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
        if np.linalg.cond(triangle / np.abs(triangle).max(axis=0)) > 1e3:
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
    return np.where(np.abs(design) < 1e-14 * np.median(np.abs(design), axis=0), 0.0, design)
