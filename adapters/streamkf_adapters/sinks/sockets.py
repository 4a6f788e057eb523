"""The sinks for a TCP, UDP or Unix socket that something else listens on."""

import asyncio
import contextlib
import socket
from collections.abc import Iterator, Sequence

from streamkf.plugins import Address, ConfigError, Outbox
from streamkf.plugins._builtin import Record, cause
from streamkf_adapters.retrying import Retry
from streamkf_adapters.sinks.encodings import encoding_of

_DATAGRAM_BYTES = 1400  # Within one frame of Ethernet.
_CONNECT_SECONDS = 5.0  # Longer suits a slow link, and shorter tells of the trouble sooner.
_AT_ONCE = 2000  # Records in one write: fewer calls, against more to repeat after a failure.
_DATAGRAM_RECORDS = 200  # Between turns of the loop. UDP never makes a sender wait.


class _SocketSink:
    """The base of the socket sinks, which connects again after each failure."""

    def __init__(self, address: Address) -> None:
        address.checked_options("format")
        self._address, self._encoding = address, encoding_of(address)
        if address.scheme == "unix" and not address.path:
            raise ConfigError("unix: needs a path. Write it like unix:/run/telegraf.sock.")
        if address.scheme != "unix" and (not (address.host and address.port) or address.path):
            raise ConfigError(f"{address} needs a host and a port: {address.scheme}://host:8094.")

    async def run(self, outbox: Outbox) -> None:
        retry = Retry(outbox)
        while True:
            try:
                return await self._send_all(outbox, retry)
            except OSError as error:
                await retry.after(f"{cause(error) or 'No answer'}. Check that something listens.")

    async def _send_all(self, outbox: Outbox, retry: Retry) -> None:
        raise NotImplementedError


class StreamSink(_SocketSink):
    """A sink that writes records to a TCP or Unix socket."""

    _at_once = _AT_ONCE

    async def _send_all(self, outbox: Outbox, retry: Retry) -> None:
        address = self._address
        async with asyncio.timeout(_CONNECT_SECONDS):
            if address.scheme == "unix":
                reader, writer = await asyncio.open_unix_connection(address.path)
            else:
                reader, writer = await asyncio.open_connection(address.host, address.port)
                sock = writer.get_extra_info("socket")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        writer.transport.set_write_buffer_limits(0)  # So that drain waits for every byte.
        closed = asyncio.create_task(_until_closed(reader))
        outbox.up = True
        try:
            while records := await outbox.take_lazily(self._at_once):
                try:
                    # The first write to a peer that has gone would succeed, and be lost.
                    if closed.done() or writer.is_closing():
                        raise OSError("The connection was closed")
                    writer.write(self._encoding.many(records))
                    await writer.drain()
                except BaseException:
                    outbox.put_back(records)
                    # A peer may hang up on one record each time. A small write is soon past that.
                    self._at_once = max(len(records) // 2, 1)
                    raise
                self._at_once = min(2 * self._at_once, _AT_ONCE)
                retry.reset()
        finally:
            closed.cancel()
            writer.close()


async def _until_closed(reader: asyncio.StreamReader) -> None:
    with contextlib.suppress(OSError):
        while await reader.read(1 << 16):
            pass


class DatagramSink(_SocketSink):
    """A sink that sends records over UDP, as many to a datagram as fit."""

    async def _send_all(self, outbox: Outbox, retry: Retry) -> None:
        host = self._address.host
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            asyncio.DatagramProtocol,
            remote_addr=(host, self._address.port or 0),
            family=socket.AF_INET6 if ":" in host else socket.AF_INET,
        )
        outbox.up = True
        try:
            while records := await outbox.take(_DATAGRAM_RECORDS):
                for datagram in self._datagrams(records):
                    transport.sendto(datagram)
                await asyncio.sleep(0)
        finally:
            transport.close()

    def _datagrams(self, records: Sequence[Record]) -> Iterator[bytes]:
        datagram = b""
        for record in records:
            data = self._encoding.many([record])
            if datagram and len(datagram) + len(data) > _DATAGRAM_BYTES:
                yield datagram
                datagram = b""
            datagram += data
        yield datagram
