"""The outbox on disk: each alert is kept, once for each sink, until that sink has sent it."""

import functools
import itertools
import logging
from collections.abc import Collection, Sequence

from streamkf.daemon.state.journal import Journal
from streamkf.engine.records import Alert
from streamkf.engine.results import Results
from streamkf.output.outbox import Outbox
from streamkf.settings.address import successor
from streamkf.storage import format

log = logging.getLogger(__name__)


class Deliveries:
    """The stored alerts that some sink has yet to send."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._numbers = itertools.count()
        # By the sink's name and the alert's object, in the order in which they are to be sent.
        self._unsent: dict[tuple[str, int], tuple[str, Alert]] = {}
        self._outboxes: dict[str, Outbox] = {}

    def keep(self, outbox: Outbox, results: Results) -> None:
        for _, alert in results.alerts:
            if outbox.thinning.takes(alert):
                self._keep(str(outbox.address), str(next(self._numbers)), alert)

    def resume(self, saved: Sequence[tuple[str, str, Alert]]) -> None:
        """Takes each one's number, sink and alert."""
        for number, sink, alert in sorted(saved, key=lambda each: int(each[0])):
            self._unsent[sink, id(alert)] = number, alert
            self._numbers = itertools.count(int(number) + 1)

    def connect(self, outboxes: Collection[Outbox]) -> None:
        """These are the sinks now. A new one takes over the alerts of the one that it replaces."""
        before, self._outboxes = self._outboxes, {str(box.address): box for box in outboxes}
        new = {name: box for name, box in self._outboxes.items() if before.get(name) is not box}
        for name, outbox in new.items():
            outbox.done_with = functools.partial(self._drop, name)
        lost = 0
        for (sink, _), (number, alert) in list(self._unsent.items()):
            if sink in new or sink not in self._outboxes:
                self._drop(sink, [alert])
                if (heir := successor(sink, new)) and new[heir].thinning.takes(alert):
                    self._keep(heir, number, alert)
                    self._journal.after_commit(
                        functools.partial(new[heir].put, Results.of_alerts([alert]))
                    )
                lost += heir is None
        if lost:
            log.warning("%d unsent alerts were for a sink that the settings no longer have.", lost)

    def save_all(self) -> None:
        for (sink, _), (number, alert) in self._unsent.items():
            self._journal.put(format.DELIVERY, number, format.encode((sink, alert)))

    def _keep(self, sink: str, number: str, alert: Alert) -> None:
        self._unsent[sink, id(alert)] = number, alert
        self._journal.put(format.DELIVERY, number, format.encode((sink, alert)))

    def _drop(self, sink: str, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            if kept := self._unsent.pop((sink, id(alert)), None):
                self._journal.put(format.DELIVERY, kept[0], None)
