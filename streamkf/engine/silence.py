"""Which streams have gone quiet, by a steady clock that the caller passes in."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from streamkf.engine.records import Alert, Record, alert_id
from streamkf.engine.stream import Stream
from streamkf.monitor import wording
from streamkf.monitor.kinds import Change, State
from streamkf.monitor.rhythm import LEAST_SECONDS, Rhythm

UNWATCHED = "none"  # The origin of a stream whose source is no longer in the settings.
_MOST_AT_ONCE = 2000


class Outage(NamedTuple):
    since: float
    alert_id: str = ""


class Silence:
    """A stream is looked at only when its time may be up, so idle fleets cost nothing."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        self.epoch = 0.0  # The time of day, less the steady clock.
        self.outages: dict[str, Outage] = {}  # By source.
        self.expired: list[str] = []  # For the engine to forget.
        self._streams = streams
        self._due: list[tuple[float, str]] = []

    def hear(
        self, stream: Stream, has_value: bool, now: float, origin: str, records: list[Record]
    ) -> None:
        if (rhythm := stream.rhythm) is None:
            rhythm = stream.rhythm = Rhythm(now, now, stream.rule.silence_seconds)
        if has_value and "silence" in stream.firing:
            text = f"is back after {wording.duration(now - rhythm.heard)}"
            records.append(stream.alert(Change("silence", "resolved", text), now + self.epoch))
        rhythm.origin = origin
        rhythm.note(now, has_value)
        fixed = rhythm.fixed
        if rhythm.scheduled > now + (fixed if fixed and fixed < LEAST_SECONDS else LEAST_SECONDS):
            self.schedule(stream, rhythm)

    def schedule(self, stream: Stream, rhythm: Rhythm) -> None:
        due = min(_deadlines(stream, rhythm))
        if due < rhythm.scheduled and "silence" not in stream.firing:
            rhythm.scheduled = due
            heapq.heappush(self._due, (due, stream.name))

    def tick(self, now: float, down: Collection[str]) -> defaultdict[str, list[Record]]:
        """Alerts by source. One that is down is one alert, and its streams raise none."""
        found: defaultdict[str, list[Record]] = defaultdict(list)
        for origin in down:
            since, told = self.outages.setdefault(origin, Outage(now))
            if now - since >= LEAST_SECONDS and not told:
                self.outages[origin] = Outage(since, alert_id(origin, "silence", now + self.epoch))
                found[origin].append(self._tell(origin, now, "firing", "has been out of reach for"))
        for origin in self.outages.keys() - down:
            if self.outages[origin].alert_id:
                found[origin].append(self._tell(origin, now, "resolved", "is back after"))
            self._excuse(origin, now - self.outages.pop(origin).since, now)

        while self._due and self._due[0][0] <= now:
            if len(self.expired) + sum(map(len, found.values())) >= _MOST_AT_ONCE:
                break
            due, name = heapq.heappop(self._due)
            stream = self._streams.get(name)
            if stream is None or (rhythm := stream.rhythm) is None or due != rhythm.scheduled:
                continue
            rhythm.scheduled = math.inf
            if rhythm.origin in down:
                continue
            silent_at, expires_at = _deadlines(stream, rhythm)
            if silent_at <= min(now, expires_at):
                text = f"has sent no value for {wording.duration(now - rhythm.heard)}"
                alert = stream.alert(Change("silence", "firing", text), now + self.epoch)
                found[rhythm.origin].append(alert)
            elif expires_at <= now:
                self.expired.append(name)
            else:
                self.schedule(stream, rhythm)
        return found

    def _excuse(self, origin: str, seconds: float, now: float) -> None:
        for stream in self._streams.values():
            if (rhythm := stream.rhythm) and rhythm.origin == origin:
                # A connection that keeps dropping must not put off a real silence for ever.
                if "silence" not in stream.firing:
                    rhythm.excuse(min(rhythm.heard + seconds, now))
                self.schedule(stream, rhythm)

    def _tell(self, origin: str, now: float, state: State, text: str) -> Alert:
        since, identity = self.outages[origin]
        message = f"{origin} {text} {wording.duration(now - since)}"
        return Alert(identity, origin, now + self.epoch, "silence", state, message)


def _deadlines(stream: Stream, rhythm: Rhythm) -> tuple[float, float]:
    """When it is silent, and when it expires."""
    patience = math.inf if rhythm.origin == UNWATCHED else rhythm.patience()
    return rhythm.heard + patience, rhythm.last + stream.rule.expire_seconds
