"""Standard output."""

from collections.abc import Callable, Sequence
from typing import Any

from streamkf.plugins import Address, Outbox
from streamkf_adapters.blocking import Descriptor
from streamkf_adapters.sinks.encodings import encoding_of
from streamkf_adapters.sinks.telegraf import annotate


class StdoutSink:
    """A sink that writes every record to standard output."""

    lossless = True

    def __init__(self, address: Address) -> None:
        self.echoes = address.checked_options("format").get("format") == "telegraf"
        self._encode: Callable[[Sequence[Any]], bytes]
        self._encode = annotate if self.echoes else encoding_of(address).many
        self._stdout = Descriptor(1)

    async def run(self, outbox: Outbox) -> None:
        outbox.up = True
        try:
            # All that there is, so that a line is never parted from its estimates.
            while records := await outbox.take_lazily(1 << 30):
                await self._stdout.write(self._encode(records))
        except BrokenPipeError:
            pass  # The reader has all that it wants, as with `| head`.
        finally:
            outbox.up = False
