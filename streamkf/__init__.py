"""Self-tuning Kalman filters for streams. These are the public names; all else is private."""

from pkgutil import extend_path

# Python started in a checkout finds this folder first, and the compiled kernel is not in it.
__path__ = extend_path(__path__, __name__)

from streamkf.filters.bank import Bank
from streamkf.filters.estimates import Estimate, Estimates
from streamkf.filters.filter import Filter
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.components import Level, Noise, Regression, Seasonal, Trend
from streamkf.models.statespace import StateSpace

__all__ = [
    "Auto",
    "Bank",
    "Estimate",
    "Estimates",
    "Filter",
    "Level",
    "Model",
    "Noise",
    "Regression",
    "Seasonal",
    "StateSpace",
    "Trend",
]
