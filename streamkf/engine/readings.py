"""What goes into the engine: readings, as columns."""

import itertools
import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.records import Reading

# These are fields of Reading, with NaN for no time. The journal stores them as they lie.
_FLAGS = "arrived", "if_known", "is_counter"
NUMBERS = np.dtype([("value", "<f8"), ("time", "<f8"), *((flag, "?") for flag in _FLAGS)])
_pack = struct.Struct("<dd???").pack


class Readings(NamedTuple):
    """Readings in their order: each one's stream, unit and numbers."""

    names: list[str]
    units: list[str]
    numbers: NDArray[np.void]

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> Self:
        numbers = np.frombuffer(packed_numbers(readings), NUMBERS)
        return cls([r.stream for r in readings], [r.unit for r in readings], numbers)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = list(itertools.chain.from_iterable(part.names for part in parts))
        units = list(itertools.chain.from_iterable(part.units for part in parts))
        return cls(names, units, np.concatenate([part.numbers for part in parts]))

    def by_time(self) -> Self:
        order = self.numbers["time"].argsort(kind="stable")
        names, units = (np.array(each, object)[order].tolist() for each in (self.names, self.units))
        return type(self)(names, units, self.numbers[order])

    def where(self, wanted: list[bool]) -> Self:
        names, units = (list(itertools.compress(each, wanted)) for each in (self.names, self.units))
        return type(self)(names, units, self.numbers[wanted])

    def of_streams(self, is_wanted: Callable[[str], bool]) -> Self:
        wanted = {name: is_wanted(name) for name in set(self.names)}
        return self if all(wanted.values()) else self.where([wanted[name] for name in self.names])

    def part(self, start: int, stop: int) -> Self:
        return type(self)(self.names[start:stop], self.units[start:stop], self.numbers[start:stop])

    def as_objects(self) -> list[Reading]:
        numbers = self.numbers
        arrived, if_known, is_counter = (numbers[flag].tolist() for flag in _FLAGS)
        columns = numbers["value"].tolist(), times_of(numbers), arrived, if_known
        return list(map(Reading, self.names, *columns, self.units, is_counter))


def packed_numbers(readings: Sequence[Reading]) -> bytearray:
    """Those of each reading, as NUMBERS lays them out."""
    return bytearray().join(
        [
            _pack(
                r.value, math.nan if r.time is None else r.time, r.arrived, r.if_known, r.is_counter
            )
            for r in readings
        ]
    )


def times_of(rows: NDArray[np.void]) -> list[float | None]:
    """The column "time", with None for NaN."""
    times: list[float | None] = rows["time"].tolist()
    for place in np.isnan(rows["time"]).nonzero()[0].tolist():
        times[place] = None
    return times
