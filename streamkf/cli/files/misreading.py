"""The signs that a file was misread, each with the option that mends it.

They are judged on the readings alone, so they hold for every format.
"""

import itertools
import logging
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from streamkf.engine.readings import Readings, times_of
from streamkf.engine.records import Reading
from streamkf.errors import printable
from streamkf.ingest.formats import FileRows, ManyRows
from streamkf.monitor.wording import duration, moment

log = logging.getLogger(__name__)

_HOUR, _DAY = 3600, 86400
_MOST_STREAMS = 100_000  # That are followed, as a bound on memory.
_MANY_STREAMS = 100  # With one reading each. Fewer may be rare events.
# Readings are many if they are one in 10 of a stream's, and more than a few stragglers.
_MANY_PARTS, _LEAST_MANY = 10, 20
_HOUR_PARTS = 2.5  # Where an hour comes twice, more must be repeated to blame something else.
_SHUFFLED_PARTS = 5  # A stream that turns round in one step of 5 is just in no order.
_FURTHER_APART = 4  # Two sensors differ by so many times what one of them moves in a step.
_SAMPLED_READINGS, _SAMPLE_LENGTH = 20_000, 200  # Whose values are looked at: in all, and a stream.
_LEAST_SAMPLE = 30  # A measurement doesn't rise so evenly for so long.
_EVEN = 0.05  # A clock's steps are within this share of their median.
_TICKS = (1, 1e3, 1e6, 1e9, 1 / 60, 1 / _HOUR, 1 / _DAY)  # Of a clock, in a second.
_SHORTEST_MONTH = 27 * _DAY  # From its first midnight to its last.
_AUTUMN_MONTHS = (3, 4, 9, 10, 11)  # In which summer time ends, somewhere.
_IF_SEVERAL = (
    "If they are of several sensors, name the column or field that tells them apart in [[input]], "
    'as identity = ["NAME"].'
)

_Followed = tuple[str, float | None, float, bool]  # A reading's stream, time, value and `if_known`.


class _Track:
    """The way of one stream's time through the file."""

    def __init__(self, time: float, value: float) -> None:
        self.earliest = self.latest = self.time = time
        self.step = 0.0  # The last that was not zero.
        self.count, self.turns = 1, 0
        self.within = 0  # Readings at a time that others have covered.
        self.late = 0
        # Of the readings that share a time: the first, and how far others and the next are from it.
        self.value, self.repeats, self.apart = value, 0, 0.0
        self.moves, self.moved = 0, 0.0

    def are_many(self, count: int, parts: float = _MANY_PARTS) -> bool:
        return count >= max(_LEAST_MANY, self.count / parts)

    def starts_again(self, parts: float) -> bool:
        """As when one sensor's readings follow another's."""
        is_orderly = 0 < self.turns * _SHUFFLED_PARTS < self.count
        return is_orderly and self.are_many(self.within, parts)

    def has_rivals(self) -> bool:
        """As when several sensors' readings come side by side."""
        if not (self.are_many(self.repeats) and self.moves):
            return False
        return self.apart / self.repeats > _FURTHER_APART * self.moved / self.moves


