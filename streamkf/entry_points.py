"""Finds the adapters that installed packages declare, the built-in ones among them."""

import functools
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from typing import Any

from streamkf.errors import ConfigError

_all_declared = functools.cache(entry_points)  # Each call reads a file of every installed package.


@functools.cache
def declared(group: str) -> EntryPoints:
    return _all_declared().select(group=f"streamkf.{group}")


def load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        package = point.dist.name if point.dist else point.module
        raise ConfigError(
            f"{point.value}, of {package}, can't be loaded: {error!r}. Mend or uninstall it."
        ) from None


def formats(group: str) -> dict[str, Any]:
    """One of each format in a group, by name, the lowest `rank` first."""
    made = [(point.name, load(point)()) for point in declared(group)]
    return dict(sorted(made, key=lambda pair: getattr(pair[1], "rank", 0)))
