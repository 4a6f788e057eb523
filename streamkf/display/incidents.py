"""An incident as the API, the page and the report give it."""

import math
from collections.abc import Iterable
from typing import Any

from streamkf.engine.stream import Stream
from streamkf.pipeline.incident_log import Incident
from streamkf.pipeline.router import AlertRouter


def incident_record(incident: Incident, router: AlertRouter) -> dict[str, Any]:
    """docs/page.md says what each field is."""
    alert, end = incident.alert, incident.end
    entry = router.open_alerts.get(alert.id)
    answer = incident.answer
    if answer == "acknowledged" and entry and not entry.is_acknowledged:
        answer = None  # It has got worse since.
    return {
        "id": alert.id,
        "stream": alert.stream,
        "kind": alert.kind,
        "severity": alert.severity,
        "state": "resolved" if end else "firing",
        "message": alert.message,
        "started": incident.started,
        "ended": end and end.time,
        "ending": end and end.ending,
        "end_message": end and end.message,
        "muted": entry.stage == "muted" if entry else incident.was_muted,
        "answer": answer,
    }


def chart_frame(stream: Stream, incidents: Iterable[Incident]) -> dict[str, Any]:
    """What a stream's chart has beside its points: incidents, limits, and the range it can have."""
    bounds, guesses = stream.group.rule.bounds, stream.guesses
    return {
        "marks": [
            {"kind": each.alert.kind, "start": each.started, "end": each.end and each.end.time}
            for each in incidents
        ],
        "limits": [bound for bound in bounds[:2] if math.isfinite(bound)] if bounds else [],
        "range": [] if guesses.turn or guesses.counts else [guesses.floor, guesses.ceiling],
    }
