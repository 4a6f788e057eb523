"""The engine: it starts streams, takes their readings through the stages, and forgets them."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from typing import cast

import numpy as np

from streamkf.engine import unit_changes
from streamkf.engine.backlog import Backlogs, ModelJob
from streamkf.engine.batch import Batch
from streamkf.engine.derived.deriver import Deriver
from streamkf.engine.derived.pairing import new_pairer
from streamkf.engine.derived.smoothing import LaggedSmoother
from streamkf.engine.group import Group
from streamkf.engine.presence import Presence, runs_in
from streamkf.engine.readings import Readings, times_of
from streamkf.engine.records import Alert, Reading
from streamkf.engine.reorder import BIRTH_SECONDS, ReorderWindow
from streamkf.engine.results import Outgoing, Results
from streamkf.engine.rows import row_type
from streamkf.engine.rules import Derived, Rule
from streamkf.engine.silence import Silence
from streamkf.engine.sites import Sites
from streamkf.engine.states import StateStreams
from streamkf.engine.stream import Stream
from streamkf.errors import PayloadError, Reject
from streamkf.kernel._native import LARGEST_TIME, STATUSES

LONGEST_NAME = 1000  # Characters. Names come from devices, and each is stored and sent many times.
MOST_STREAMS = 1_000_000  # About 9 GB. More is most likely an id that changes with each message.
_LARGEST_STAMP = LARGEST_TIME / 10  # The shift of a clock that was set back needs room.
_INVALID = STATUSES.index("invalid")


class Engine:
    """A filter for batches of readings of named streams, which gives their estimates and alerts.

    It has no I/O and no clock. Its results don't depend on how the readings were batched.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        reject: Reject,
        derived: Sequence[Derived] = (),
        defer: bool = False,
    ) -> None:
        """A stream follows the first rule that matches. `reject` hears of each refused reading.

        With `defer` the readings of a model written in Python wait in `backlogs`, for the engine's
        owner to have them filtered.
        """
        self.reject = reject
        self.most_streams: float = MOST_STREAMS
        self.skew = 0.0  # The host's clock has been set by this, which times of arrival leave out.
        self.streams: dict[str, Stream] = {}
        self.statuses: Counter[str] = Counter()
        self.touched: set[str] = set()  # Changed or forgotten by something other than a reading.
        self.silence, self.backlogs = Silence(self.streams), Backlogs()
        self.sites = Sites(self.streams, self.touched)
        self.holding: dict[str, Stream] = {}  # Those that may have readings in their window.
        self.deriver = Deriver(derived, self._find_derived)
        self.reserved_names = {each.name for each in derived}  # No reading may have one.
        self.saved_together = {name for each in derived for name in (each.name, *each.sources)}
        self._groups = [Group(rule) for rule in (*rules, Rule())]
        self._derived = {each.name: (each, Group(each.rule, each)) for each in derived}
        groups = *self._groups, *(group for _, group in self._derived.values())
        self._most_foreseen = max(group.rule.foresight.size for group in groups)
        inputs = max((len(each.sources) for each in derived if not each.fuses), default=0)
        states = max(len(group.rule.states) for group in groups)
        self.row_type = row_type(inputs, self._most_foreseen, states)
        self._defers = defer and any(group.is_python for group in groups)
        self._reorders = any(rule.reorder_seconds for rule in rules)

    def receive(self, readings: Readings, now: float | None = None, origin: str = "") -> Results:
        """An estimate for each reading, in their order, each followed by all that it gave rise to.

        A daemon passes the time on a steady clock and the source, and calls `tick`.
        """
        streams, readings = self._admit(readings)
        changes = unit_changes.places_of_changes(streams, readings.units)
        if not changes:
            return self._take(streams, readings, now, origin)
        parts = [self._take(streams[: changes[0]], readings.part(0, changes[0]), now, origin)]
        for start, stop in itertools.pairwise([*changes, len(streams)]):
            part = readings.part(start, stop)
            if not unit_changes.follow(self.streams[part.names[0]], part.units[0]):
                parts += self._start_afresh(part.part(0, 1), now or 0.0, origin)
            parts.append(self._take([self.streams[name] for name in part.names], part, now, origin))
        return Results.joined(parts, self.row_type)

    def tick(self, now: float, down: Collection[str] = ()) -> Outgoing:
        """What the passing of time brings. `down` are the sources that are out of reach."""
        found = self.release(now)
        for origin, alerts in self.silence.tick(now, down).items():
            found.append((origin, Results.of_alerts(alerts)))
            self.touched.update(alert.stream for alert in alerts if alert.stream in self.streams)
        while self.silence.expired:
            self.forget(self.silence.expired.pop())
        return found

    def release(self, now: float, everything: bool = False) -> Outgoing:
        """Filter the readings that have waited out their window."""
        due: defaultdict[str, list[Reading]] = defaultdict(list)
        for name, stream in list(self.holding.items()):
            assert stream.window
            seconds = stream.group.rule.reorder_seconds
            since = math.inf if everything else now - (seconds or BIRTH_SECONDS)
            if readings := stream.window.overdue(since):
                due[stream.origin or ""] += readings
                self.touched.add(name)
            if not stream.window.held:
                del self.holding[name]
                stream.window = stream.window if seconds else None
        return [(o, self._process(*self._of_known(each), now, o)) for o, each in due.items()]

    def finish(self, job: ModelJob) -> Outgoing:
        """Take in what a job from `backlogs` has worked out."""
        found = []
        for origin, batch in self.backlogs.finish(job, self.reject):
            batch.conclude(self.reject, partial(self.sites.seat, origin))
            results = self._results_of(batch, origin)
            # A replay of the journal must not raise them again.
            self.touched.update(alert.stream for _, alert in results.alerts)
            found.append((origin, results))
        return found

    def work_off(self) -> Outgoing:
        """Filter all that waits in `backlogs`, here and now."""
        found = []
        while self.backlogs:
            job = self.backlogs.job(next(g for g, some in self.backlogs.waiting.items() if some))
            job.run(lambda: False)
            found += self.finish(job)
        return found

    def start(self, name: str, is_counter: bool = False) -> Stream:
        """A new stream, under the rule for its name. The name is not checked."""
        group = self.group_for(name, is_counter)
        stream = self.streams[name] = Stream(name, group)
        if group.rule.lag and (smoothed := self._start_by_product(stream, "smoothed")):
            self.deriver.lagged[name] = LaggedSmoother(group.rule, smoothed)
        if states := group.rule.states:
            outputs = [self._start_by_product(stream, state.name) for state in states]
            self.deriver.states[name] = StateStreams(stream, outputs)
        return stream

    def forget(self, name: str) -> None:
        """Its next reading starts it afresh. A by-product goes with its source, and not alone."""
        if self.is_by_product(name):
            return
        if name in self._derived:
            self.deriver.pairers[name] = new_pairer(self._derived[name][0])
        self.touched.add(name)
        self.holding.pop(name, None)
        for by_product in self.deriver.drop_by_products(name):
            self.reserved_names.remove(by_product.name)
            self._remove(by_product.name)
        self._remove(name)

    def group_for(self, name: str, is_counter: bool = False) -> Group:
        """That of a new stream of this name. `is_counter` is what its source says of it."""
        if name in self._derived:
            return self._derived[name][1]
        group = next(group for group in self._groups if group.rule.pattern.fullmatch(name))
        return group.for_counters if is_counter else group

    def rule_for(self, name: str) -> Rule:
        stream = self.streams.get(name)
        return (stream.group if stream else self.group_for(name)).rule

    def is_by_product(self, name: str) -> bool:
        """Whether it is a smoothed copy or a state of another stream, with no filter of its own."""
        return name in self.reserved_names and name not in self._derived

    def is_firing(self, alert: Alert) -> bool:
        subject = self.silence.outages.get(alert.stream) or self.streams.get(alert.stream)
        return subject is not None and alert.id in subject.incidents.ids()

    def _start_by_product(self, source: Stream, ending: str) -> Stream | None:
        name = f"{source.name}/{ending}"
        if name in self.streams or name in self.reserved_names:
            self.reject(_reserved(name))
            return None
        self.reserved_names.add(name)
        stream = self.streams[name] = Stream(name, source.group.for_by_products)
        return stream

    def _take(
        self, streams: list[Stream], readings: Readings, now: float | None, origin: str
    ) -> Results:
        """Readings among which no stream changes its unit."""
        if not readings.numbers["if_known"].any():
            return self._take_values(streams, readings, now, origin)
        parts = []
        for presence, start, stop in runs_in(readings):
            some, part = streams[start:stop], readings.part(start, stop)
            if presence is not Presence.DEATH:
                parts.append(self._take_values(some, part, now, origin, presence is Presence.BIRTH))
            elif now is not None:
                alerts = [alert for each in some for alert in self.silence.hear_death(each, now)]
                parts.append(Results.of_alerts(alerts))
        return Results.joined(parts, self.row_type)

    def _take_values(
        self,
        streams: list[Stream],
        readings: Readings,
        now: float | None,
        origin: str,
        is_birth: bool = False,
    ) -> Results:
        readings = unit_changes.converted(streams, readings)
        for stream in streams if is_birth else ():
            if stream.is_live:  # It has been away, and may have stored readings meanwhile.
                stream.window, self.holding[stream.name] = stream.window or ReorderWindow(), stream
        back = [] if now is None else self.silence.hear(streams, readings, now, origin, is_birth)
        if self._reorders or self.holding:
            streams, readings = self._reorder(streams, readings, now or 0.0)
        results = self._process(streams, readings, now or 0.0, origin)
        results.alerts[:0] = [(-1, alert) for alert in back]
        return results

    def _start_afresh(self, first: Readings, now: float, origin: str) -> list[Results]:
        """Replace a stream, and those derived from it, before its `first` reading in a new unit."""
        (name,), (unit,), (time,) = first.names, first.units, times_of(first.numbers)
        window = self.streams[name].window
        held = window.overdue(math.inf) if window else []
        last = self._process(*self._of_known(held), now, origin)
        ended = []
        for each in name, *self.deriver.made_from(name):
            if stream := self.streams.get(each):
                ended += stream.incidents.end_all(each, time, f"starts afresh, in the unit {unit}")
            self.forget(each)
        self.start(name, bool(first.numbers["is_counter"][0])).set_units(unit, unit)
        return [last, Results.of_alerts(ended)]

    def _process(self, streams: list[Stream], given: Readings, now: float, origin: str) -> Results:
        rows, numbers = np.zeros(len(streams), self.row_type), given.numbers
        rows["time"] = rows["filter_time"] = numbers["time"]
        rows["filter_value"], rows["arrived"] = numbers["value"], numbers["arrived"]
        rows["now"] = now
        if self.skew:
            rows["time"][numbers["arrived"]] += self.skew
        batch = self._run(origin, Batch(streams, [stream.unit for stream in streams], rows))
        return self._results_of(batch, origin)

    def _run(self, origin: str, batch: Batch) -> Batch:
        if self._defers:
            batch = self.backlogs.hold_back(batch, origin, self.reject)
        batch.run(self.reject, partial(self.sites.seat, origin))
        return batch

    def _results_of(self, batch: Batch, origin: str) -> Results:
        """Those of a concluded batch, and of the derived readings that it gives."""
        batch = self.deriver.extend(batch, partial(self._run, origin), self.reject)
        counts = np.bincount(batch.rows["status"].astype(np.intp)).tolist()
        for status, count in zip(STATUSES, counts, strict=False):
            if count:
                self.statuses[status] += count
        if len(counts) > _INVALID:
            for place in np.flatnonzero(batch.rows["status"] == _INVALID).tolist():
                self._refuse(batch.streams[place], batch.rows["value"][place])
        names = [stream.name for stream in batch.streams]
        results = Results(names, batch.units, batch.rows, batch.alerts)
        for place, stream in enumerate(batch.streams if self._most_foreseen else ()):
            if stream.group.rule.foresight.size:
                results.foresights[place] = stream.group.rule.foresight
        return results

    def _refuse(self, stream: Stream, value: float) -> None:
        """Say why a reading is invalid. A Python model has said so itself."""
        if not stream.group.is_python:
            model = stream.group.rule.model
            detail = f"read {value:g}, and {type(model).__name__} takes {model._support}."
            fix = "Check it, or change the model."
            self.reject(PayloadError("outside_support", f"{stream.name!r} {detail} {fix}"))

    def _admit(self, readings: Readings) -> tuple[list[Stream], Readings]:
        """The readings that may come in, and the stream of each."""
        names, numbers = readings.names, readings.numbers
        found = list(map(self.streams.get, names))
        is_wild = (np.abs(numbers["time"]) > _LARGEST_STAMP).any()
        is_reserved = self.reserved_names and not self.reserved_names.isdisjoint(names)
        if all(found) and not (is_wild or is_reserved):
            return cast(list[Stream], found), readings
        starts_none = numbers["if_known"] & ~np.isfinite(numbers["value"])
        flags = starts_none.tolist(), numbers["is_counter"].tolist()
        found = list(map(self._admit_one, names, times_of(numbers), *flags))
        return list(filter(None, found)), readings.where([stream is not None for stream in found])

    def _admit_one(
        self, name: str, time: float | None, if_known: bool, is_counter: bool
    ) -> Stream | None:
        stream = self.streams.get(name)
        if stream is None and if_known:
            return None
        if time is not None and abs(time) > _LARGEST_STAMP:
            detail = f"{name!r} has the time {time}. Give epoch seconds."
            self.reject(PayloadError("bad_time", detail))
        elif name in self.reserved_names:
            self.reject(_reserved(name))
        else:
            return stream or self._start_checked(name, time is not None, is_counter)
        return None

    def _find_derived(self, name: str, is_timed: bool) -> Stream | None:
        return self.streams.get(name) or self._start_checked(name, is_timed)

    def _start_checked(self, name: str, is_timed: bool, is_counter: bool = False) -> Stream | None:
        error = bad_name(name)
        if not error and len(self.streams) >= self.most_streams:
            error = PayloadError(
                "too_many_streams",
                f"{name!r} would be one more than {self.most_streams:,} streams. Check that no "
                "name or id changes with every message, then subscribe to fewer or raise "
                "max_streams.",
            )
        if not error and not is_timed and (model := self.rule_for(name).model)._needs_time:
            error = PayloadError(
                "no_time",
                f"{name!r} has no time stamps, and {model!r} is written in units of time. "
                "Add time stamps, or write periods and half-lives as numbers of readings.",
            )
        if error:
            self.reject(error)
            return None
        return self.start(name, is_counter)

    def _reorder(
        self, streams: list[Stream], readings: Readings, now: float
    ) -> tuple[list[Stream], Readings]:
        """The readings that are ready, once those of streams with a window have been through it."""
        if not any(stream.window for stream in streams):
            return streams, readings
        ready = []
        for stream, reading in zip(streams, readings.as_objects(), strict=True):
            if stream.window is None:
                ready.append(reading)
            else:
                self.holding[stream.name] = stream
                ready += stream.window.add(reading, stream.group.rule.reorder_seconds, now)
        return self._of_known(ready)

    def _of_known(self, readings: list[Reading]) -> tuple[list[Stream], Readings]:
        return [self.streams[reading.stream] for reading in readings], Readings.of(readings)

    def _remove(self, name: str) -> None:
        if stream := self.streams.get(name):
            self.sites.leave(stream)
            del self.streams[name]
            self.backlogs.drop(stream)
            stream.group.free_row(stream.row)


def bad_name(name: str) -> PayloadError | None:
    is_unicode = name.isascii() or name.encode(errors="replace").decode() == name
    if is_unicode and 0 < len(name) <= LONGEST_NAME:
        return None
    return PayloadError(
        "bad_name", f"{name[:60]!r} is no stream name. Use 1 to {LONGEST_NAME} Unicode characters."
    )


def _reserved(name: str) -> PayloadError:
    return PayloadError(
        "bad_name", f"{name!r} is also a stream that the settings make. Rename one."
    )