class Misreading:
    """A watch on a file's readings, which warns at the end if they look misread."""

    def __init__(self) -> None:
        self.is_sorted = False
        self.explains_lateness = False  # A warning has said why readings are late.
        self._tracks: dict[str, _Track] = {}
        self._counts: Counter[str] = Counter()
        self._samples: defaultdict[str, list[Reading]] = defaultdict(list)
        self._sampled = 0
        self._repeated_hour: float | None = None
        self._leap: tuple[float, float] | None = None

    def follow(self, rows: FileRows) -> FileRows:
        """The rows, in the file's own order. A row's readings share a time, so one will do."""
        for row in rows:
            if isinstance(row, ManyRows):
                self._follow(_first_of_each(row))
            elif row:
                self._follow([(row[0].stream, row[0].time, row[0].value, row[0].if_known)])
            yield row

    def count(self, readings: Readings) -> None:
        """The readings, in the order in which they are used."""
        if len(self._counts) < _MOST_STREAMS:
            self._counts.update(readings.names)
        for reading in readings.part(0, max(_SAMPLED_READINGS - self._sampled, 0)).as_objects():
            if len(sample := self._samples[reading.stream]) < _SAMPLE_LENGTH:
                sample.append(reading)
        self._sampled += len(readings.names)

    def warn(self, name: str) -> None:
        of_order = list(itertools.islice(self._doubts_of_order(), 1))
        self.explains_lateness = bool(of_order)
        for doubt in (*of_order, *self._doubts_of_streams()):
            log.warning("%s", printable(f"{name} may be misread: {doubt}"))

    def _follow(self, readings: Iterable[_Followed]) -> None:
        for name, time, value, if_known in readings:
            if time is None:
                continue
            if (track := self._tracks.get(name)) is not None:
                self._move(track, time, value)
            elif len(self._tracks) < _MOST_STREAMS and not if_known:
                self._tracks[name] = _Track(time, value)

    def _move(self, track: _Track, time: float, value: float) -> None:
        track.count += 1
        if not (step := time - track.time):
            if math.isfinite(distance := abs(value - track.value)):
                track.repeats += 1
                track.apart += distance
            return
        if track.repeats and math.isfinite(distance := abs(value - track.value)):
            track.moves += 1
            track.moved += distance
        if step != track.step:
            self._look_at_step(track, time, step)
        if time > track.latest:
            track.latest = time
        else:
            track.late += 1
            track.within += time >= track.earliest
            track.earliest = min(track.earliest, time)
        track.time, track.step, track.value = time, step, value

    def _look_at_step(self, track: _Track, time: float, step: float) -> None:
        pace = abs(track.step)
        if step * track.step < 0:
            track.turns += 1
            if abs(abs(step) + pace - _HOUR) <= pace / 2 + 1 and _is_autumn_night(time):
                self._repeated_hour = self._repeated_hour or time
        if abs(step) >= _SHORTEST_MONTH and 0 < pace < _DAY / 2:
            # The time of day goes on as if nothing had happened.
            onward = math.copysign(1, track.step) * step % _DAY
            passes_midnight = (track.time + math.copysign(onward, track.step)) // _DAY
            if 0 < onward <= 2 * pace and passes_midnight != track.time // _DAY:
                self._leap = self._leap or _as_leap(track.time, time)

    def _doubts_of_order(self) -> Iterator[str]:
        """The likeliest first."""
        if self._leap:
            before, after = self._leap
            yield (
                f"its time jumps by {duration(abs(after - before))} at midnight, from "
                f"{moment(before)} to {moment(after)}. If that is the next day, give the order of "
                "its dates with --dates dmy, mdy or ymd."
            )
        for name, track in self._tracks.items():
            if track.starts_again(
                parts=_MANY_PARTS if self._repeated_hour is None else _HOUR_PARTS
            ):
                as_one = "" if self.is_sorted else " If they are of one, --sort would use them."
                yield (
                    f"{track.within:,} of the {track.count:,} readings of {name!r} go over a time "
                    f"that it has had already. {_IF_SEVERAL}{as_one}"
                )
            elif track.has_rivals():
                yield f"{name!r} has readings that share a time and are far apart. {_IF_SEVERAL}"
        if self._repeated_hour is not None:
            yield (
                f"it has the hour from {moment(self._repeated_hour)} twice, as when summer time "
                "ends. Give its zone, such as --zone Europe/Berlin."
            )
        for name, track in () if self.is_sorted else self._tracks.items():
            if track.are_many(track.late):
                yield (
                    f"{track.late:,} of the {track.count:,} readings of {name!r} are late. "
                    "--sort would use them, and --time names another column as the time."
                )

    def _doubts_of_streams(self) -> Iterator[str]:
        lone = [name for name, count in self._counts.items() if count == 1]
        lone = [name for name in lone if not any(r.if_known for r in self._samples.get(name, ()))]
        times = {sample[0].time for sample in self._samples.values()}
        is_snapshot = len(times) == 1 and None not in times
        if len(lone) >= max(_MANY_STREAMS, len(self._counts) / 2) and not is_snapshot:
            yield (
                f"{len(lone):,} streams have one reading each, such as {lone[-1]!r}. If what names "
                "them only counts the rows, set identity = [] in [[input]], or give it the column "
                "or field that names the sensor."
            )
        found = ((name, _what_it_counts(sample)) for name, sample in self._samples.items())
        for name, what in itertools.islice(((name, what) for name, what in found if what), 1):
            field = name.rpartition("/")[2]
            leave = f'Leave it out with leave = ["{field}"] in [[input]]'
            is_timed = self._samples[name][0].time is not None
            as_time = "" if is_timed else f", or make it the time with --time {field!r}"
            yield f"{name!r} looks like {what}, and no measurement. {leave}{as_time}."


def _first_of_each(rows: ManyRows) -> Iterable[_Followed]:
    names, _, numbers = rows.readings
    places = (rows.sizes.cumsum() - rows.sizes)[rows.sizes > 0]
    if len(places) < len(names):
        names, numbers = list(map(names.__getitem__, places.tolist())), numbers[places]
    values, if_known = numbers["value"].tolist(), numbers["if_known"].tolist()
    return zip(names, times_of(numbers), values, if_known, strict=True)


def _calendar(time: float) -> datetime | None:
    return datetime.fromtimestamp(time, UTC) if 0 <= time < 1e11 else None


def _is_autumn_night(time: float) -> bool:
    """Clocks go back at a weekend, between eleven and four."""
    if (when := _calendar(time)) is None:
        return False
    return when.month in _AUTUMN_MONTHS and when.weekday() >= 4 and (when.hour + 1) % 24 <= 4


def _as_leap(before: float, after: float) -> tuple[float, float] | None:
    """Only if the day of the month stands still, while the month or the year moves."""
    one, other = _calendar(before), _calendar(after)
    return (before, after) if one and other and one.day == other.day else None


def _what_it_counts(sample: list[Reading]) -> str:
    """In words, or nothing for a measurement."""
    if len(sample) < _LEAST_SAMPLE or sample[0].is_counter:
        return ""
    pairs = list(itertools.pairwise(sample))
    steps = [after.value - before.value for before, after in pairs]
    if not all(step > 0 for step in steps):
        return ""
    if set(steps) == {1}:
        return "a row number"
    spans = [(after.time or 0.0) - (before.time or 0.0) for before, after in pairs]
    if any(spans):
        rates = [step / span for step, span in zip(steps, spans, strict=True) if span]
        paces: tuple[float, ...] = _TICKS
    else:
        rates, paces = steps, (statistics.median(steps),)
    is_even = any(all(abs(rate / pace - 1) < _EVEN for rate in rates) for pace in paces)
    return "a clock" if is_even else ""
