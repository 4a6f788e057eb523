"""Filters whose steps are Python, behind the face of the kernel's Rows."""

from streamkf.filters.stepped.drift import DriftSteps
from streamkf.filters.stepped.gaussian import ContinuousSteps
from streamkf.filters.stepped.nonlinear import ExtendedSteps, UnscentedSteps
from streamkf.filters.stepped.particles import UserSteps
from streamkf.filters.stepped.rows import SteppedRows
from streamkf.filters.stepped.steps import Steps
from streamkf.filters.stepped.volatility import VolatilitySteps
from streamkf.filters.stepped.wishart import WishartSteps
from streamkf.models.base import Stepped
from streamkf.models.nonlinear import Continuous, Extended, Unscented
from streamkf.models.particles import Particles
from streamkf.models.volatility import Volatility, Wishart


def rows_for(model: Stepped, robust: bool) -> SteppedRows:
    return SteppedRows(model, _steps_for(model), robust)


def _steps_for(model: Stepped) -> Steps:
    match model:
        case Extended():
            return DriftSteps(model) if model.drift else ExtendedSteps(model)
        case Unscented():
            return UnscentedSteps(model)
        case Continuous():
            return ContinuousSteps(model)
        case Particles():
            return UserSteps(model)
        case Volatility():
            return VolatilitySteps(model)
        case Wishart():
            return WishartSteps(model)
    raise TypeError(f"No filter runs {type(model).__name__}.")
