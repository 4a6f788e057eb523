"""What goes into the engine: readings, as columns."""

import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.records import Reading

# These are fields of Reading, with NaN for no time. The journal stores them as they lie.
NUMBERS = np.dtype([("value", "<f8"), ("time", "<f8"), ("arrived", "?"), ("if_known", "?")])
_numbers_of = attrgetter(*NUMBERS.names or ())


class Readings(NamedTuple):
    """Readings in their order: each one's stream, unit and numbers."""

    names: list[str]
    units: list[str]
    numbers: NDArray[np.void]

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> Self:
        numbers = np.fromiter(map(_numbers_of, readings), NUMBERS, len(readings))
        return cls([r.stream for r in readings], [r.unit for r in readings], numbers)

    def where(self, wanted: list[bool]) -> Self:
        names, units = (list(itertools.compress(each, wanted)) for each in (self.names, self.units))
        return type(self)(names, units, self.numbers[wanted])

    def part(self, start: int, stop: int) -> Self:
        return type(self)(self.names[start:stop], self.units[start:stop], self.numbers[start:stop])

    def as_objects(self) -> list[Reading]:
        numbers = self.numbers
        columns = numbers["value"].tolist(), times_of(numbers), numbers["arrived"].tolist()
        return list(map(Reading, self.names, *columns, numbers["if_known"].tolist(), self.units))


def times_of(rows: NDArray[np.void]) -> list[float | None]:
    """The column "time", with None for NaN."""
    times: list[float | None] = rows["time"].tolist()
    for place in np.isnan(rows["time"]).nonzero()[0].tolist():
        times[place] = None
    return times
