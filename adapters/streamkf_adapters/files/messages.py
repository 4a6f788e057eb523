"""A file of what a socket would carry: JSON Lines or MessagePack."""

from collections.abc import Iterator

from streamkf.daemon.decoder import Decoder
from streamkf.daemon.plugins import Message, Reject
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf_adapters.framing import PACKED, Framer


class MessageFile:
    rank = 10

    def claims(self, head: bytes) -> bool:
        # A first line may be cut short, as in a rotated log.
        lines = head.lstrip().split(b"\n", 2)[:2]
        return any(line.startswith((b"{", b"[{")) for line in lines) or bool(PACKED.match(head))

    def read(self, chunks: Iterator[bytes], reject: Reject) -> Iterator[list[Reading]]:
        decoder, line = Decoder(), 0
        for payloads in _frames(chunks, Framer(reject)):
            readings = []
            for payload in payloads:
                line += 1
                try:
                    if payload.strip():
                        readings += decoder.read(Message("", payload, None))
                except PayloadError as error:
                    reject(PayloadError(error.reason, f"line {line}: {error}"))
            yield readings


def _frames(chunks: Iterator[bytes], framer: Framer) -> Iterator[list[bytes]]:
    yield from map(framer.feed, chunks)
    yield framer.close()
