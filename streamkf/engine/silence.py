"""Which streams and sources have gone quiet, by a steady clock that the caller passes in."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from streamkf.engine.records import Alert
from streamkf.engine.stream import Stream
from streamkf.kernel import _native
from streamkf.kernel._native import Finding, SilenceMonitor
from streamkf.models.checks import Array
from streamkf.monitor.incidents import Incidents

UNWATCHED = "none"  # The origin of a stream whose source is no longer in the settings.
_MOST_AT_ONCE = 2000  # Streams a tick, so that a fleet that dies doesn't hold up the readings.


class Outage(NamedTuple):
    """A source that is out of reach."""

    since: float
    incidents: Incidents


class Silence:
    """The schedule on which streams are looked at: only when their time may be up."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        self.epoch = 0.0  # The time of day, less the steady clock.
        self.outages: dict[str, Outage] = {}  # By source.
        self.expired: list[str] = []  # For the engine to forget.
        self._streams = streams
        self._due: list[tuple[float, str]] = []

    def hear(self, streams: list[Stream], values: Array, now: float, origin: str) -> list[Alert]:
        """These values have come. Returns the ends of the silences that they break."""
        for stream in streams:
            stream.origin = origin
        findings, due_sooner = _native.hear(streams, values, now)
        for place in due_sooner:
            self.schedule(streams[place])
        return [alert for i, found in findings for alert in self._report(streams[i], found, now)]

    def schedule(self, stream: Stream) -> None:
        due = min(_silent_at(stream), stream.expires_at())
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

        while self._due and self._due[0][0] <= now:
            if len(self.expired) + sum(map(len, found.values())) >= _MOST_AT_ONCE:
                break
            due, name = heapq.heappop(self._due)
            stream = self._streams.get(name)
            if stream is None or stream.origin is None or due != stream.scheduled:
                continue
            stream.scheduled = math.inf
            if stream.origin in down:
                continue
            if _silent_at(stream) <= min(now, stream.expires_at()):
                found[stream.origin] += self._report(stream, stream.silence.time_out(now), now)
            elif stream.expires_at() <= now:
                self.expired.append(name)
            else:
                self.schedule(stream)
        return {origin: alerts for origin, alerts in found.items() if alerts}

    def _excuse(self, origin: str, seconds: float, now: float) -> None:
        """For so long, the streams of this source could not have been heard."""
        for stream in self._streams.values():
            if stream.origin == origin and not (monitor := stream.silence).is_silent:
                # A connection that keeps dropping must not put off a real silence for ever.
                monitor.last = monitor.heard = min(monitor.heard + seconds, now)
                self.schedule(stream)

    def _report(self, stream: Stream, found: Finding, now: float) -> list[Alert]:
        causes = stream.silence.heard, stream.readings
        return stream.incidents.report(stream.name, found, now + self.epoch, *causes)

    def _report_outage(self, origin: str, name: str, now: float) -> list[Alert]:
        (since, incidents), time = self.outages[origin], now + self.epoch
        return incidents.report(origin, Finding(name, seconds=now - since), time, time)


def _silent_at(stream: Stream) -> float:
    return math.inf if stream.origin == UNWATCHED else stream.silent_at()
