"""What goes on the topic of readings, and to which partition.

A message is a mark, the format and then MessagePack of a `Shipment`, by position. A new field goes
last and has a default. Any other change needs a new format, and `unpack` must read the old.
"""

import zlib
from collections.abc import Sequence
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from streamkf.engine.records import Alert, Reading
from streamkf.engine.rules import NO_SITE, Derived, Rule
from streamkf.errors import ConfigError, PayloadError
from streamkf.storage.format import FORMAT, Seconds

_MARK = b"\xc1SKF"  # Neither UTF-8 nor MessagePack can start so.
LARGEST = 900_000  # Kafka's limit for a message is 1 MB, unless it is raised.
MOST_READINGS = 200  # So many of the longest names fit into that.


class Part(Struct, array_like=True, gc=False):
    """The next few readings of a batch, which came in one message."""

    count: Annotated[int, Meta(ge=0)]
    receipt: int  # As in a Message, and 0 if the message is never sent again.
    again: bool


class Moved(Struct, array_like=True):
    """A stream from a daemon's state folder."""

    name: str
    data: bytes
    readings: int
    now: Seconds  # On that daemon's clock.
    told: list[Alert]  # Its open alerts that were sent,
    untold: list[Alert]  # and the others.


class Shipment(Struct, array_like=True):
    """One message of a forwarder, or of `move`, to one partition."""

    sender: str  # New at each start of a forwarder.
    number: int
    readings: list[Reading] = []
    skew: float = 0.0
    source: str = ""  # The same at each start.
    parts: list[Part] = []  # Empty if none has a receipt.
    sent: float = 0.0
    settled: float = 0.0  # Kafka has confirmed all that was sent before then.
    moved: list[Moved] = []


_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Shipment).decode


def pack(batch: Shipment) -> bytes:
    return _MARK + bytes([FORMAT]) + _encode(batch)


def unpack(data: bytes) -> Shipment | None:
    """None for an ordinary message."""
    if not data.startswith(_MARK) or len(data) == len(_MARK):
        return None
    if data[len(_MARK)] > FORMAT:
        raise ConfigError("A forwarder is newer than this worker. Upgrade the workers first.")
    try:
        return _decode(memoryview(data)[len(_MARK) + 1 :])
    except (ValueError, RecursionError) as error:
        raise PayloadError(
            "unreadable", f"a batch is damaged ({error}). Find its sender."
        ) from None


class Placement:
    """The partition of each stream, by its name.

    The streams of a named site go by the site's name. Streams that feed one model go together: by
    a site that one of them has, or else by the least of their names.
    """

    def __init__(self, partitions: int, derived: Sequence[Derived], rules: Sequence[Rule]) -> None:
        self.partitions, self._rules = partitions, rules
        self._has_sites = any(rule.site not in (None, NO_SITE) for rule in rules)
        families: dict[str, set[str]] = {}
        for recipe in derived:
            names = (recipe.name, *recipe.sources)
            family = set(names).union(*(families.get(name, ()) for name in names))
            families |= dict.fromkeys(family, family)
        self._heads = {
            name: min(filter(None, map(self._site_of, family)), default=min(family))
            for name, family in families.items()
        }

    def of(self, name: str) -> int:
        head = self._heads.get(name) or self._site_of(name) or name
        return zlib.crc32(head.encode(errors="replace")) % self.partitions

    def bound_to_others(self, names: Sequence[str]) -> set[str]:
        """Those that must share their partition."""
        found = self._heads.keys() & names
        return found.union(filter(self._site_of, set(names))) if self._has_sites else found

    def _site_of(self, name: str) -> str | None:
        if not self._has_sites:
            return None
        site = next((rule.site for rule in self._rules if rule.pattern.fullmatch(name)), None)
        return None if site == NO_SITE else site
