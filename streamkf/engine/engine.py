"""Deals readings out to their streams, and hands the kernel each model's share in one call."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from streamkf.engine.fusion import Fusion
from streamkf.engine.records import Estimate, Reading, Record
from streamkf.engine.regressor import Regressor
from streamkf.engine.rules import Derived, Rule
from streamkf.engine.silence import Silence
from streamkf.engine.smoother import Lagged, Smoother
from streamkf.engine.stream import Feed, Group, Stream, User
from streamkf.errors import PayloadError
from streamkf.filters.streams import Readings
from streamkf.kernel._native import LARGEST_TIME, OUTPUTS, STATUSES
from streamkf.monitor.changes import Report

LONGEST_NAME = 1000
MOST_STREAMS = 1_000_000


class Engine:
    """Its records depend on each stream's readings alone, never on how they were batched."""

    def __init__(
        self,
        rules: Sequence[Rule],
        reject: Callable[[PayloadError], None],
        derived: Sequence[Derived] = (),
        smooth: bool = False,
    ) -> None:
        """A stream follows the first rule that matches. `reject` hears of each refused reading.

        With `smooth` it keeps every reading, for `smooth_all`.
        """
        self._groups = [Group(rule) for rule in (*rules, Rule())]
        self._made = {recipe.name for recipe in derived}  # Names that no reading may have.
        self._users: defaultdict[str, list[User]] = defaultdict(list)
        self._smoothers: list[Smoother] | None = [] if smooth else None
        for recipe in derived:
            self._derive(recipe)
        self._reject = reject
        self.streams: dict[str, Stream] = {}
        self.statuses: Counter[str] = Counter()
        self.silence = Silence(self.streams)

    def receive(
        self, readings: Iterable[Reading], now: float | None = None, origin: str = ""
    ) -> list[Record]:
        """An estimate for each reading, in their order, each followed by the alerts it decided.

        A daemon passes the time of arrival and the source, and calls `silence.tick`.
        """
        records: list[Record] = []
        taken = [(stream, reading) for reading in readings if (stream := self._admit(reading))]
        shares = defaultdict(list)
        for index, (stream, reading) in enumerate(taken):
            if now is not None:
                self.silence.hear(stream, reading.value == reading.value, now, origin, records)
            if stream.quantity:
                taken[index] = stream, replace(reading, value=stream.quantity.convert(reading))
            if not stream.rule.bayes_threshold:
                shares[stream.group].append(index)

        outputs, codes = np.empty((len(taken), len(OUTPUTS))), np.zeros(len(taken), np.uint8)
        found: dict[int, Report] = {}
        for group, indices in shares.items():
            share = [taken[index] for index in indices]
            rows = np.array([stream.row for stream, _ in share], np.int64)
            given = Readings(
                np.array([reading.value for _, reading in share], np.float64),
                np.array([reading.time for _, reading in share], np.float64),
                arrived=np.array([reading.arrived for _, reading in share], np.bool_),
            )
            results = group.filters.run(rows, *given[:4], output_count=len(OUTPUTS))
            outputs[indices], codes[indices] = results.outputs[..., 0].T, results.statuses[:, 0]
            found |= {indices[i]: what for i, what in group.detect(rows, given, results).items()}

        each = zip(taken, codes.tolist(), outputs.tolist(), strict=True)
        for index, ((stream, reading), code, row) in enumerate(each):
            if stream.rule.bayes_threshold:  # It acts on the filter between readings.
                feed = Feed(reading.value, reading.time, reading.arrived)
                stream.report(reading, *stream.take(feed), records)
            else:
                stream.report(reading, STATUSES[code], row, found.get(index), records)
        self.statuses.update(r.status for r in records if isinstance(r, Estimate))
        return records

    def smooth_all(self) -> None:
        """Change each estimate that was given out to what all the readings say."""
        for smoother in self._smoothers or ():
            smoother.revise()

    def _admit(self, reading: Reading) -> Stream | None:
        name, time = reading.stream, reading.time
        stream = self.streams.get(name)
        if stream is None and reading.if_known:
            return None
        try:
            if time is not None and not abs(time) <= LARGEST_TIME:
                raise PayloadError("bad_time", f"{name!r} has the time {time}. Give epoch seconds.")
            if name in self._made:
                raise _taken(name)
            if stream is None:
                return self._start(name, time)
        except PayloadError as error:
            self._reject(error)
            return None
        return stream

    def _start(self, name: str, time: float | None) -> Stream:
        if not 0 < len(name) <= LONGEST_NAME or name.encode(errors="replace").decode() != name:
            raise PayloadError(
                "bad_name",
                f"{name[:60]!r} is no stream name. Use 1 to {LONGEST_NAME} Unicode characters.",
            )
        if len(self.streams) >= MOST_STREAMS:
            raise PayloadError(
                "too_many_streams",
                f"{name!r} would be one more than {MOST_STREAMS:,} streams. Subscribe to fewer, "
                "and check that no name or id changes with every message.",
            )
        return self._add(
            name, time, next(g for g in self._groups if g.rule.pattern.fullmatch(name))
        )

    def _add(self, name: str, time: float | None, group: Group) -> Stream:
        rule = group.rule
        if time is None and rule.model._needs_time:
            raise PayloadError(
                "no_time",
                f"{name!r} has no time stamps, and {rule.model!r} is written in units of time. "
                "Add time stamps, or write periods and half-lives as numbers of readings.",
            )
        stream = self.streams[name] = Stream(name, group)
        users = list(self._users.get(name, ()))
        if rule.lag and (output := self._add_lagged(name, group)):
            users.append(Lagged(rule, output).take)
        if self._smoothers is not None and not rule.model._window:
            self._smoothers.append(smoother := Smoother(rule))
            users.append(smoother.keep)
        stream.users = tuple(users)
        return stream

    def _add_lagged(self, source: str, group: Group) -> Stream | None:
        """It has no filter or monitor at work: its estimates are made for it."""
        if (name := f"{source}/smoothed") in self.streams or name in self._made:
            self._reject(_taken(name))
            return None
        self._made.add(name)
        stream = self.streams[name] = Stream(name, group)
        return stream

    def _derive(self, recipe: Derived) -> None:
        group = Group(recipe.rule)

        def stream_for(time: float | None) -> Stream | None:
            try:
                known = self.streams.get(recipe.name)
                return known or self._add(recipe.name, time, group)
            except PayloadError as error:
                self._reject(error)
                return None

        maker = (Regressor if recipe.rule.inputs else Fusion)(len(recipe.sources), stream_for)
        for index, source in enumerate(recipe.sources):
            self._users[source].append(functools.partial(maker.take, index))


def _taken(name: str) -> PayloadError:
    return PayloadError(
        "bad_name", f"{name!r} is also a stream that the settings make. Rename one."
    )
