"""How the streams stand now, for what shows state and not events: the page, and some sinks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamkf.engine.records import Alert
from streamkf.engine.stream import Stream

if TYPE_CHECKING:
    from streamkf.daemon.runner import Runner
    from streamkf.output.outbox import Outbox


class View:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner

    @property
    def announces(self) -> bool:
        return self._runner.checkpointer.settings.announces

    def announced(self) -> Iterator[Stream]:
        """The streams that the settings choose for Home Assistant."""
        if self.announces:
            yield from (s for s in self._runner.engine.streams.values() if s.rule.announce)

    def alerts_of(self, stream: Stream) -> list[Alert]:
        """Those that are firing and not muted, whether sent alone or in a notice."""
        cases = (self._runner.router.open_alerts.get(id) for id, _ in stream.firing.values())
        return [case.alerts[-1] for case in cases if case and case.stage != "muted"]

    def is_silent(self, stream: Stream) -> bool:
        outage = stream.rhythm and self._runner.engine.silence.outages.get(stream.rhythm.origin)
        return "silence" in stream.firing or bool(outage and outage.alert_id)

    def firing(self, outbox: Outbox) -> list[Alert]:
        """Those that were sent to this sink, and are not yet resolved."""
        return [
            case.alerts[-1]
            for case in self._runner.router.open_alerts.values()
            if case.stage == "sent" and outbox in self._runner.outboxes_for(case.origin)
        ]
