"""The pipeline: a decoder, an engine and an alert router, with a record of what has changed."""

import itertools
import logging
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from streamkf.engine import saving
from streamkf.engine.backlog import ModelJob
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Alert
from streamkf.engine.results import Outgoing, Results
from streamkf.errors import ConfigError, Reject
from streamkf.ingest.context import Memory
from streamkf.ingest.decoder import Decoder
from streamkf.pipeline.incident_log import Incident
from streamkf.pipeline.router import AlertRouter, OpenAlert
from streamkf.settings.loading import Settings
from streamkf.storage import format

log = logging.getLogger(__name__)

_STREAMS_AT_ONCE = 500  # Moved to a new engine between two pauses: some tens of milliseconds.


class Item(NamedTuple):
    """Something to store, of a kind that storage/format.py names. With no data it is deleted."""

    kind: str
    name: str
    data: bytes | None


class Pipeline:
    """All that lies between a source's messages and a sink's records. It has no I/O and no clock.

    Its owner says what time it is, stores what has changed, and sends the results.
    """

    def __init__(
        self, settings: Settings, reject: Reject, defer: bool = False, is_live: bool = True
    ) -> None:
        """With `defer`, the owner runs the jobs of the engine's `backlogs`.

        Unless it `is_live`, there is no clock by which alerts could wait or be repeated.
        """
        self._reject, self._defer, self._is_live = reject, defer, is_live
        self.memory = Memory()
        self.router = AlertRouter(settings.group_over, settings.group_wait_seconds)
        self.router.timetable.epoch = lambda: self.engine.silence.epoch
        self.changed: dict[str, None] = {}  # Streams that readings have changed, by first sight.
        self.afresh = 0  # How many stored streams had another model than the settings give.
        self._use(settings, self._new_engine(settings))

    def process(self, readings: Readings, now: float | None = None, origin: str = "") -> Results:
        results = self.engine.receive(readings, now, origin)
        self.note_changed(readings.names)
        return self._route(origin, results, now or 0.0)

    def tick(self, now: float, down: Collection[str] = (), behind: float = 0.0) -> Outgoing:
        """What no reading brings about. Messages of the last seconds, `behind`, may still wait."""
        found = self.route(self.engine.tick(now - behind, down), now)
        return found + _outgoing(self.router.tick(now))

    def finish(self, job: ModelJob, now: float) -> Outgoing:
        self.note_changed([stream.name for stream, _ in job.done])
        return self.route(self.engine.finish(job), now)

    def flush(self, now: float) -> Outgoing:
        """All that waits for a reading or for other alerts, when none will come."""
        found = self.route(self.engine.release(now, everything=True), now)
        return found + _outgoing(self.router.tick(now, closing=True))

    def end_orphans(self, time: float, why: str) -> Outgoing:
        """Resolve the alerts that no stream will, because it was reset or its settings changed."""
        return _outgoing(self.router.end_others(self.engine.is_firing, time, why))

    def route(self, found: Outgoing, now: float) -> Outgoing:
        """The same results, with the alerts that are to go out now."""
        return [(origin, self._route(origin, results, now)) for origin, results in found]

    def note_changed(self, names: Sequence[str]) -> None:
        streams = self.engine.streams
        for name in itertools.filterfalse(self.changed.__contains__, names):
            if stream := streams.get(name):
                self.changed[stream.name] = None  # Its own copy of the name, so no other is kept.

    def stream_items(self, names: Collection[str]) -> Iterator[Item]:
        """These streams as they are now, and those whose state makes sense only with theirs."""
        engine = self.engine
        names = engine.sites.with_unsaved_neighbours(names)
        if not engine.saved_together.isdisjoint(names):
            names = engine.sites.with_unsaved_neighbours([*names, *engine.saved_together])
        for name in names:
            if stream := engine.streams.get(name):
                stream.is_unsaved = False
            yield Item(format.STREAM, name, saving.save(engine, name))

    def alert_items(self) -> list[Item]:
        """The open alerts and the incidents that have come, gone or changed since the last call."""
        items = _take_changed(format.OPEN_ALERT, self.router.changed, self.router.open_alerts.get)
        if (incidents := self.router.log) is not None and incidents.changed:
            items += _take_changed(format.INCIDENT, incidents.changed, incidents.get)
        return items

    def memory_items(self) -> list[Item]:
        """What formats have learnt or dropped since the last call."""
        return _take_changed(format.MEMORY, self.memory.changed, self.memory.get)

    def load(self, kind: str, name: str, data: bytes) -> None:
        """Take back an item. Raises NewerFormatError, or DamagedError and goes on without it."""
        if kind == format.OPEN_ALERT:
            self.router.resume([format.decode(kind, data, OpenAlert)])
        elif kind == format.INCIDENT:
            assert self.router.log is not None
            self.router.log.resume(format.decode(kind, data, Incident))
        elif kind == format.MEMORY:
            self.memory.known[name] = format.decode(kind, data, object)
        else:
            try:
                self.afresh += not saving.load(self.engine, name, data)
            except format.DamagedError:
                self.engine.forget(name)
                raise

    def reconfigure(self, settings: Settings) -> Iterator[None]:
        """Move each stream to a new engine, as a restart would. It yields where it may pause."""
        old, new, self.afresh = self.engine, self._new_engine(settings), 0
        for count, name in enumerate(saving.names(old), start=1):
            data = saving.save(old, name)
            if data and not saving.load(new, name, data):
                self.afresh += name in old.streams
                new.touched.add(name)
            if count % _STREAMS_AT_ONCE == 0:
                yield
        new.statuses = old.statuses
        new.silence.go_on_from(old.silence)
        self._use(settings, new)

    def check_same_models(self) -> None:
        """For a command that opens a daemon's folder, and must lose nothing of it."""
        if self.afresh:
            raise ConfigError(
                f"{self.afresh} streams were learnt with other models than these. "
                "Give the --config and the --model that the daemon ran with."
            )

    def log_afresh(self) -> None:
        if self.afresh:
            log.info("%d streams have another model now, and learn afresh.", self.afresh)

    def _new_engine(self, settings: Settings) -> Engine:
        engine = Engine(settings.rules, self._reject, settings.derived, self._defer)
        engine.most_streams = settings.most_streams
        return engine

    def _use(self, settings: Settings, engine: Engine) -> None:
        self.settings, self.engine = settings, engine
        self.decoder = Decoder(settings.inputs, self._reject, self.memory, streams=engine.streams)
        self.router.group_over = settings.group_over if self._is_live else None
        self.router.wait_seconds = settings.group_wait_seconds
        rules = *settings.rules, *(each.rule for each in settings.derived)
        is_timed = any(rule.quiet or rule.remind_seconds < math.inf for rule in rules)
        self.router.timetable.follow(engine.rule_for if is_timed and self._is_live else None)
        self.router.remind_at = -math.inf

    def _route(self, origin: str, results: Results, now: float) -> Results:
        raised, results.alerts = results.alerts, []
        for place, alert in raised:
            results.alerts += [(place, each) for each in self.router.route(alert, origin, now)]
            # With no journal, a stream would not know its own alert after a crash.
            if not self.settings.journal and alert.stream in self.engine.streams:
                self.engine.touched.add(alert.stream)
        return results


def _outgoing(due: dict[str, list[Alert]]) -> Outgoing:
    return [(origin, Results.of_alerts(alerts)) for origin, alerts in due.items() if alerts]


def _take_changed(kind: str, changed: set[str], find: Callable[[str], object]) -> list[Item]:
    found = {name: find(name) for name in changed}
    items = [
        Item(kind, n, None if each is None else format.encode(each)) for n, each in found.items()
    ]
    changed.clear()
    return items
