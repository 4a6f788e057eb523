"""Which alerts go out: not those that are muted, many at once as one notice, and some again."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from streamkf.monitor.incidents import Alert, alert_id
from streamkf.monitor.kinds import SEVERITIES
from streamkf.monitor.wording import moment
from streamkf.pipeline.incident_log import IncidentLog
from streamkf.pipeline.timetable import Timetable

FLEET = "fleet"  # The stream of a notice.
_JOINING_SECONDS = 60.0  # An alert so soon after the last of a notice has the same cause.
_NAMES_SHOWN = 10  # In a notice, which must fit on a phone's screen.
_POSTPONED_SECONDS = 1.0  # Between two looks at a reminder that is held back.

Due = dict[str, list[Alert]]  # By source.


class OpenAlert(Struct, array_like=True):
    """An alert that has not been seen to its end. The state folder holds these by position."""

    origin: str
    # "muted" is also the stage of one that waits for quiet hours to end.
    stage: Literal["sent", "muted", "waiting", "member", "device"]
    # Its latest record, or while it waits all of them.
    alerts: Annotated[list[Alert], Meta(min_length=1)]
    since: float = 0.0  # Of its wait, of a device's silence, or of when it was last sent.
    notice: str = ""  # The id of the fleet's or the device's notice that stands for it.
    is_acknowledged: bool = False
    reminders: int = 0


class AlertRouter:
    """The judge of which alerts go out, and the record of those that are open."""

    def __init__(self, group_over: int | None, wait_seconds: float) -> None:
        self.group_over, self.wait_seconds = group_over, wait_seconds
        self.timetable = Timetable()
        self.log: IncidentLog | None = None  # Only where someone can look at it.
        self.remind_at = -math.inf  # No reminder is due before this.
        self.raised: Counter[str] = Counter()
        self.open_alerts: dict[str, OpenAlert] = {}  # By the alert's id.
        self.changed: set[str] = set()  # The ids of those that came, went or changed.
        self._members: dict[str, dict[str, None]] = {}  # Each notice's members, all by id.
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

    def log_open_alerts(self) -> None:
        """Format 1 kept no log, so that lacks the alerts that are open at an upgrade."""
        for identity, entry in self.open_alerts.items():
            is_notice = identity in self._members or entry.stage == "device"
            if self.log is not None and not (is_notice or self.log.get(identity)):
                for alert in entry.alerts:
                    self.log.note(alert)

    def acknowledge(self, identity: str) -> None:
        """No reminder is sent for it, unless it gets more severe."""
        if entry := self.open_alerts.get(identity):
            entry.is_acknowledged = True
            self.changed.add(identity)

    def members_of(self, identity: str) -> list[Alert]:
        """The alerts that a notice stands for. Any other open alert stands for itself."""
        members = self._members.get(identity) or [identity]
        return [self.open_alerts[member].alerts[-1] for member in members]

    def enrol(self, identity: str, notice: str) -> None:
        """Make an alert that has been sent a member of a device's notice, if it is still open."""
        if (entry := self.open_alerts.get(identity)) and entry.notice != notice:
            entry.notice = notice
            self.file(entry)

    def tick(self, now: float, closing: bool = False) -> Due:
        """What is due. An alert that outlasts its mute or quiet hours is sent then."""
        due: defaultdict[str, list[Alert]] = defaultdict(list)
        if self.timetable.advance(now):
            for entry in [entry for entry in self.open_alerts.values() if entry.stage == "muted"]:
                if not self.timetable.holds_back(entry.alerts[-1].stream, now):
                    due[entry.origin] += self.route(entry.alerts[-1], entry.origin, now)
        if now >= self.remind_at:
            self._remind(due, now)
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
        if self.log is not None:
            self.log.note(alert, is_muted=entry is not None and entry.stage == "muted")
        is_acknowledged = (
            entry and entry.is_acknowledged and _rank(alert) <= _rank(entry.alerts[-1])
        )
        due = self._advance(entry, alert, origin, now)
        if is_acknowledged:
            self.acknowledge(alert.id)
        return due

    def _advance(
        self, entry: OpenAlert | None, alert: Alert, origin: str, now: float
    ) -> list[Alert]:
        """Move an alert on from its stage, or give a new one its first."""
        if entry and entry.stage == "sent":
            return [self._sent(alert, origin, now)]
        if entry and entry.stage == "waiting":
            entry.alerts.append(alert)
            self.changed.add(alert.id)
            return []
        if entry and entry.stage == "member":
            return self._escalate(entry.notice, alert, now) + self._leave(alert, now)
        if entry:
            self.close(alert.id)
        if alert.state == "resolved":
            return []
        key = origin, alert.kind
        notice, joined_at = self._latest.get(key, ("", 0.0))
        if self.timetable.holds_back(alert.stream, now):
            self.file(OpenAlert(origin, "muted", [alert]))
        elif self.group_over is None:
            return [self._sent(alert, origin, now)]
        elif notice in self._members and now - joined_at < _JOINING_SECONDS:
            self._latest[key] = notice, now
            self.file(OpenAlert(origin, "member", [alert], notice=notice))
            return self._escalate(notice, alert, now)
        else:
            self.file(OpenAlert(origin, "waiting", [alert], now))
        return []

    def _remind(self, due: Due, now: float) -> None:
        self.remind_at = math.inf
        unanswered = {each.notice for each in self.open_alerts.values() if not each.is_acknowledged}
        for identity, entry in self.open_alerts.items():
            is_answered = identity not in unanswered if identity in self._members else False
            if entry.stage != "sent" or entry.is_acknowledged or is_answered:
                continue
            alert = entry.alerts[-1]
            seconds = self.timetable.remind_seconds(alert.stream)
            if entry.since + seconds <= now and not self.timetable.holds_back(alert.stream, now):
                entry.since, entry.reminders = now, entry.reminders + 1
                self.changed.add(identity)
                due[entry.origin].append(as_reminder(alert, entry.reminders))
            next_at = entry.since + seconds
            self.remind_at = min(
                self.remind_at, next_at if next_at > now else now + _POSTPONED_SECONDS
            )

    def _release(self, key: tuple[str, str], entries: list[OpenAlert], now: float) -> list[Alert]:
        origin, alerts = key[0], [alert for entry in entries for alert in entry.alerts]
        names = list(dict.fromkeys(alert.stream for alert in alerts))
        if self.group_over is None or len(names) <= self.group_over:
            return [self._sent(alert, origin, now) for alert in alerts]
        first = alerts[0]
        text = f"{len(names)} streams have a {first.kind} alert: {first_names(names)}"
        identity, severity = alert_id(FLEET, first.id), max(alerts, key=_rank).severity
        summary = Alert(identity, FLEET, first.time, first.kind, "firing", text, severity)
        self._latest[key] = summary.id, now
        for entry in entries:
            self.file(OpenAlert(origin, "member", entry.alerts[:1], notice=summary.id))
        sent = self._sent(summary, origin, now)
        return [sent, *(end for entry in entries for end in self._leave(entry.alerts[-1], now))]

    def _escalate(self, notice: str, member: Alert, now: float) -> list[Alert]:
        """A notice is sent again for a graver member, since some sinks take only such."""
        entry = self.open_alerts.get(notice)
        if entry is None or _rank(member) <= _rank(entry.alerts[-1]):
            return []
        graver = replace(entry.alerts[-1], time=member.time, severity=member.severity)
        return [self._sent(graver, entry.origin, now)]

    def _leave(self, alert: Alert, now: float) -> list[Alert]:
        if alert.state == "firing":
            return []
        notice = self.close(alert.id).notice
        if notice in self._members:
            return []
        if (entry := self.open_alerts.get(notice)) is None:
            return []  # It was lost with a damaged file.
        text = f"The last of those {entry.alerts[-1].kind} alerts has ended"
        end = replace(entry.alerts[-1], time=alert.time, state="resolved", message=text)
        return [self._sent(end, entry.origin, now)]

    def _sent(self, alert: Alert, origin: str, now: float) -> Alert:
        before = self.open_alerts.get(alert.id)
        if alert.state == "resolved":
            self.close(alert.id)
        else:
            self.raised[alert.kind] += before is None or before.alerts[-1].kind != alert.kind
            notice, reminders = (before.notice, before.reminders) if before else ("", 0)
            self.file(OpenAlert(origin, "sent", [alert], now, notice, reminders=reminders))
        return alert

    def file(self, entry: OpenAlert) -> None:
        first = entry.alerts[0]
        self.open_alerts[first.id] = entry
        self.changed.add(first.id)
        if entry.notice:
            self._members.setdefault(entry.notice, {})[first.id] = None
        if entry.stage == "sent":
            due = entry.since + self.timetable.remind_seconds(first.stream)
            self.remind_at = min(self.remind_at, due)
        elif entry.stage == "waiting":
            _, ids = self._waiting.setdefault((entry.origin, first.kind), (entry.since, []))
            ids.append(first.id)

    def close(self, identity: str) -> OpenAlert:
        self.changed.add(identity)
        entry = self.open_alerts.pop(identity)
        if members := self._members.get(entry.notice):
            del members[identity]
            if not members:
                del self._members[entry.notice]
        return entry


def as_reminder(alert: Alert, number: int) -> Alert:
    when = "" if alert.time is None else f"as of {moment(alert.time)}, and "
    return replace(alert, message=f"{alert.message} ({when}still firing)", reminder=number)


def _rank(alert: Alert) -> int:
    return SEVERITIES.index(alert.severity)


def first_names(names: Sequence[str]) -> str:
    """As many of these names as a notice shows, with dots for the rest."""
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
