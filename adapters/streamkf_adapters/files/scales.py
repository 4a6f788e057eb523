"""One unit for each stream, where a file writes 998 W and then 1.007 kW."""

from streamkf.plugins import Reading
from streamkf.plugins._builtin import ManyRows, Readings
from streamkf_adapters.values.units import as_multiple

_MOST_STREAMS = 100_000  # Whose unit is remembered, as a bound on memory.


class Scales:
    """The unit of each stream, and the conversion to it from other multiples of the same base."""

    def __init__(self) -> None:
        self._units: dict[str, str] = {}

    def expect(self, stream: str, unit: str) -> None:
        """Of the units that a stream will have, it gets the base, or else the smallest."""
        if (known := self._unit_of(stream, unit)) != unit:
            (base, size), (known_base, known_size) = as_multiple(unit), as_multiple(known)
            if base == known_base and (size != 1, size) < (known_size != 1, known_size):
                self._units[stream] = unit

    def even_out(self, readings: list[Reading]) -> list[Reading]:
        """Changes them in place. A stream that was not expected keeps its first unit."""
        for reading in readings:
            if (unit := reading.unit) and (known := self._unit_of(reading.stream, unit)) != unit:
                (base, size), (known_base, known_size) = as_multiple(unit), as_multiple(known)
                if base == known_base:
                    # Without the rounding, 1.007 kW would be 1006.9999999999999 W.
                    reading.value = float(f"{reading.value * size / known_size:.15g}")
                    reading.unit = known
                else:
                    self._units[reading.stream] = unit
        return readings

    def even_out_many(self, rows: ManyRows) -> ManyRows:
        names, units, _ = rows.readings
        stated = set(zip(names, units, strict=True)) if any(units) else ()
        if all(self._units.get(name) == unit for name, unit in stated if unit):
            return rows
        return rows._replace(readings=Readings.of(self.even_out(rows.readings.as_objects())))

    def _unit_of(self, stream: str, unit: str) -> str:
        if len(self._units) < _MOST_STREAMS:
            return self._units.setdefault(stream, unit)
        return self._units.get(stream, unit)
