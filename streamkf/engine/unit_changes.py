"""A device that states another unit than before."""

import logging
from collections.abc import Sequence

from streamkf.engine.readings import Readings
from streamkf.engine.stream import Stream
from streamkf.engine.units import SAME, conversion

log = logging.getLogger(__name__)


def places_of_changes(streams: Sequence[Stream], units: Sequence[str]) -> list[int]:
    """Where a batch must be cut. A stream with no reading yet takes its unit here, with no cut."""
    if not any(units) or not [
        u for s, u in zip(streams, units, strict=True) if u and u != s.stated_unit
    ]:
        return []
    places, stated = [], dict[Stream, str]()
    for place, (stream, unit) in enumerate(zip(streams, units, strict=True)):
        if unit and stream not in stated and not stream.stated_unit:
            follow(stream, unit)
        before = stated.get(stream, stream.stated_unit)
        if unit and unit != before:
            places.append(place)
        stated[stream] = unit or before
    return places


def follow(stream: Stream, unit: str) -> bool:
    """Take the stream's next readings in this unit. Returns False if they can't be converted."""
    way = conversion(unit, stream.own_unit) if stream.own_unit else SAME
    if way is None:
        log.info("%r went from %s to %s, and starts afresh.", stream.name, stream.own_unit, unit)
        return False
    if way is not SAME and not stream.was_converted:
        log.info(
            "%r now comes in %s, which is converted to %s.", stream.name, unit, stream.own_unit
        )
        stream.was_converted = True
    stream.set_units(unit if way is SAME else stream.own_unit, unit)
    return True


def converted(streams: Sequence[Stream], readings: Readings) -> Readings:
    """The readings in their streams' own units."""
    places = [place for place, stream in enumerate(streams) if stream.conversion]
    if not places:
        return readings
    numbers = readings.numbers.copy()  # The journal keeps them as they came.
    for place in places:
        way = streams[place].conversion
        assert way
        numbers["value"][place] = way.of(float(numbers["value"][place]))
    return readings._replace(numbers=numbers)
