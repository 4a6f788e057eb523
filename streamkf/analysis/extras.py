"""Packages that only the extra `analysis` installs."""

import importlib
from typing import Any

from streamkf.errors import ConfigError


class MissingExtraError(ConfigError, ImportError):
    pass


def require(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}. "
            'In the checkout, run: pip install ".[analysis]"'
        ) from None
