"""Alerts as people get them: the streams of a device that has fallen silent are one notice.

A stream's branch is its name without the last level, such as plug/energy for plug/energy/power.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from streamkf.engine.stream import Stream
from streamkf.monitor.incidents import Alert, alert_id
from streamkf.pipeline.router import AlertRouter, OpenAlert, as_reminder, first_names

_TOGETHER_SECONDS = 10.0  # A device with a topic for each field has sent them all by then.
# A stream that joins a notice already sent is never named, so its time must match more closely.
_AT_ONCE_SECONDS = 1.0
# The notices that a branch is compared with. Trying all would take quadratic time on a dead fleet.
_MOST_TRIED = 20
_VALUE_LEVELS = ("/state", "/value")  # These end the topic of a field, and are no part of its name.


@dataclass(eq=False)
class _Notice:
    """The silence of one device."""

    origin: str
    heard: float  # When the first of its streams was last heard.
    branch: str  # Of that stream.
    members: dict[str, Alert] = field(default_factory=dict)  # Those still silent, by id.
    branches: set[str] = field(default_factory=set)
    fields: set[str] = field(default_factory=set)
    record: Alert | None = None  # As it was sent.

    def add(self, alert: Alert) -> None:
        self.members[alert.id] = alert
        branch, name = _split(alert.stream)
        self.branches.add(branch)
        self.fields.add(name)

    def takes(self, heard: float) -> bool:
        """Whether a stream of one of its branches, last heard then, is silent for its cause."""
        if self.branch and len(self.members) > 1:  # A slow field may have been heard long before.
            return heard <= self.heard + _TOGETHER_SECONDS
        return abs(heard - self.heard) <= (_AT_ONCE_SECONDS if self.record else _TOGETHER_SECONDS)


class DeviceNotices:
    """The maker of the notices.

    Each is stored among the router's open alerts, and each member's own entry names it. So a
    change costs the same to store, however many members the notice has.
    """

    def __init__(self, router: AlertRouter) -> None:
        self._router = router
        self._of_member: dict[str, _Notice] = {}  # By the alert's id.
        self._latest: dict[tuple[str, str], _Notice] = {}  # By source and branch.
        for entry in [each for each in router.open_alerts.values() if each.stage == "device"]:
            self._resume(entry)

    def fold(
        self, alerts: Sequence[Alert], origin: str, streams: Mapping[str, Stream]
    ) -> list[Alert]:
        """These routed alerts, with one notice in place of each device's silent streams."""
        silent = [a for a in alerts if self._is_new_silence(a) and a.stream in streams]
        self._gather(silent, origin, streams)
        folded: list[Alert] = []
        for alert in alerts:
            if notice := self._of_member.get(alert.id):
                folded += self._follow(notice, alert)
            else:
                folded.append(alert)
        return folded

    def firing(self) -> list[Alert]:
        """All that people have been told of, and that has not ended."""
        entries = self._router.open_alerts.items()
        return [
            entry.alerts[0]
            for id, entry in entries
            if entry.stage in ("sent", "device") and id not in self._of_member
        ]

    def _resume(self, entry: OpenAlert) -> None:
        record = entry.alerts[0]
        members = self._router.members_of(record.id)
        if members == [record]:  # They were lost with a damaged file.
            self._router.close(record.id)
            return
        notice = _Notice(entry.origin, entry.since, device_of(members[0].stream), record=record)
        for alert in members:
            self._join(notice, alert)

    def _is_new_silence(self, alert: Alert) -> bool:
        is_known = alert.id in self._of_member
        return alert.kind == "silence" and alert.state == "firing" and not is_known

    def _gather(self, silent: list[Alert], origin: str, streams: Mapping[str, Stream]) -> None:
        """Make each a member: first of its branch's notice, and then merge a device's branches."""
        heard = {alert.id: streams[alert.stream].silence.heard for alert in silent}
        new: list[_Notice] = []
        for alert in sorted(silent, key=lambda alert: -heard[alert.id]):
            branch, _ = _split(alert.stream)
            notice = self._latest.get((origin, branch))
            if notice is None or not notice.takes(heard[alert.id]):
                new.append(notice := _Notice(origin, heard[alert.id], branch))
            self._join(notice, alert)
        by_first_level: defaultdict[str, list[_Notice]] = defaultdict(list)
        for notice in sorted(new, key=lambda notice: notice.branch):
            kin = by_first_level[notice.branch.partition("/")[0]]
            if same := next((n for n in kin[-_MOST_TRIED:] if _is_one_device(n, notice)), None):
                for alert in notice.members.values():
                    self._join(same, alert)
            else:
                kin.append(notice)

    def _join(self, notice: _Notice, alert: Alert) -> None:
        notice.add(alert)
        self._of_member[alert.id] = self._latest[notice.origin, _split(alert.stream)[0]] = notice

    def _follow(self, notice: _Notice, alert: Alert) -> list[Alert]:
        """A notice is sent for the first of its members to fire, and for the last to end."""
        is_first = notice.record is None
        if notice.record is None:
            notice.record = notice_of(list(notice.members.values()))
            self._router.file(OpenAlert(notice.origin, "device", [notice.record], notice.heard))
        self._router.enrol(alert.id, notice.record.id)
        if is_first:
            return [notice.record]
        if alert.reminder and alert.id == self._first_unanswered(notice):
            return [as_reminder(notice.record, alert.reminder)]
        if alert.state == "firing":
            return []
        del notice.members[alert.id], self._of_member[alert.id]
        if notice.members:
            return []
        for branch in notice.branches:
            if self._latest.get((notice.origin, branch)) is notice:
                del self._latest[notice.origin, branch]
        record = notice.record
        self._router.close(record.id)
        message = record.stream + alert.message.removeprefix(alert.stream)
        return [replace(alert, id=record.id, stream=record.stream, message=message)]

    def _first_unanswered(self, notice: _Notice) -> str | None:
        """The member whose reminders stand for those of all."""
        entries, timetable = self._router.open_alerts, self._router.timetable
        for identity, alert in notice.members.items():
            is_repeated = timetable.remind_seconds(alert.stream) < math.inf
            if is_repeated and (entry := entries.get(identity)) and not entry.is_acknowledged:
                return identity
        return None


def device_of(name: str) -> str:
    """A stream's branch, which as a rule is its device."""
    return _split(name)[0]


def _split(name: str) -> tuple[str, str]:
    """A stream's branch, and the name of its field."""
    if name.endswith(_VALUE_LEVELS) and name.count("/") > 1:
        name = name.rpartition("/")[0]
    branch, _, last = name.rpartition("/")
    return branch, last


def _is_one_device(upper: _Notice, other: _Notice) -> bool:
    """Branches with a field in common are two devices of one make, unless one holds the other."""
    if abs(upper.heard - other.heard) > _TOGETHER_SECONDS:
        return False
    return other.branch.startswith(f"{upper.branch}/") or upper.fields.isdisjoint(other.fields)


def notice_of(members: list[Alert]) -> Alert:
    """One alert in place of those of a device's silent streams."""
    first, names = members[0], [alert.stream for alert in members]
    identity = alert_id("device", first.id)
    if len(members) == 1:
        return replace(first, id=identity)
    levels = zip(*(name.split("/")[:-1] for name in names), strict=False)
    shared = "/".join(same[0] for same in itertools.takewhile(lambda x: len(set(x)) == 1, levels))
    fields = first_names([name.removeprefix(f"{shared}/") for name in names])
    device, words = shared or "A device", first.message.removeprefix(first.stream)
    message = f"{device}{words}, in {len(names)} streams: {fields}"
    return replace(first, id=identity, stream=device, message=message)
