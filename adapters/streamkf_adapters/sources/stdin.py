"""Standard input."""

from streamkf.plugins import Address, ConfigError, Inlet
from streamkf.plugins._builtin import cause
from streamkf_adapters.blocking import Descriptor
from streamkf_adapters.framing import Framer, without_blanks

_CHUNK_BYTES = 1 << 16  # What a pipe holds on Linux.


class StdinSource:
    """A source that reads standard input until it ends."""

    def __init__(self, address: Address) -> None:
        address.checked_options()
        self._stdin = Descriptor(0)

    async def run(self, inlet: Inlet) -> None:
        framer = Framer(inlet.reject)
        inlet.up = True
        try:
            while data := await self._stdin.read(_CHUNK_BYTES):
                inlet.add(without_blanks(framer.feed(data)))
                await inlet.room()
        except OSError as error:
            raise ConfigError(f"Can't read standard input: {cause(error)}. Pipe into it.") from None
        inlet.add(without_blanks(framer.close()))
