"""UDP: each datagram holds one message or several."""

import asyncio
import contextlib
import re
import socket
import struct
import sys

from streamkf.plugins import Address, Inlet, PayloadError
from streamkf_adapters.framing import Framer, without_blanks
from streamkf_adapters.sources.listening import binding, family_of, listen

# Indented JSON and a lone MessagePack float may hold a newline that ends nothing.
_ONE_MESSAGE = re.compile(rb"[\[{]\s*\n|\xca.{4}\Z|\xcb.{8}\Z", re.DOTALL)
_MOST_AT_ONCE = 20_000  # Datagrams at each turn of the loop, so that a flood can't hold it.
_BUFFER_BYTES = 16 << 20  # To outlast a batch's filtering. The system may give less.
_SO_MEMINFO, _DROPS = 55, struct.Struct("32xI")  # Linux: the ninth field is SK_MEMINFO_DROPS.
_OVERFLOW = PayloadError(
    "socket_full",
    "the system dropped datagrams before they could be read. "
    "Raise net.core.rmem_max, or send over TCP.",
)


class UdpSource:
    """A source that listens on a UDP port, and counts what the system drops."""

    def __init__(self, address: Address) -> None:
        self._endpoint = address.endpoint()
        self._drops = 0

    async def run(self, inlet: Inlet) -> None:
        loop = asyncio.get_running_loop()
        with socket.socket(family_of(self._endpoint), socket.SOCK_DGRAM) as receiver:
            with binding(inlet.address):
                receiver.bind(self._endpoint)
            with contextlib.suppress(OSError):
                receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            receiver.setblocking(False)
            loop.add_reader(receiver.fileno(), self._drain, receiver, inlet)
            try:
                await listen(inlet, receiver)
            finally:
                loop.remove_reader(receiver.fileno())
                self._drain(receiver, inlet)

    def _drain(self, receiver: socket.socket, inlet: Inlet) -> None:
        """Empty the socket, whose buffer is far smaller than the mailbox."""
        framer = Framer(inlet.reject)
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_AT_ONCE):
                datagram = receiver.recv(65536)
                one_line = datagram.isascii() and datagram.find(b"\n", 0, -1) < 0
                if one_line or _ONE_MESSAGE.match(datagram):
                    inlet.offer(datagram)
                else:
                    for message in without_blanks(framer.feed(datagram) + framer.close()):
                        inlet.offer(message)
        if sys.platform == "linux":
            with contextlib.suppress(OSError, struct.error):
                info = receiver.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
                (drops,) = _DROPS.unpack(info)
                if drops != self._drops:
                    inlet.reject(_OVERFLOW, (drops - self._drops) % 2**32)
                    self._drops = drops
