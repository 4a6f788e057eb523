"""A network between a client and its server, which can fail without telling either."""

import asyncio
import contextlib
import math

from support.processes import HOST


class Proxy:
    def __init__(self, port, tls=None, most_bytes=math.inf, poison=None):
        """A connection is closed once it has carried `most_bytes` one way, or is sent `poison`."""
        self._poison = poison
        self._target, self._tls, self._most_bytes = port, tls, most_bytes
        self._writers, self._dead, self._transports = [], set(), []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connect, HOST, 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"mqtt://{HOST}:{self.port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.sleep(0.05)
        # A connection may have been on its way in, or be waiting for its peer to end TLS.
        for transport in self._transports:
            with contextlib.suppress(AttributeError):  # From a TLS transport that has ended.
                transport.abort()
        await asyncio.sleep(0.01)

    def swallow(self, upstream=True, downstream=True):
        """Connections that are open now stay open, and carry nothing more."""
        self._dead.update(self._writers[::2] * upstream + self._writers[1::2] * downstream)

    def cut(self):
        for writer in self._writers:
            if not writer.is_closing():
                writer.transport.abort()

    async def _connect(self, reader, writer):
        self._transports.append(writer.transport)
        if not self._server.is_serving():
            writer.transport.abort()
            return
        try:
            far_reader, far_writer = await asyncio.open_connection(HOST, self._target)
        except OSError:  # The server behind it has been stopped.
            writer.transport.abort()
            return
        self._writers += far_writer, writer
        self._transports.append(far_writer.transport)
        await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))

    async def _carry(self, reader, writer):
        left = self._most_bytes
        with contextlib.suppress(OSError):
            while left and (data := await reader.read(min(left, 1 << 16))):
                if self._poison and self._poison in data:
                    break
                left -= len(data)
                if writer not in self._dead and not writer.is_closing():
                    writer.write(data)
        if writer not in self._dead:
            writer.close()
