"""Named streams: it starts them, deals readings out to them, and forgets them."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence

from streamkf.engine.backlog import Backlogs, ModelJob
from streamkf.engine.batch import Batch
from streamkf.engine.derived.regression import RegressionPairer
from streamkf.engine.derived.vector import VectorAssembler
from streamkf.engine.fusion import Fusion
from streamkf.engine.group import Group
from streamkf.engine.records import Alert, Estimate, Reading, Record
from streamkf.engine.rules import Derived, Rule
from streamkf.engine.silence import Silence
from streamkf.engine.smoother import Lagged, Smoother
from streamkf.engine.stream import Feed, Stream, User
from streamkf.errors import PayloadError
from streamkf.kernel._native import LARGEST_TIME
from streamkf.models.base import Stepped

LONGEST_NAME = 1000
MOST_STREAMS = 1_000_000
_EARLIEST, _LATEST = -LARGEST_TIME / 10, LARGEST_TIME / 10  # A shift needs room.


class Engine:
    """Its records depend on each stream's readings alone, never on how they were batched."""

    def __init__(
        self,
        rules: Sequence[Rule],
        reject: Callable[[PayloadError], None],
        derived: Sequence[Derived] = (),
        smooth: bool = False,
        defer: bool = False,
    ) -> None:
        """A stream follows the first rule that matches. `reject` hears of each refused reading.

        With `smooth` it keeps every reading, for `smooth_all`. With `defer` the readings of a
        model written in Python wait in `backlogs`, for its owner to have them filtered.
        """
        self.reject = reject
        self.most_streams: float = MOST_STREAMS
        self.skew = 0.0  # The host's clock has been set by this, which times of arrival leave out.
        self.streams: dict[str, Stream] = {}
        self.statuses: Counter[str] = Counter()
        self.silence = Silence(self.streams)
        self.touched: set[str] = set()  # Changed or forgotten by something other than a reading.
        self.holding: dict[str, Stream] = {}  # Those that may have readings in their window.
        self.lagged: dict[str, Lagged] = {}  # By the name of the source.
        self.makers = {recipe.name: _maker(recipe) for recipe in derived}
        # Their states make sense only together.
        self.tied = {name for recipe in derived for name in (recipe.name, *recipe.sources)}
        self._groups = [Group(rule, self._reject) for rule in (*rules, Rule())]
        self._derived = {r.name: (r, Group(r.rule, self._reject, r.sources)) for r in derived}
        self.backlogs = Backlogs()
        for group in (*self._groups, *(group for _, group in self._derived.values())):
            if defer and isinstance(group.rule.model, Stepped):
                group.backlogs = self.backlogs
        self.made = set(self._derived)  # Names that no reading may have.
        self._users: defaultdict[str, list[User]] = defaultdict(list)
        for recipe in derived:
            for index, source in enumerate(recipe.sources):
                self._users[source].append(functools.partial(self._derive, recipe.name, index))
        self._smoothers: list[Smoother] | None = [] if smooth else None

    def receive(
        self, readings: Iterable[Reading], now: float | None = None, origin: str = ""
    ) -> list[Record]:
        """An estimate for each reading, in their order, each followed by the alerts it decided.

        A daemon passes the time on a steady clock and the source, and calls `tick`.
        """
        batch, self.backlogs.origin = Batch(now or 0.0, self.skew, self.reject), origin
        known, made, hear, records = self.streams.get, self.made, self.silence.hear, batch.records
        for reading in readings:
            stream, time = known(reading.stream), reading.time or 0.0
            is_usual = stream and _EARLIEST <= time <= _LATEST and reading.stream not in made
            if (stream := stream if is_usual else self._admit(reading)) is None:
                continue
            if now is not None:
                hear(stream, math.isfinite(reading.value), now, origin, records)
            if stream.window is None:
                batch.add(stream, reading)
            else:
                self.holding[stream.name] = stream
                for ready in stream.window.add(reading, stream.rule.reorder_seconds, now or 0.0):
                    batch.add(stream, ready)
        return self._finish(batch)

    def tick(self, now: float, down: Collection[str] = ()) -> dict[str, list[Record]]:
        """What the passing of time brings, by source. `down` are those that are out of reach."""
        found = self.release(now)
        for origin, alerts in self.silence.tick(now, down).items():
            found.setdefault(origin, []).extend(alerts)
            self.touched.update(a.stream for a in alerts if a.stream in self.streams)
        while self.silence.expired:
            self.forget(self.silence.expired.pop())
        return found

    def release(self, now: float, everything: bool = False) -> dict[str, list[Record]]:
        """Filter the readings that have waited out their window. The records are by source."""
        batches: defaultdict[str, Batch] = defaultdict(lambda: Batch(now, self.skew, self.reject))
        for name, stream in list(self.holding.items()):
            assert stream.window
            since = math.inf if everything else now - stream.rule.reorder_seconds
            for reading in stream.window.overdue(since):
                self.backlogs.origin = origin = stream.rhythm.origin if stream.rhythm else ""
                batches[origin].add(stream, reading)
                self.touched.add(name)
            if not stream.window.held:
                del self.holding[name]
        return {origin: self._finish(batch) for origin, batch in batches.items()}

    def finish(self, job: ModelJob) -> dict[str, list[Record]]:
        """Take in what a job from `backlogs` has worked out. The records are by source."""
        found = self.backlogs.finish(job)
        records = [record for each in found.values() for record in each]
        self.statuses.update(r.status for r in records if isinstance(r, Estimate))
        # A replay of the journal must not raise them again.
        self.touched.update(r.stream for r in records if isinstance(r, Alert))
        return found

    def work_off(self) -> dict[str, list[Record]]:
        """Filter all that waits in `backlogs`, here and now."""
        found: defaultdict[str, list[Record]] = defaultdict(list)
        for group, streams in list(self.backlogs.waiting.items()):
            while streams:
                (job := self.backlogs.job(group)).run(lambda: False)
                for origin, records in self.finish(job).items():
                    found[origin] += records
        return found

    def forget(self, name: str) -> None:
        """Its next reading starts it afresh. NAME/smoothed goes with NAME, and not alone."""
        if name in self._derived:
            self.makers[name] = _maker(self._derived[name][0])
        elif name in self.made:
            return
        self.touched.add(name)
        self.holding.pop(name, None)
        if lagged := self.lagged.pop(name, None):
            self.made.remove(lagged.output.name)
            self._remove(lagged.output.name)
        self._remove(name)

    def is_firing(self, alert: Alert) -> bool:
        if outage := self.silence.outages.get(alert.stream):
            return outage.alert_id == alert.id
        stream = self.streams.get(alert.stream)
        return stream is not None and any(alert.id == id for id, _ in stream.firing.values())

    def smooth_all(self) -> None:
        """Change each estimate that was given out to what all the readings say."""
        for smoother in self._smoothers or ():
            smoother.revise()

    def start(self, name: str) -> Stream:
        """A new stream, under the rule for its name. The name is not checked."""
        stream = self.streams[name] = Stream(name, group := self._group_for(name))
        users, rule = list(self._users.get(name, ())), group.rule
        if rule.lag and (output := self._start_lagged(name, group)):
            lagged = self.lagged[name] = Lagged(rule, output)
            users.append(lagged.take)
            stream.followers += (lagged,)
        if self._smoothers is not None and rule.can_smooth:
            self._smoothers.append(smoother := Smoother(rule))
            users.append(smoother.keep)
            stream.followers += (smoother,)
        stream.users = tuple(users)
        return stream

    def _reject(self, error: PayloadError) -> None:
        self.reject(error)

    def _finish(self, batch: Batch) -> list[Record]:
        batch.run()
        self.statuses.update([r.status for r in batch.records if type(r) is Estimate])
        return batch.records

    def _remove(self, name: str) -> None:
        if stream := self.streams.pop(name, None):
            self.backlogs.drop(stream)
            stream.group.free_row(stream.row)

    def _admit(self, reading: Reading) -> Stream | None:
        name, time = reading.stream, reading.time
        stream = self.streams.get(name)
        if stream is None and reading.if_known:
            return None
        try:
            if time is not None and not _EARLIEST <= time <= _LATEST:
                raise PayloadError("bad_time", f"{name!r} has the time {time}. Give epoch seconds.")
            if name in self.made:
                raise _taken(name)
            return stream or self._start_checked(name, time)
        except PayloadError as error:
            self.reject(error)
            return None

    def _start_checked(self, name: str, time: float | None) -> Stream:
        if error := bad_name(name):
            raise error
        if len(self.streams) >= self.most_streams:
            raise PayloadError(
                "too_many_streams",
                f"{name!r} would be one more than {self.most_streams:,} streams. Check that no "
                "name or id changes with every message, then subscribe to fewer or raise "
                "max_streams.",
            )
        if time is None and (model := self._group_for(name).rule.model)._needs_time:
            raise PayloadError(
                "no_time",
                f"{name!r} has no time stamps, and {model!r} is written in units of time. "
                "Add time stamps, or write periods and half-lives as numbers of readings.",
            )
        return self.start(name)

    def _group_for(self, name: str) -> Group:
        if name in self._derived:
            return self._derived[name][1]
        return next(group for group in self._groups if group.rule.pattern.fullmatch(name))

    def _start_lagged(self, source: str, group: Group) -> Stream | None:
        """It has no filter or monitor at work: its estimates are made for it."""
        if (name := f"{source}/smoothed") in self.streams or name in self.made:
            self.reject(_taken(name))
            return None
        self.made.add(name)
        stream = self.streams[name] = Stream(name, group)
        return stream

    def _derive(
        self, name: str, source: int, estimate: Estimate, feed: Feed, records: list[Record]
    ) -> None:
        def output(time: float | None) -> Stream | None:
            try:
                return self.streams.get(name) or self._start_checked(name, time)
            except PayloadError as error:
                self.reject(error)
                return None

        self.makers[name].take(output, source, estimate, feed, records)


def bad_name(name: str) -> PayloadError | None:
    is_unicode = name.isascii() or name.encode(errors="replace").decode() == name
    if is_unicode and 0 < len(name) <= LONGEST_NAME:
        return None
    return PayloadError(
        "bad_name", f"{name[:60]!r} is no stream name. Use 1 to {LONGEST_NAME} Unicode characters."
    )


def _maker(recipe: Derived) -> Fusion | RegressionPairer | VectorAssembler:
    if recipe.rule.member is not None:
        return VectorAssembler([None] * len(recipe.sources))
    return RegressionPairer([None] * len(recipe.sources)) if recipe.rule.inputs else Fusion()


def _taken(name: str) -> PayloadError:
    return PayloadError(
        "bad_name", f"{name!r} is also a stream that the settings make. Rename one."
    )
