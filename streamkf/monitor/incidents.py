"""Incidents: the one place where a finding opens, renames or resolves an alert."""

import hashlib
from typing import Literal, NamedTuple

from msgspec import Struct

from streamkf.kernel._native import Finding
from streamkf.monitor.kinds import FINDINGS, Ending, Severity, Topic

State = Literal["firing", "resolved"]


class Alert(Struct, tag="alert", gc=False):
    """The record of an incident's start, of a better name for it, or of its end."""

    id: str
    stream: str
    time: float | None
    kind: str
    state: State
    message: str
    severity: Severity = "warning"
    # The figures behind the message. docs/alerts.md says what each is for each kind.
    since: float | None = None
    value: float | None = None
    usual: float | None = None
    spread: float | None = None
    seconds: float | None = None
    usual_seconds: float | None = None
    unit: str = ""
    peers: tuple[str, ...] = ()
    ending: Ending | None = None


class OpenIncident(NamedTuple):
    """An alert's id, and the finding that last named it."""

    id: str
    finding: str


class Incidents(Struct, array_like=True, gc=False):
    """The open incidents of one stream or source."""

    open: dict[Topic, OpenIncident] = {}

    def ids(self) -> list[str]:
        return [incident.id for incident in self.open.values()]

    def report(self, name: str, found: Finding, time: float | None, *causes: object) -> list[Alert]:
        """The alert that a finding gives, if it is news.

        A new incident's id is made of `causes`, so that the same readings give the same id again.
        """
        meaning = FINDINGS[found.name]
        incident = self.open.get(meaning.topic)
        state: State = "firing"
        if incident is None and meaning.kind:
            incident = OpenIncident(alert_id(name, meaning.kind, *causes), found.name)
        elif incident and incident.finding in meaning.replaces:
            incident = OpenIncident(incident.id, found.name)
        elif incident and meaning.kind is None:
            state = "resolved"
        else:
            return []
        if state == "firing":
            self.open[meaning.topic] = incident
        else:
            del self.open[meaning.topic]
        kind = str(FINDINGS[incident.finding].kind)
        return [Alert(incident.id, name, time, kind, state, f"{name} {meaning.describe(found)}")]

    def end_all(self, name: str, time: float | None, why: str) -> list[Alert]:
        ended, self.open = self.open.values(), {}
        kinds = ((each.id, str(FINDINGS[each.finding].kind)) for each in ended)
        return [Alert(id, name, time, kind, "resolved", f"{name} {why}") for id, kind in kinds]


def alert_id(*causes: object) -> str:
    return hashlib.blake2b("\0".join(map(str, causes)).encode(), digest_size=8).hexdigest()
