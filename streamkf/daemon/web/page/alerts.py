"""The page's list of alerts: those that are open, and then the latest that have ended."""

import itertools
from collections.abc import Iterator
from typing import Any

from streamkf.daemon.runner import Runner
from streamkf.display.incidents import incident_record
from streamkf.pipeline.devices import device_of, notice_of
from streamkf.pipeline.incident_log import Incident

_MOST_FOLDED = 100  # Streams of one device in a row. More would hold up the readings.


def latest_alerts(runner: Runner, limit: int) -> list[dict[str, Any]]:
    return list(itertools.islice(itertools.chain(_open(runner), _ended(runner)), limit))


def _open(runner: Runner) -> Iterator[dict[str, Any]]:
    """As people were told of them, and then those that are muted."""
    router, log = runner.pipeline.router, runner.incidents
    muted = (each.alerts[-1] for each in router.open_alerts.values() if each.stage == "muted")
    for alert in itertools.chain(reversed(runner.device_notices.firing()), muted):
        members = router.members_of(alert.id)
        record = incident_record(log.get(alert.id) or Incident(alert, alert.time), router)
        entries = filter(None, (router.open_alerts.get(member.id) for member in members))
        if all(entry.is_acknowledged for entry in entries):
            record["answer"] = record["answer"] or "acknowledged"
        yield record | {"link": members[0].stream if members else alert.stream}


def _ended(runner: Runner) -> Iterator[dict[str, Any]]:
    """The silences of one device are one row, as they were one notice."""

    def key(incident: Incident) -> str:
        alert = incident.alert
        return (device_of(alert.stream) if alert.kind == "silence" else "") or alert.id

    for _, run in itertools.groupby(runner.incidents.ended(), key):
        by_stream: dict[str, Incident] = {}
        for incident in run:
            if incident.alert.stream in by_stream or len(by_stream) >= _MOST_FOLDED:
                yield _folded(runner, list(by_stream.values()))
                by_stream = {}
            by_stream[incident.alert.stream] = incident
        yield _folded(runner, list(by_stream.values()))


def _folded(runner: Runner, incidents: list[Incident]) -> dict[str, Any]:
    record = incident_record(incidents[0], runner.pipeline.router)
    notice = notice_of([each.alert for each in reversed(incidents)])
    return record | {"stream": notice.stream, "message": notice.message, "link": record["stream"]}
