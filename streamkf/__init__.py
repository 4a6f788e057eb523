"""Self-tuning Kalman filters for streams. These are the public names; all else is private."""

from pkgutil import extend_path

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
from streamkf.models.arma import ARMA
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.components import AR, Level, Regression, Seasonal, Trend
from streamkf.models.spline import Spline
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import Noise
from streamkf.monitor.bayes import BayesMonitor, Verdict

__all__ = [
    "AR",
    "ARMA",
    "Auto",
    "Bank",
    "BayesMonitor",
    "Diagnostics",
    "Estimate",
    "Estimates",
    "Filter",
    "Filtered",
    "Fit",
    "Level",
    "Model",
    "Noise",
    "Regression",
    "Seasonal",
    "Smoothed",
    "Spline",
    "StateSpace",
    "SteadyState",
    "Trend",
    "Verdict",
    "filter",
    "fit",
    "loglik",
    "smooth",
    "steady_state",
]
