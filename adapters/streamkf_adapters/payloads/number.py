"""A bare number, or a word such as "unavailable"."""

from streamkf.daemon.plugins import Message
from streamkf.engine.records import Reading
from streamkf_adapters.payloads.objects import UNNAMED
from streamkf_adapters.payloads.values import parse_number


class NumberFormat:
    rank = 30

    def read(self, message: Message) -> list[Reading] | None:
        value = parse_number(message.payload.rstrip(b"\0").decode("utf-8-sig", errors="replace"))
        return None if value is None else [Reading(message.topic or UNNAMED, value)]
