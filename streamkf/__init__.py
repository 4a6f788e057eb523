"""Self-tuning Kalman filters for streams. These are the public names; all else is private."""

from pkgutil import extend_path
from typing import TYPE_CHECKING

# Python started in a checkout finds this folder first, and the compiled kernel is not in it.
__path__ = extend_path(__path__, __name__)

from streamkf.analysis.diagnostics import Diagnostics
from streamkf.analysis.filtering import Filtered, filter, loglik
from streamkf.analysis.fitting import Fit, fit
from streamkf.analysis.smoothing import Smoothed, smooth
from streamkf.analysis.steady import SteadyState, steady_state
from streamkf.filters.bank import Bank
from streamkf.filters.estimates import Estimate, Estimates
from streamkf.filters.filter import Filter
from streamkf.models import catalogue as _catalogue
from streamkf.models.arma import ARMA
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.components import Level, Seasonal, Trend
from streamkf.models.cycle import Cycle
from streamkf.models.regressions import AR, Regression
from streamkf.models.spline import Spline
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import Noise
from streamkf.monitor.bayes import BayesMonitor, Verdict

if TYPE_CHECKING:
    from streamkf.analysis.lifetimes import Survival, survival
    from streamkf.models.generalised import (
        Beta,
        Binomial,
        ExponentialGamma,
        Gamma,
        Multinomial,
        NegativeBinomial,
        Poisson,
        PoissonGamma,
    )
    from streamkf.models.nonlinear import Continuous, Extended, Unscented
    from streamkf.models.particles import Particles
    from streamkf.models.volatility import Volatility, Wishart
else:

    def __getattr__(name: str) -> object:
        if name in _catalogue.MODULES:
            return _catalogue.load(name)
        if name in ("Survival", "survival"):
            from streamkf.analysis import lifetimes

            return getattr(lifetimes, name)
        raise AttributeError(f"module 'streamkf' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "AR",
    "ARMA",
    "Auto",
    "Bank",
    "BayesMonitor",
    "Beta",
    "Binomial",
    "Continuous",
    "Cycle",
    "Diagnostics",
    "Estimate",
    "Estimates",
    "ExponentialGamma",
    "Extended",
    "Filter",
    "Filtered",
    "Fit",
    "Gamma",
    "Level",
    "Model",
    "Multinomial",
    "NegativeBinomial",
    "Noise",
    "Particles",
    "Poisson",
    "PoissonGamma",
    "Regression",
    "Seasonal",
    "Smoothed",
    "Spline",
    "StateSpace",
    "SteadyState",
    "Survival",
    "Trend",
    "Unscented",
    "Verdict",
    "Volatility",
    "Wishart",
    "filter",
    "fit",
    "loglik",
    "smooth",
    "steady_state",
    "survival",
]
