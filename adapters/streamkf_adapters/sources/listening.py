"""What the sources that listen have in common."""

import asyncio
import dataclasses
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from streamkf.plugins import Address, ConfigError, Inlet
from streamkf.plugins._builtin import cause

log = logging.getLogger(__name__)


@contextmanager
def binding(address: Address) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(
            f"Can't listen on {address}: {cause(error)}. "
            "Give an address on this machine that is free, and that this user may use."
        ) from None


async def listen(inlet: Inlet, bound: socket.socket) -> None:
    """Say that the source is up, and wait until it is cancelled."""
    address = inlet.address
    if address.port == 0:
        address = dataclasses.replace(address, port=bound.getsockname()[1])
    log.info("Listening on %s", address)
    inlet.up = True
    try:
        await asyncio.Event().wait()
    finally:
        inlet.up = False


def family_of(endpoint: tuple[str, int]) -> socket.AddressFamily:
    """A name such as localhost means its IPv4 address, which is what devices use."""
    return socket.AF_INET6 if ":" in endpoint[0] else socket.AF_INET
