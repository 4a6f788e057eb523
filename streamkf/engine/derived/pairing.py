"""How the readings of several sources become those of one derived stream.

Each pairer takes its sources' readings in their order, and gives the derived ones, each with its
inputs. Pairers are stored by position, under their tags.
"""

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, TypeAlias

from msgspec import Struct

from streamkf.engine.rules import Derived

_LARGEST_VALUE = 1e100  # As in the kernel: beyond that, a square could overflow.


class SourceReading(NamedTuple):
    """What a derived stream takes from an estimate of one of its sources."""

    time: float | None
    value: float
    filter_time: float
    arrived: float


_Paired: TypeAlias = Iterator[tuple[SourceReading, list[float]]]


class FusionPairer(Struct, array_like=True, tag="fusion"):
    """The pairer of sensors of one quantity. Each value is a reading, for native/fusion.hpp."""

    sources: ClassVar[int] = 0  # It keeps nothing of them.

    def take(self, source: int, reading: SourceReading) -> _Paired:
        if abs(reading.value) < _LARGEST_VALUE:
            yield reading, []


class RegressionPairer(Struct, array_like=True, tag="regressor"):
    """The pairer of each reading of source 0 with the latest values of the other sources.

    In a table's row or a message, an input may stand after the reading that it belongs to. So a
    reading waits for the inputs that came just after the last one, under the same time.
    """

    sources: int
    latest: dict[int, SourceReading] = {}
    trailing: set[int] = set()
    awaited: set[int] = set()
    waiting: SourceReading | None = None

    def take(self, source: int, reading: SourceReading) -> _Paired:
        if source == 0:
            yield from self._release()
            self.waiting, self.awaited = reading, set(self.trailing)
        else:
            target, before = self.latest.get(0), self.latest.get(source)
            if target is None or target.time != reading.time:
                self.trailing.discard(source)
                yield from self._release()
            elif before is None or before.time != reading.time:
                self.trailing.add(source)
            self.awaited.discard(source)
        self.latest[source] = reading
        if not self.awaited:
            yield from self._release()

    def _release(self) -> _Paired:
        if reading := self.waiting:
            self.waiting = None
            inputs = map(self.latest.get, range(1, self.sources))
            yield reading, [each.value if each else math.nan for each in inputs]


class VectorAssembler(Struct, array_like=True, tag="gatherer"):
    """The pairer of several streams as one vector.

    A vector is whole once each source has a new reading. It goes as it is if one comes twice.
    """

    sources: int
    values: dict[int, float] = {}
    latest: SourceReading | None = None

    def take(self, source: int, reading: SourceReading) -> _Paired:
        if source in self.values:
            yield from self._release()
        self.values[source], self.latest = reading.value, reading
        if len(self.values) == self.sources:
            yield from self._release()

    def _release(self) -> _Paired:
        assert self.latest
        yield self.latest, [self.values.pop(source, math.nan) for source in range(self.sources)]


Pairer: TypeAlias = FusionPairer | RegressionPairer | VectorAssembler


def new_pairer(derived: Derived) -> Pairer:
    if derived.fuses:
        return FusionPairer()
    return (RegressionPairer if derived.rule.inputs else VectorAssembler)(len(derived.sources))
