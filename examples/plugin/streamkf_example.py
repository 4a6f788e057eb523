"""A source, a sink and a payload format, which pyproject.toml makes known to streamkf.

streamkf run replay:///tmp/scale.txt --to logfile:///tmp/weights.txt
"""

import re
from pathlib import Path

from streamkf.plugins import (
    Address,
    ConfigError,
    Context,
    Estimate,
    Inlet,
    Message,
    Outbox,
    PayloadError,
    Reading,
)


class ReplaySource:
    """Each line of a file is a message."""

    def __init__(self, address: Address) -> None:
        self._path = Path("/", address.path)
        if not self._path.is_file():
            raise ConfigError(f"{address} is no file. Write it like replay:///tmp/scale.txt.")

    async def run(self, inlet: Inlet) -> None:
        inlet.up = True
        with self._path.open("rb") as lines:
            for line in lines:
                inlet.add([line])
                await inlet.room()


class LogfileSink:
    def __init__(self, address: Address) -> None:
        self._path = Path("/", address.path)

    async def run(self, outbox: Outbox) -> None:
        outbox.up = True
        while records := await outbox.take(1000):
            with self._path.open("a") as file:
                for record in records:
                    if isinstance(record, Estimate):
                        print(record.stream, f"{record.mean:.2f}", record.unit, file=file)
                    else:
                        print(record.message, file=file)


class ScaleFormat:
    """What a scale prints, such as "ST,GS,+0012.50kg". It starts with OL if it is overloaded."""

    def read(self, message: Message, context: Context) -> list[Reading] | None:
        if message.payload.startswith(b"OL,"):
            raise PayloadError("overload", "is from an overloaded scale. Take some weight off.")
        if match := re.match(rb"ST,GS,([-+]\d+\.\d+)(k?g)", message.payload):
            return [Reading(message.topic or "scale", float(match[1]), unit=match[2].decode())]
        return None
