"""Which alerts go out: not those that are muted, and many at once as one notice."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from streamkf.engine.records import Alert, Record, alert_id
from streamkf.engine.rules import compile_pattern

FLEET = "fleet"  # The stream of a notice.
_JOINING_SECONDS = 60.0

Outgoing = dict[str, list[Record]]  # By source.


@dataclass
class _Notice:
    alert: Alert
    joined_at: float
    members: set[str] = field(default_factory=set)


class Notices:
    def __init__(self, group_over: int | None, wait_seconds: float) -> None:
        self._group_over, self._wait = group_over, wait_seconds
        self.mutes: dict[str, tuple[re.Pattern[str], float]] = {}  # And when each ends.
        self.raised: Counter[str] = Counter()
        self.open: dict[str, str] = {}  # The kind of each alert that was sent, by id.
        self._muted: dict[str, tuple[str, Alert]] = {}
        # By source and kind: since when alerts have waited for company, and the latest notice.
        self._waiting: dict[tuple[str, str], tuple[float, list[Alert]]] = {}
        self._latest: dict[tuple[str, str], _Notice] = {}
        self._waiting_in: dict[str, list[Alert]] = {}  # These two are by an alert's id.
        self._notice_of: dict[str, _Notice] = {}

    def mute(self, pattern: str, until: float) -> None:
        self.mutes[pattern] = compile_pattern(pattern), until

    def sift(self, records: Sequence[Record], origin: str, now: float) -> list[Record]:
        passed: list[Record] = []
        for record in records:
            if isinstance(record, Alert):
                passed += self._route(record, origin, now)
            else:
                passed.append(record)
        return passed

    def tick(self, now: float, closing: bool = False) -> Outgoing:
        """What is due. An alert that outlasts its mute is sent then."""
        due: defaultdict[str, list[Record]] = defaultdict(list)
        if ended := [pattern for pattern, (_, until) in self.mutes.items() if until <= now]:
            for pattern in ended:
                del self.mutes[pattern]
            held, self._muted = self._muted, {}
            for origin, alert in held.values():
                due[origin] += self._route(alert, origin, now)
        for key, (since, alerts) in list(self._waiting.items()):
            if closing or now - since >= self._wait:
                del self._waiting[key]
                due[key[0]] += self._release(key, alerts, now)
        return due

    def _route(self, alert: Alert, origin: str, now: float) -> list[Alert]:
        if alert.id in self.open:
            return [self._sent(alert)]
        if alert.id in self._waiting_in:
            self._waiting_in[alert.id].append(alert)
            return []
        if alert.id in self._notice_of:
            return self._leave(alert)
        self._muted.pop(alert.id, None)
        if alert.state == "resolved":
            return []
        if any(match.fullmatch(alert.stream) for match, _ in self.mutes.values()):
            self._muted[alert.id] = origin, alert
            return []
        if self._group_over is None:
            return [self._sent(alert)]
        notice = self._latest.get(key := (origin, alert.kind))
        if notice and notice.members and now - notice.joined_at < _JOINING_SECONDS:
            notice.joined_at = now
            self._join(notice, alert)
        else:
            _, waiting = self._waiting.setdefault(key, (now, []))
            waiting.append(alert)
            self._waiting_in[alert.id] = waiting
        return []

    def _release(self, key: tuple[str, str], alerts: list[Alert], now: float) -> list[Alert]:
        for alert in alerts:
            self._waiting_in.pop(alert.id, None)
        names = list(dict.fromkeys(alert.stream for alert in alerts))
        if len(names) <= (self._group_over or 0):
            return [self._sent(alert) for alert in alerts]
        first, more = alerts[0], ", ..." * (len(names) > 10)
        text = f"{len(names)} streams have a {first.kind} alert: {', '.join(names[:10])}{more}"
        summary = replace(first, id=alert_id(FLEET, first.id), stream=FLEET, message=text)
        notice = self._latest[key] = _Notice(summary, now)
        for alert in alerts:
            self._join(notice, alert)
        return [self._sent(summary), *(end for alert in alerts for end in self._leave(alert))]

    def _join(self, notice: _Notice, alert: Alert) -> None:
        notice.members.add(alert.id)
        self._notice_of[alert.id] = notice

    def _leave(self, alert: Alert) -> list[Alert]:
        if alert.state == "firing":
            return []
        notice = self._notice_of.pop(alert.id)
        notice.members.remove(alert.id)
        if notice.members:
            return []
        text = f"The last of those {notice.alert.kind} alerts has ended"
        return [self._sent(replace(notice.alert, time=alert.time, state="resolved", message=text))]

    def _sent(self, alert: Alert) -> Alert:
        if alert.state == "resolved":
            del self.open[alert.id]
        elif self.open.get(alert.id) != alert.kind:
            self.open[alert.id] = alert.kind
            self.raised[alert.kind] += 1
        return alert
