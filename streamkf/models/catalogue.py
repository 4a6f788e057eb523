"""The public models that are loaded only when they are first named."""

import importlib
from collections.abc import Callable

from streamkf.models.base import Model

_BY_MODULE = {
    "generalised": (
        "Poisson NegativeBinomial Binomial Gamma Beta Multinomial PoissonGamma ExponentialGamma"
    ),
    "nonlinear": "Extended Unscented Continuous",
    "particles": "Particles",
    "volatility": "Volatility Wishart",
}
MODULES = {name: module for module, names in _BY_MODULE.items() for name in names.split()}


def load(name: str) -> Callable[..., Model]:
    found: type[Model] = getattr(importlib.import_module(f"streamkf.models.{MODULES[name]}"), name)
    return found
