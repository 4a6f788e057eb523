"""What a source and a sink must offer, and how a URL becomes one."""

from typing import Any, Protocol

from streamkf import entry_points
from streamkf.errors import ConfigError
from streamkf.ingest.inlet import Inlet
from streamkf.output.outbox import Outbox
from streamkf.settings.address import Address


class Source(Protocol):
    """An adapter that brings messages in. It is built from an Address, and may raise ConfigError.

    It may have a `default_sink`, an Address for when the user gives none. Else that is "-".
    """

    async def run(self, inlet: Inlet) -> None:
        """Pass on messages until the input ends or this is cancelled."""


class Sink(Protocol):
    """An adapter that sends records out. It is built from an Address, and may raise ConfigError.

    It may have any attribute of `SinkTraits`.
    """

    async def run(self, outbox: Outbox) -> None:
        """Send records until the outbox has no more. To return sooner stops the daemon."""


def make_source(address: Address) -> Source:
    source: Source = _by_scheme("source", address)
    return source


def make_sink(address: Address) -> Sink:
    sink: Sink = _by_scheme("sink", address)
    return sink


def _by_scheme(role: str, address: Address) -> Any:
    points = entry_points.declared(f"{role}s")
    if address.scheme not in points.names:
        known = ["-" if name == "stdio" else name for name in points.names]
        raise ConfigError(
            f"{address}: there is no {role} of the kind {address.scheme}. "
            f"Use one of: {', '.join(sorted(known))}."
        )
    return entry_points.load(points[address.scheme])(address)
