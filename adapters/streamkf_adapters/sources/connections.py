"""TCP and Unix sockets: any number of clients connect and send messages."""

import asyncio
import contextlib
import errno
import functools
import resource
import socket
from pathlib import Path
from typing import cast

from streamkf.plugins import Address, ConfigError, Inlet, PayloadError
from streamkf_adapters.framing import Framer, without_blanks
from streamkf_adapters.multiline import PATIENCE_SECONDS
from streamkf_adapters.sources.listening import binding, family_of, listen

MOST_CONNECTIONS = 10_000  # Room for a large site, and a bound on what leaked ones can cost.
_OPEN_FILES = 65536  # The limit that is asked for. Connections may use half of it.
_BACKLOG = 1024  # Connections not yet accepted, as when many devices come back at once.
# In one read: about a batch of short lines. A busy mailbox overshoots by one read at most.
_CHUNK_BYTES = 1 << 16
_CROWDED_BYTES = 256  # Many senders at once could overfill the mailbox with a whole chunk each.
_PROBE_SECONDS = 1  # A stale socket refuses at once, so one that is this slow is alive.
_MOST_HELD = 16 << 20  # Bytes of unfinished messages: 16 of the largest size.
_HELD_TOO_MUCH = PayloadError(
    "too_large", "unfinished messages hold 16 MB between them. End each line with a newline."
)
_CUT_SHORT = PayloadError(
    "cut_short", "a connection broke in the middle of a message. End each line with a newline."
)


class _Peers:
    """The listener's connections, which share a limit on their unfinished messages."""

    def __init__(self) -> None:
        self.open: set[_Connection] = set()
        self.held = 0
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
        # The journal and HTTP must always be able to open a file.
        self.most = min(MOST_CONNECTIONS, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2)

    def trim(self) -> None:
        while self.held > _MOST_HELD:
            largest = max(self.open, key=lambda connection: connection.framer.held)
            self.held -= largest.framer.held
            largest.framer.discard(_HELD_TOO_MUCH)


class _Connection(asyncio.BufferedProtocol):
    """A client's connection. It pauses while the mailbox is busy, which slows the sender."""

    _chunk = bytearray(_CHUNK_BYTES)  # Shared: each read is used up before the next begins.

    def __init__(self, inlet: Inlet, peers: _Peers) -> None:
        self._inlet, self._peers = inlet, peers
        self.framer = Framer(inlet.reject)
        self._resuming: asyncio.Task[None] | None = None
        self._waiting: asyncio.TimerHandle | None = None  # For the end of a string field.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if len(self._peers.open) >= self._peers.most:
            detail = (
                f"{self._peers.most:,} are open to {self._inlet.address}. "
                "Close each when it is done with, or send through a broker."
            )
            self._inlet.reject(PayloadError("too_many_connections", detail))
            self.transport.abort()
            return
        self._peers.open.add(self)
        # Without it, a device that loses power would keep its connection for good.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def get_buffer(self, sizehint: int) -> memoryview:
        return memoryview(self._chunk)[: _CROWDED_BYTES if self._inlet.mailbox.crowded else None]

    def buffer_updated(self, nbytes: int) -> None:
        before, opened = self.framer.held, self.framer.joiner.opened
        self._inlet.add(without_blanks(self.framer.feed(bytes(self._chunk[:nbytes]))))
        self._peers.held += self.framer.held - before
        self._peers.trim()
        if self._inlet.mailbox.busy:
            self.transport.pause_reading()
            self._stop_waiting()  # The delay is ours, and not the sender's.
            self._resuming = asyncio.create_task(self._resume())
        elif self.framer.joiner.opened != opened:
            self._wait_for_quote()

    async def _resume(self) -> None:
        await self._inlet.room()
        self.transport.resume_reading()
        self._wait_for_quote()

    def _wait_for_quote(self) -> None:
        self._stop_waiting()
        if self.framer.joiner.held:
            self._waiting = asyncio.get_running_loop().call_later(PATIENCE_SECONDS, self._release)

    def _stop_waiting(self) -> None:
        if self._waiting:
            self._waiting.cancel()

    def _release(self) -> None:
        """Pass on the lines behind a quote that was never closed."""
        self._peers.held -= self.framer.joiner.held
        self._inlet.add(without_blanks(self.framer.joiner.release()))

    def eof_received(self) -> None:
        # Only here is the rest a whole message: a reset may have cut "21.4" down to "2".
        self._inlet.add(self._rest())

    def connection_lost(self, exc: Exception | None) -> None:
        self._peers.open.discard(self)
        self._stop_waiting()
        self._release()
        if self._rest():
            self._inlet.reject(_CUT_SHORT)
        if self._resuming:
            self._resuming.cancel()

    def _rest(self) -> list[bytes]:
        self._peers.held -= self.framer.held
        return without_blanks(self.framer.close())


async def _serve(inlet: Inlet, listener: socket.socket) -> None:
    peers = _Peers()
    connect = functools.partial(_Connection, inlet, peers)
    loop = asyncio.get_running_loop()
    server = await loop.create_server(connect, sock=listener, backlog=_BACKLOG)
    try:
        await listen(inlet, listener)
    finally:
        server.close()
        for peer in list(peers.open):
            peer.transport.close()


class TcpSource:
    """A source that listens on a TCP port."""

    def __init__(self, address: Address) -> None:
        self._endpoint = address.endpoint()

    async def run(self, inlet: Inlet) -> None:
        with binding(inlet.address):
            listener = socket.create_server(self._endpoint, family=family_of(self._endpoint))
        await _serve(inlet, listener)


class UnixSource:
    """A source that listens on a Unix socket."""

    def __init__(self, address: Address) -> None:
        address.checked_options()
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
                probe.settimeout(_PROBE_SECONDS)
                if probe.connect_ex(str(self._path)) == errno.ECONNREFUSED:
                    self._path.unlink()
