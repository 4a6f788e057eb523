"""TCP and Unix sockets: any number of clients connect and send messages."""

import asyncio
import contextlib
import errno
import functools
import socket
from pathlib import Path
from typing import cast

from streamkf.daemon.address import STDIO, Address
from streamkf.daemon.mailbox import Inlet
from streamkf.errors import ConfigError, PayloadError
from streamkf_adapters.framing import Framer, without_blanks
from streamkf_adapters.sources.listening import binding, family_of, listen

_CUT_SHORT = PayloadError(
    "cut_short", "a connection broke in the middle of a message. End each line with a newline."
)


class _Connection(asyncio.BufferedProtocol):
    """Reads a little at a time, and pauses while the mailbox is busy. That slows the sender."""

    _chunk = bytearray(1 << 15)  # Shared: each read is used up before the next begins.

    def __init__(self, inlet: Inlet, peers: set[asyncio.Transport]) -> None:
        self._inlet, self._peers = inlet, peers
        self._framer = Framer(inlet.reject)
        self._resuming: asyncio.Task[None] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._peers.add(self._transport)
        # Without it, a device that loses power would keep its connection for good.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._chunk

    def buffer_updated(self, nbytes: int) -> None:
        self._inlet.add(without_blanks(self._framer.feed(bytes(self._chunk[:nbytes]))))
        if self._inlet.busy:
            self._transport.pause_reading()
            self._resuming = asyncio.create_task(self._resume())

    async def _resume(self) -> None:
        await self._inlet.room()
        self._transport.resume_reading()

    def eof_received(self) -> None:
        # Only here is the rest a whole message: a reset may have cut "21.4" down to "2".
        self._inlet.add(without_blanks(self._framer.close()))

    def connection_lost(self, exc: Exception | None) -> None:
        self._peers.discard(self._transport)
        if without_blanks(self._framer.close()):
            self._inlet.reject(_CUT_SHORT)
        if self._resuming:
            self._resuming.cancel()


async def _serve(inlet: Inlet, listener: socket.socket) -> None:
    peers: set[asyncio.Transport] = set()
    connect = functools.partial(_Connection, inlet, peers)
    server = await asyncio.get_running_loop().create_server(connect, sock=listener, backlog=1024)
    try:
        await listen(inlet, listener)
    finally:
        server.close()
        for peer in list(peers):
            peer.close()


class TcpSource:
    default_sink = STDIO

    def __init__(self, address: Address) -> None:
        self._endpoint = address.endpoint()

    async def run(self, inlet: Inlet) -> None:
        with binding(inlet.address):
            listener = socket.create_server(self._endpoint, family=family_of(self._endpoint))
        await _serve(inlet, listener)


class UnixSource:
    default_sink = STDIO

    def __init__(self, address: Address) -> None:
        if not address.path:
            raise ConfigError("unix: needs a path. Write it like unix:/run/streamkf.sock.")
        self._path = Path(address.path)

    async def run(self, inlet: Inlet) -> None:
        with socket.socket(socket.AF_UNIX) as listener:
            with binding(inlet.address):
                self._remove_if_stale()
                listener.bind(str(self._path))
            try:
                await _serve(inlet, listener)
            finally:
                with contextlib.suppress(OSError):
                    self._path.unlink()

    def _remove_if_stale(self) -> None:
        """A killed daemon leaves its socket behind. A live one, or any other file, stays."""
        if self._path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.settimeout(1)
                if probe.connect_ex(str(self._path)) == errno.ECONNREFUSED:
                    self._path.unlink()
