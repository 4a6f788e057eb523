"""The record of incidents for people to look back on: all that are open, and the latest ended."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from streamkf.monitor.incidents import Alert

MOST_ENDED = 5000  # Two years of 200 streams at the usual rate, in about 4 MB.

Answer = Literal["acknowledged", "normal", "fault"]


class Incident(Struct, array_like=True, gc=False):
    """One alert from its start to its end. The state folder holds these by position."""

    alert: Alert  # Its last record that was firing, which says most of it.
    started: float | None
    end: Alert | None = None
    was_muted: bool = False  # It ended in a mute or in quiet hours, and so was never sent.
    answer: Answer | None = None


class IncidentLog:
    """The incidents by id, and the ids of those that have changed since they were stored."""

    def __init__(self, most_ended: int = MOST_ENDED) -> None:
        self.changed: set[str] = set()
        self._open: dict[str, Incident] = {}
        self._ended: dict[str, Incident] = {}
        self._most_ended = most_ended

    def __iter__(self) -> Iterator[Incident]:
        """The open ones and then the others, each with the latest first."""
        return itertools.chain(reversed(self._open.values()), self.ended())

    def ended(self) -> Iterator[Incident]:
        return reversed(self._ended.values())

    def get(self, identity: str) -> Incident | None:
        return self._open.get(identity) or self._ended.get(identity)

    def resume(self, incident: Incident) -> None:
        (self._ended if incident.end else self._open)[incident.alert.id] = incident

    def note(self, alert: Alert, is_muted: bool = False) -> None:
        incident = self._open.get(alert.id)
        if alert.state == "firing":
            self._ended.pop(alert.id, None)  # The same readings have come again, after a reset.
            self._open.setdefault(alert.id, Incident(alert, alert.time)).alert = alert
        elif incident:
            incident.end, incident.was_muted = alert, is_muted
            self._ended[alert.id] = self._open.pop(alert.id)
            if len(self._ended) > self._most_ended:
                self.changed.add(oldest := next(iter(self._ended)))
                del self._ended[oldest]
        self.changed.add(alert.id)

    def answer(self, identity: str, answer: Answer) -> None:
        """An acknowledgement says less than the other answers, and doesn't replace them."""
        if (incident := self.get(identity)) and not (incident.answer and answer == "acknowledged"):
            incident.answer = answer
            self.changed.add(identity)

    def rename(self, renames: Mapping[str, str]) -> None:
        for identity, incident in self._ended.items():
            if new := renames.get(incident.alert.stream):
                incident.alert = replace(incident.alert, stream=new)
                self.changed.add(identity)
