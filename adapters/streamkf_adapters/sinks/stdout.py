"""JSON lines on standard output."""

import msgspec

from streamkf.daemon.address import Address
from streamkf.daemon.outbox import Outbox
from streamkf_adapters.blocking import Descriptor


class StdoutSink:
    lossless = True

    def __init__(self, address: Address) -> None:
        self._stdout = Descriptor(1)

    async def run(self, outbox: Outbox) -> None:
        encoder = msgspec.json.Encoder()
        outbox.up = True
        try:
            while records := await outbox.take(4096):
                await self._stdout.write(encoder.encode_lines(records))
        except BrokenPipeError:
            pass  # The reader has all that it wants, as with `| head`.
        finally:
            outbox.up = False
