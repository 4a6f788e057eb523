"""The further batches that a batch's estimates give rise to, and the order of all their records.

A derived stream of measured ones has the level 1, one of those has the level 2, and so on. Each
level is one batch. A derived reading has a path: the place of the measured reading that caused it,
and then the number of each derived stream on the way. Sorted by path, each record follows its
cause, just as if the readings had come one at a time.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from streamkf.engine.batch import Batch, failure_of
from streamkf.engine.derived.pairing import SourceReading, new_pairer
from streamkf.engine.derived.smoothing import LaggedSmoother
from streamkf.engine.readings import times_of
from streamkf.engine.rows import inputs_of, is_taken, joined
from streamkf.engine.rules import Derived
from streamkf.engine.states import StateStreams
from streamkf.engine.stream import Stream
from streamkf.engine.units import conversion, quantity_of
from streamkf.errors import Reject

_Path: TypeAlias = tuple[int, ...]


class _Use(NamedTuple):
    """One stream as a source of a derived one."""

    level: int
    number: int  # Of the derived stream, in the settings.
    name: str
    source: int


_Offer: TypeAlias = tuple[_Path, _Use, str, SourceReading]  # With the source's unit.


class Deriver:
    """The maker of derived streams' readings, and of by-products: smoothed copies and states."""

    def __init__(self, derived: Sequence[Derived], find: Callable[[str, bool], Stream | None]):
        """`find` gives a derived stream, which it may start, given whether it has time stamps."""
        self.pairers = {each.name: new_pairer(each) for each in derived}
        self.lagged: dict[str, LaggedSmoother] = {}  # By the name of the source.
        self.states: dict[str, StateStreams] = {}  # The same.
        self._find, self._uses = find, defaultdict[str, list[_Use]](list)
        levels: dict[str, int] = {}
        for number, each in enumerate(derived):
            level = levels[each.name] = 1 + max(levels.get(name, 0) for name in each.sources)
            for source, name in enumerate(each.sources):
                self._uses[name].append(_Use(level, number, each.name, source))

    def extend(self, first: Batch, run: Callable[[Batch], Batch], reject: Reject) -> Batch:
        """A concluded batch, with all that follows from it. `run` takes a batch through."""
        if not (self.pairers or self.lagged or self.states):
            return first
        offers: defaultdict[int, list[_Offer]] = defaultdict(list)  # By level.
        paths: list[_Path] = []  # A derived row's `place` is its index here.
        self._offer(first, lambda place: (place,), offers)
        further = self._by_products(first, lambda place: (place,), paths, reject)
        while offers:
            batch = run(self._pair(sorted(offers.pop(min(offers))), first.rows.dtype, paths))
            if batch.rows["is_absorbed"].any():
                batch = batch.select(np.flatnonzero(batch.rows["is_absorbed"] == 0).tolist())
            path_of = [paths[int(place)] for place in batch.rows["place"].tolist()].__getitem__
            self._offer(batch, path_of, offers)
            further += batch, *self._by_products(batch, path_of, paths, reject)
        return _merged(first, further, paths) if further else first

    def made_from(self, name: str) -> list[str]:
        """The streams that are derived from this one, at any level."""
        names = [use.name for use in self._uses.get(name, ())]
        return [*names, *(further for each in names for further in self.made_from(each))]

    def drop_by_products(self, name: str) -> list[Stream]:
        """Make those of this stream no more. Returns them."""
        lagged, states = self.lagged.pop(name, None), self.states.pop(name, None)
        return [*([lagged.output] if lagged else []), *(states.outputs.values() if states else [])]

    def _offer(
        self, batch: Batch, path_of: Callable[[int], _Path], offers: dict[int, list[_Offer]]
    ) -> None:
        """Hand the estimates of sources to the derived streams that use them."""
        places = [i for i, stream in enumerate(batch.streams) if stream.name in self._uses]
        if not places:
            return
        rows = batch.rows.take(places)
        rows["value"][rows["code"] > 0] = np.nan
        columns = (rows[name].tolist() for name in ("value", "filter_time", "arrived"))
        readings = map(SourceReading, times_of(rows), *columns)
        for i, reading, taken in zip(places, readings, is_taken(rows).tolist(), strict=True):
            for use in self._uses[batch.streams[i].name] if taken else ():
                offers[use.level].append(((*path_of(i), use.number), use, batch.units[i], reading))

    def _pair(self, offers: list[_Offer], kind: np.dtype[np.void], paths: list[_Path]) -> Batch:
        streams, units, given, inputs = [], [], [], []
        for path, (_, _, name, source), unit, offered in offers:
            for count, (reading, own) in enumerate(self.pairers[name].take(source, offered)):
                if (stream := self._find(name, reading.time is not None)) is None:
                    continue
                if (member := stream.group.rule.member) is not None:
                    reading = reading._replace(value=own[member])
                if not own:  # A fusion is in the unit of its sensors.
                    stream.unit = stream.unit or unit
                    if (fusable := _in_unit(reading, unit, stream.unit)) is None:
                        continue
                    reading = fusable
                streams.append(stream)
                units.append(stream.unit)
                given.append((*reading, 0 if own else source, len(paths)))
                inputs.append(own)
                paths.append((*path, count))
        rows = np.zeros(len(streams), kind)
        names = "time", "filter_value", "filter_time", "arrived", "source", "place"
        for name, column in zip(names, np.array(given, float).T, strict=False):
            rows[name] = column
        if any(inputs):
            for room, own in zip(inputs_of(rows), inputs, strict=True):
                room[: len(own)] = own
        return Batch(streams, units, rows)

    def _makers_for(self, name: str) -> list[StateStreams | LaggedSmoother]:
        return [maker for maker in (self.states.get(name), self.lagged.get(name)) if maker]

    def _by_products(
        self, batch: Batch, path_of: Callable[[int], _Path], paths: list[_Path], reject: Reject
    ) -> list[Batch]:
        """Their estimates, which need no stage. Each follows all else that its cause gives."""
        made = []
        for i, stream in enumerate(batch.streams if self.lagged or self.states else ()):
            for maker in self._makers_for(stream.name):
                try:
                    for output, row in maker.take(batch.units[i], batch.rows[i : i + 1]):
                        row["place"] = len(paths)
                        paths.append((*path_of(i), len(self.pairers), len(paths)))
                        made.append(Batch([output], [output.unit], row))
                except Exception as error:
                    reject(failure_of(stream, error))
        return made


def _in_unit(reading: SourceReading, unit: str, wanted: str) -> SourceReading | None:
    """None if it is of another quantity. A unit that is not known may be another spelling."""
    if unit == wanted or not (quantity_of(unit) and quantity_of(wanted)):
        return reading
    way = conversion(unit, wanted)
    return way and reading._replace(value=way.of(reading.value))


def _merged(first: Batch, further: list[Batch], paths: list[_Path]) -> Batch:
    whole = Batch([], [], joined([first.rows, *(each.rows for each in further)], first.rows.dtype))
    for batch in first, *further:
        whole.alerts += [(len(whole.streams) + place, alert) for place, alert in batch.alerts]
        whole.streams += batch.streams
        whole.units += batch.units
    count = len(first.streams)
    own = [paths[int(place)] for place in whole.rows["place"][count:].tolist()]
    derived = sorted(range(len(own)), key=own.__getitem__)
    causes = np.append(np.arange(count), [own[i][0] for i in derived])
    places = np.append(np.arange(count), count + np.array(derived, int))
    return whole.select(places[causes.argsort(kind="stable")].tolist())
