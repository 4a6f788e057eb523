"""Which alerts go out: not those that are muted, and many at once as one notice."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from streamkf.engine.rules import compile_pattern
from streamkf.monitor.incidents import Alert, alert_id
from streamkf.monitor.kinds import SEVERITIES

FLEET = "fleet"  # The stream of a notice.
_JOINING_SECONDS = 60.0  # An alert so soon after the last of a notice has the same cause.
_NAMES_SHOWN = 10  # In a notice, which must fit on a phone's screen.

Due = dict[str, list[Alert]]  # By source.


class OpenAlert(Struct, array_like=True):
    """An alert that has not been seen to its end. The state folder holds these by position."""

    origin: str
    stage: Literal["sent", "muted", "waiting", "member", "device"]
    # Its latest record, or while it waits all of them. A device's notice has its members after it.
    alerts: list[Alert]
    since: float = 0.0  # Of its wait, or of a device's silence.
    notice: str = ""  # The id of the one that it is a member of.


class AlertRouter:
    """The judge of which alerts go out, and the record of those that are open."""

    def __init__(self, group_over: int | None, wait_seconds: float) -> None:
        self.group_over, self.wait_seconds = group_over, wait_seconds
        self.mutes: dict[str, tuple[re.Pattern[str], float]] = {}  # And when each ends.
        self.raised: Counter[str] = Counter()
        self.open_alerts: dict[str, OpenAlert] = {}  # By the alert's id.
        self.changed: set[str] = set()  # The ids of those that came, went or changed.
        self._members: Counter[str] = Counter()  # By the notice's id.
        # By source and kind: since when alerts have waited for company, and the latest notice.
        self._waiting: dict[tuple[str, str], tuple[float, list[str]]] = {}
        self._latest: dict[tuple[str, str], tuple[str, float]] = {}

    @property
    def open(self) -> dict[str, str]:
        """The kind of each alert that was sent, by id."""
        entries = self.open_alerts.copy()  # Another thread may ask.
        return {id: c.alerts[-1].kind for id, c in entries.items() if c.stage == "sent"}

    def resume(self, entries: Iterable[OpenAlert]) -> None:
        self.take_over(entries)
        self.changed.clear()

    def take_over(self, entries: Iterable[OpenAlert]) -> None:
        for entry in entries:
            self.file(entry)

    def mute(self, pattern: str, until: float) -> None:
        self.mutes[pattern] = compile_pattern(pattern), until

    def tick(self, now: float, closing: bool = False) -> Due:
        """What is due. An alert that outlasts its mute is sent then."""
        due: defaultdict[str, list[Alert]] = defaultdict(list)
        if ended := [pattern for pattern, (_, until) in self.mutes.items() if until <= now]:
            for pattern in ended:
                del self.mutes[pattern]
            for entry in [entry for entry in self.open_alerts.values() if entry.stage == "muted"]:
                due[entry.origin] += self.route(entry.alerts[-1], entry.origin, now)
        for key, (since, ids) in list(self._waiting.items()):
            if closing or now - since >= self.wait_seconds:
                del self._waiting[key]
                due[key[0]] += self._release(key, [self.close(id) for id in ids], now)
        return due

    def end_others(self, is_firing: Callable[[Alert], bool], time: float, why: str) -> Due:
        """Resolve each open alert that `is_firing` denies."""
        due: defaultdict[str, list[Alert]] = defaultdict(list)
        entries = self.open_alerts.items()
        firing = [c for id, c in entries if id not in self._members and c.stage != "device"]
        for entry in firing:
            if (alert := entry.alerts[-1]).state == "firing" and not is_firing(alert):
                end = replace(alert, time=time, state="resolved", message=f"{alert.stream} {why}")
                due[entry.origin] += self.route(end, entry.origin, 0.0)
        return due

    def route(self, alert: Alert, origin: str, now: float) -> list[Alert]:
        """What is to be sent now for this alert."""
        entry = self.open_alerts.get(alert.id)
        if entry and entry.stage == "sent":
            return [self._sent(alert, origin)]
        if entry and entry.stage == "waiting":
            entry.alerts.append(alert)
            self.changed.add(alert.id)
            return []
        if entry and entry.stage == "member":
            return self._escalate(entry.notice, alert) + self._leave(alert)
        if entry:
            self.close(alert.id)
        if alert.state == "resolved":
            return []
        key = origin, alert.kind
        notice, joined_at = self._latest.get(key, ("", 0.0))
        if any(match.fullmatch(alert.stream) for match, _ in self.mutes.values()):
            self.file(OpenAlert(origin, "muted", [alert]))
        elif self.group_over is None:
            return [self._sent(alert, origin)]
        elif notice in self._members and now - joined_at < _JOINING_SECONDS:
            self._latest[key] = notice, now
            self.file(OpenAlert(origin, "member", [alert], notice=notice))
            return self._escalate(notice, alert)
        else:
            self.file(OpenAlert(origin, "waiting", [alert], now))
        return []

    def _release(self, key: tuple[str, str], entries: list[OpenAlert], now: float) -> list[Alert]:
        origin, alerts = key[0], [alert for entry in entries for alert in entry.alerts]
        names = list(dict.fromkeys(alert.stream for alert in alerts))
        if self.group_over is None or len(names) <= self.group_over:
            return [self._sent(alert, origin) for alert in alerts]
        first = alerts[0]
        text = f"{len(names)} streams have a {first.kind} alert: {first_names(names)}"
        identity, severity = alert_id(FLEET, first.id), max(alerts, key=_rank).severity
        summary = Alert(identity, FLEET, first.time, first.kind, "firing", text, severity)
        self._latest[key] = summary.id, now
        for entry in entries:
            self.file(OpenAlert(origin, "member", entry.alerts[:1], notice=summary.id))
        sent = self._sent(summary, origin)
        return [sent, *(end for entry in entries for end in self._leave(entry.alerts[-1]))]

    def _escalate(self, notice: str, member: Alert) -> list[Alert]:
        """A notice is sent again for a graver member, since some sinks take only such."""
        entry = self.open_alerts.get(notice)
        if entry is None or _rank(member) <= _rank(entry.alerts[-1]):
            return []
        graver = replace(entry.alerts[-1], time=member.time, severity=member.severity)
        return [self._sent(graver, entry.origin)]

    def _leave(self, alert: Alert) -> list[Alert]:
        if alert.state == "firing":
            return []
        notice = self.close(alert.id).notice
        self._members[notice] -= 1
        if self._members[notice]:
            return []
        del self._members[notice]
        if (entry := self.open_alerts.get(notice)) is None:
            return []  # It was lost with a damaged file.
        text = f"The last of those {entry.alerts[-1].kind} alerts has ended"
        end = replace(entry.alerts[-1], time=alert.time, state="resolved", message=text)
        return [self._sent(end, entry.origin)]

    def _sent(self, alert: Alert, origin: str) -> Alert:
        before = self.open_alerts.get(alert.id)
        if alert.state == "resolved":
            self.close(alert.id)
        else:
            self.raised[alert.kind] += before is None or before.alerts[-1].kind != alert.kind
            self.file(OpenAlert(origin, "sent", [alert]))
        return alert

    def file(self, entry: OpenAlert) -> None:
        first = entry.alerts[0]
        self.open_alerts[first.id] = entry
        self.changed.add(first.id)
        if entry.stage == "member":
            self._members[entry.notice] += 1
        elif entry.stage == "waiting":
            _, ids = self._waiting.setdefault((entry.origin, first.kind), (entry.since, []))
            ids.append(first.id)

    def close(self, identity: str) -> OpenAlert:
        self.changed.add(identity)
        return self.open_alerts.pop(identity)


def _rank(alert: Alert) -> int:
    return SEVERITIES.index(alert.severity)


def first_names(names: Sequence[str]) -> str:
    """As many of these names as a notice shows, with dots for the rest."""
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
