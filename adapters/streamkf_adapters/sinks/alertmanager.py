"""Alertmanager's API v2. It knows an alert by its labels, and ends one that is not sent again."""

import asyncio
import contextlib
import random
import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec

from streamkf.plugins import Address, Alert, ConfigError, Outbox
from streamkf.plugins._builtin import parse_duration
from streamkf_adapters.endpoint import OPTIONS, Endpoint
from streamkf_adapters.sinks.posting import Answer, Poster

_AT_ONCE = 500  # Alerts in one request: fewer requests, against more to repeat if one fails.
_LASTS = 4  # In resends. So long does a firing alert outlive the daemon, and a resolved one go out.
_OWN_LABELS = "alertname", "stream", "kind"
_LABEL = re.compile("(?!__)[a-zA-Z_][a-zA-Z0-9_]*")
_JSON = {"Content-Type": "application/json"}


@dataclass
class _Entry:
    """An alert as Alertmanager has been told of it."""

    alert: Alert
    # By the host's clock, as Alertmanager's own is. A reading's time may be far from it.
    started: float
    ended: float | None = None


class AlertmanagerSink:
    """A sink that posts alerts to Alertmanager, and repeats those that still fire."""

    only = "alerts"

    def __init__(self, address: Address) -> None:
        options = address.checked_options("resend", "labels", *OPTIONS)
        self._labels = _parse_labels(address, options["labels"]) if "labels" in options else {}
        self._resend = parse_duration(options.get("resend", "1m"), "resend")
        base = f"/{address.path}".rstrip("/").removesuffix("/api/v2/alerts")
        secure = address.scheme == "alertmanagers"
        port = address.port or (None if secure else 9093)
        self._poster = Poster(Endpoint(address, secure, port, f"{base}/api/v2/alerts"))
        self._entries: dict[tuple[str, str], _Entry] = {}  # By stream and kind, its labels.
        self._kinds: dict[str, str] = {}  # Of each open alert, by id.

    async def run(self, outbox: Outbox) -> None:
        self._outbox = outbox
        await asyncio.sleep(0)  # Until the daemon has routed its sources here.
        for alert in outbox.firing():
            self._note(alert)
        due = time.monotonic()
        async with self._poster.running(outbox):
            while True:
                if time.monotonic() >= due:
                    await self._send_all()
                    due = time.monotonic() + self._resend
                records = None
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(due - time.monotonic()):
                        records = await outbox.take(_AT_ONCE)
                if records == []:
                    return
                alerts = (record for record in records or () if isinstance(record, Alert))
                await self._send([entry for alert in alerts for entry in self._note(alert)])

    def _note(self, alert: Alert) -> Iterable[_Entry]:
        """The entries that it changes. A new kind means other labels, so the old ones end."""
        now, changed = time.time(), []
        before = self._kinds.pop(alert.id, alert.kind)
        if before != alert.kind and (old := self._entries.get((alert.stream, before))):
            old.ended = now
            changed.append(old)
        labels = alert.stream, alert.kind
        entry = self._entries.get(labels)
        if entry is None or entry.alert.id != alert.id:
            entry = self._entries[labels] = _Entry(alert, now)
        if alert.state == "firing":
            entry.alert, entry.ended, self._kinds[alert.id] = alert, None, alert.kind
        else:
            entry.ended = now
        return [*changed, entry]

    async def _send_all(self) -> None:
        stale = time.time() - _LASTS * self._resend
        self._entries = {k: e for k, e in self._entries.items() if not e.ended or e.ended > stale}
        entries = list(self._entries.values())
        for start in range(0, len(entries), _AT_ONCE):
            await self._send(entries[start : start + _AT_ONCE])

    async def _send(self, entries: Sequence[_Entry]) -> None:
        def encode(some: Sequence[_Entry]) -> bytes:
            lasts_until = time.time() + _LASTS * self._resend
            return msgspec.json.encode([_posted(each, self._labels, lasts_until) for each in some])

        def set_aside(some: Sequence[_Entry], answer: Answer) -> None:
            for alert in (each.alert for each in some):
                if answer.may_pass:  # Its entry stays, and so goes out with each resend.
                    what = f"The {alert.kind} alert {alert.id} of {alert.stream!r:.200}"
                    self._outbox.warn(f"{what} will be tried again. {answer.trouble}")
                else:
                    self._entries.pop((alert.stream, alert.kind), None)
                    self._outbox.set_aside([alert], answer.trouble)

        def any_entry() -> _Entry:
            return self._entry_ahead() or random.choice([*self._entries.values()] or entries)

        if entries:
            await self._poster.post_all(entries, encode, _JSON, set_aside, any_entry)

    def _entry_ahead(self) -> _Entry | None:
        """An entry for one of the alerts that wait, if it would change no other entry."""
        alert = self._outbox.any_record() if len(self._outbox) else None
        if not isinstance(alert, Alert) or (alert.stream, alert.kind) in self._entries:
            return None
        now = time.time()
        return _Entry(alert, now, None if alert.state == "firing" else now)


def _parse_labels(address: Address, text: str) -> dict[str, str]:
    labels = dict(pair.strip().partition("=")[::2] for pair in text.split(","))
    for name, value in labels.items():
        if not (_LABEL.fullmatch(name) and value) or name in _OWN_LABELS:
            raise ConfigError(
                f"{address} has the label {name!r}. Write labels=daemon=cellar,team=ops, "
                f"with names of letters, digits and _ other than {', '.join(_OWN_LABELS)}."
            )
    return labels


def _posted(entry: _Entry, labels: dict[str, str], lasts_until: float) -> dict[str, object]:
    alert, end = entry.alert, entry.ended or lasts_until
    name = f"Streamkf{alert.kind.capitalize()}"
    return {
        "labels": {"alertname": name, "stream": alert.stream, "kind": alert.kind} | labels,
        "annotations": {"summary": alert.message, "id": alert.id, "severity": alert.severity},
        "startsAt": datetime.fromtimestamp(min(entry.started, end - 0.001), UTC),
        "endsAt": datetime.fromtimestamp(end, UTC),
    }
