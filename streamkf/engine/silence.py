"""Which streams and sources have gone quiet, by a steady clock that the caller passes in."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from streamkf.engine.readings import Readings
from streamkf.engine.records import Alert
from streamkf.engine.stream import UNWATCHED, Stream
from streamkf.kernel import _native
from streamkf.kernel._native import Finding, SilenceMonitor
from streamkf.monitor.incidents import Incidents
from streamkf.monitor.kinds import OFFLINE_WORDS
from streamkf.monitor.wording import Subject

_MOST_AT_ONCE = 2000  # Streams a tick, so that a fleet that dies doesn't hold up the readings.
_MOST_LOOKS = 50_000  # A tick, for the same reason: after a backlog, a whole fleet may be due.
_MOST_LAPSES = 16  # Remembered at once. Frequent ones must not put off a real silence for ever.


class Outage(NamedTuple):
    """A source that is out of reach."""

    since: float
    incidents: Incidents


class _Lapse(NamedTuple):
    """A time in which a source seemed to be in reach, but had to wait or may have lost messages."""

    origin: str
    seconds: float
    end: float


class Silence:
    """The schedule on which streams are looked at: only when their time may be up."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        self.epoch = 0.0  # The time of day, less the steady clock.
        self.is_time_of_day = False  # The steady clock itself is, and `epoch` is only a delay.
        self.listening_since = -math.inf  # The last start, or the end of a long outage or pause.
        self.outages: dict[str, Outage] = {}  # By source.
        self.expired: list[str] = []  # For the engine to forget.
        self._streams = streams
        self._due: list[tuple[float, str]] = []
        self._lapses: deque[_Lapse] = deque(maxlen=_MOST_LAPSES)

    def go_on_from(self, old: Self) -> None:
        """Take over what the schedule of another engine knows of the sources."""
        self.outages, self._lapses = old.outages, old._lapses
        self.listening_since = old.listening_since

    def hear(
        self, streams: list[Stream], given: Readings, now: float, origin: str, is_birth: bool
    ) -> list[Alert]:
        """These readings have come. Returns the ends of the silences that they break.

        A birth is a sign of life, however old its stamp.
        """
        for stream in streams:
            stream.origin = origin
        values, stamps = given.numbers["value"].copy(), given.numbers["time"].copy()
        stamps[slice(None) if is_birth else given.numbers["arrived"]] = np.nan
        findings, due_sooner = _native.hear(streams, values, stamps, now, self._day_offset())
        for place in due_sooner:
            # Early, since a timeout that is shrinking would else add to the heap with each reading.
            self.schedule(streams[place], (now + _timeout_end(streams[place])) / 2)
        return [alert for i, found in findings for alert in self._report(streams[i], found, now)]

    def hear_death(self, stream: Stream, now: float) -> list[Alert]:
        """Its device has gone offline, so it is silent from now on."""
        monitor = stream.silence
        if monitor.is_silent or not stream.is_live or stream.group.rule.silence_seconds == math.inf:
            return []
        monitor.last = monitor.heard = now  # So the device's streams are one notice for people.
        alerts = self._report(stream, monitor.time_out(now), now)
        stream.scheduled = math.inf
        return [replace(alert, message=f"{stream.name} {OFFLINE_WORDS}") for alert in alerts]

    def schedule(self, stream: Stream, silent_at: float | None = None) -> None:
        """By default at the end of its timeout: what excuses it may have changed by then."""
        due = min(_timeout_end(stream) if silent_at is None else silent_at, stream.expires_at())
        if due < stream.scheduled and not stream.silence.is_silent:
            stream.scheduled = due
            heapq.heappush(self._due, (due, stream.name))

    def tick(self, now: float, down: Collection[str]) -> dict[str, list[Alert]]:
        """Alerts by source. One that is down is one alert, and its streams raise none."""
        found: defaultdict[str, list[Alert]] = defaultdict(list)
        for origin in down:
            since, _ = self.outages.setdefault(origin, Outage(now, Incidents()))
            if now - since >= SilenceMonitor.LEAST_SECONDS:
                found[origin] += self._report_outage(origin, "out_of_reach", now)
        for origin in self.outages.keys() - down:
            found[origin] += self._report_outage(origin, "back", now)
            self._excuse(origin, now - self.outages.pop(origin).since, now)

        for _ in range(_MOST_LOOKS):
            if not self._due or self._due[0][0] > now:
                break
            if len(self.expired) + sum(map(len, found.values())) >= _MOST_AT_ONCE:
                break
            due, name = heapq.heappop(self._due)
            stream = self._streams.get(name)
            if stream is None or stream.origin is None or due != stream.scheduled:
                continue
            stream.scheduled = math.inf
            if stream.origin in down:
                continue
            silent_at = self._silent_at(stream, now)
            if silent_at <= min(now, stream.expires_at()):
                found[stream.origin] += self._report(stream, stream.silence.time_out(now), now)
            elif stream.expires_at() <= now:
                self.expired.append(name)
            else:
                self.schedule(stream, silent_at)
        return {origin: alerts for origin, alerts in found.items() if alerts}

    def note_lapse(self, origin: str, seconds: float, now: float) -> None:
        """The last so many seconds don't count as silence for the streams of this source."""
        self._lapses.append(_Lapse(origin, seconds, now))
        self.listen_again(seconds, now)

    def listen_again(self, deaf_seconds: float, now: float) -> None:
        """After a long time unheard, a device may have gone to sleep or woken."""
        if deaf_seconds >= SilenceMonitor.LEAST_SECONDS:
            self.listening_since = now

    def _silent_at(self, stream: Stream, now: float) -> float:
        """The end of its timeout, or once that has passed, of its excuses."""
        if (due := _timeout_end(stream)) > now:
            return due
        for origin, seconds, end in self._lapses:
            if origin == stream.origin and stream.silence.heard < end:
                due += seconds
        return stream.after_sleep(due, self.listening_since, self._day_offset())

    def _day_offset(self) -> float:
        """In whole minutes, since `epoch` jitters and a replay must learn the same sleep."""
        return 0.0 if self.is_time_of_day else 60.0 * round(self.epoch / 60)

    def _excuse(self, origin: str, seconds: float, now: float) -> None:
        """For so long, the streams of this source could not have been heard."""
        self.listen_again(seconds, now)
        for stream in self._streams.values():
            if stream.origin == origin and not (monitor := stream.silence).is_silent:
                # A connection that keeps dropping must not put off a real silence for ever.
                monitor.last = monitor.heard = min(monitor.heard + seconds, now)
                self.schedule(stream)

    def _report(self, stream: Stream, found: Finding, now: float) -> list[Alert]:
        causes = stream.silence.heard, stream.readings
        return stream.incidents.report(Subject(stream.name), found, now + self.epoch, *causes)

    def _report_outage(self, origin: str, name: str, now: float) -> list[Alert]:
        (since, incidents), time = self.outages[origin], now + self.epoch
        return incidents.report(Subject(origin), Finding(name, seconds=now - since), time, time)


def is_silent(stream: Stream, outages: Mapping[str, Outage]) -> bool:
    """Whether the stream or its source has a silence alert, sent or not."""
    outage = outages.get(stream.origin or "")
    return "silence" in stream.incidents.open or bool(outage and outage.incidents.open)


def _timeout_end(stream: Stream) -> float:
    return math.inf if stream.origin == UNWATCHED else stream.silent_at()
