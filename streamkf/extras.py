"""Packages that only an extra installs."""

import importlib
import warnings
from typing import Any

from streamkf.errors import ConfigError

_EXTRAS = {
    "amqtt": "demo",
    "matplotlib": "analysis",
    "pandas": "analysis",
    "pyarrow": "tables",
    "python_calamine": "tables",
    "quixstreams": "cluster",
    "scipy": "analysis",
}


class MissingExtraError(ConfigError, ImportError):
    """The error for a feature whose extra is not installed."""


def require(module: str, purpose: str) -> Any:
    try:
        with warnings.catch_warnings(record=True):  # They are for that package's authors.
            return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f'{purpose} needs {package}. In the checkout, run: pip install ".[{_EXTRAS[package]}]"'
        ) from None
