"""Which streams have gone quiet, by the clock of arrival that the caller passes in."""

import heapq
from collections import defaultdict
from collections.abc import Collection

from streamkf.engine.records import Alert, Record, alert_id
from streamkf.engine.stream import Stream
from streamkf.monitor import wording
from streamkf.monitor.changes import Change, State
from streamkf.monitor.rhythm import LEAST_SECONDS, Rhythm


class Silence:
    """A stream is looked at only when its time may be up, so idle fleets cost nothing."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        self._streams = streams
        self._due: list[tuple[float, str]] = []
        self._down_since: dict[str, float] = {}
        self._outages: dict[str, str] = {}  # The id of each source's open alert.

    def hear(
        self, stream: Stream, has_value: bool, now: float, origin: str, records: list[Record]
    ) -> None:
        rhythm = stream.rhythm = stream.rhythm or Rhythm(now, stream.rule.silence_seconds)
        if has_value and "silence" in stream.firing:
            text = f"is back after {wording.duration(now - rhythm.heard)}"
            records.append(stream.alert(Change("silence", "resolved", text), now))
        rhythm.origin = origin
        rhythm.note(now, has_value)
        if rhythm.scheduled > now + min(
            LEAST_SECONDS, stream.rule.silence_seconds or LEAST_SECONDS
        ):
            self._schedule(stream, rhythm)

    def _schedule(self, stream: Stream, rhythm: Rhythm) -> None:
        due = rhythm.heard + rhythm.patience()
        if due < rhythm.scheduled and "silence" not in stream.firing:
            rhythm.scheduled = due
            heapq.heappush(self._due, (due, stream.name))

    def tick(self, now: float, down: Collection[str]) -> dict[str, list[Record]]:
        """Alerts by source. One that is down is one alert, and its streams raise none."""
        found: defaultdict[str, list[Record]] = defaultdict(list)
        for origin in down:
            since = self._down_since.setdefault(origin, now)
            if now - since >= LEAST_SECONDS and origin not in self._outages:
                self._outages[origin] = alert_id(origin, "silence", now)
                text = f"has been out of reach for {wording.duration(now - since)}"
                found[origin].append(self._outage(origin, now, "firing", text))
        for origin in self._down_since.keys() - down:
            since = self._down_since.pop(origin)
            if origin in self._outages:
                text = f"is back after {wording.duration(now - since)}"
                found[origin].append(self._outage(origin, now, "resolved", text))
                del self._outages[origin]
            for stream in self._streams.values():
                if (rhythm := stream.rhythm) and rhythm.origin == origin:
                    # A connection that keeps dropping must not put off a real silence for ever.
                    if "silence" not in stream.firing:
                        rhythm.excuse(min(rhythm.heard + now - since, now))
                    self._schedule(stream, rhythm)

        while self._due and self._due[0][0] <= now:
            due, name = heapq.heappop(self._due)
            stream = self._streams[name]
            if (rhythm := stream.rhythm) is None or due != rhythm.scheduled:
                continue
            rhythm.scheduled = float("inf")
            if rhythm.origin in down:
                continue
            if rhythm.heard + rhythm.patience() > now:
                self._schedule(stream, rhythm)
            else:
                text = f"has sent no value for {wording.duration(now - rhythm.heard)}"
                found[rhythm.origin].append(stream.alert(Change("silence", "firing", text), now))
        return found

    def _outage(self, origin: str, now: float, state: State, text: str) -> Alert:
        return Alert(self._outages[origin], origin, now, "silence", state, f"{origin} {text}")
