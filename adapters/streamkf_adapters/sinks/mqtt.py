"""The MQTT sink, and the topics that it publishes on."""

import asyncio
import functools
import logging
import re
from collections.abc import Iterator, Sequence

import aiomqtt
from paho.mqtt.client import Client, MQTTMessageInfo

from streamkf.plugins import Address, Alert, ConfigError, Outbox
from streamkf.plugins._builtin import Record, alerts_in, streams_of
from streamkf_adapters.broker.access import DEFAULT_PREFIX, Access
from streamkf_adapters.broker.connection import Caller, Lost, Rebuffed, Welcome, stay_connected
from streamkf_adapters.broker.experience import STRIKES, Experience
from streamkf_adapters.broker.publications import Change, Publication, other_forms, record_forms
from streamkf_adapters.broker.publisher import (
    Fate,
    Parcel,
    Publisher,
    count_sent,
    round_trip,
    until_sent,
)
from streamkf_adapters.broker.side_channel import SideChannel, Subscriptions
from streamkf_adapters.broker.terms import Terms, negotiate
from streamkf_adapters.sinks.briefly import briefer
from streamkf_adapters.sinks.encodings import encoding_of
from streamkf_adapters.sinks.home_assistant import ECHOES, Announcer

log = logging.getLogger(__name__)

# A broker closes the connection on a wildcard, a control character or a non-character.
_NON_CHARACTERS = "".join(chr(plane << 16 | 0xFFFE | i) for plane in range(17) for i in (0, 1))
_FORBIDDEN = re.compile(f"[+#\0-\x1f\x7f-\x9f\ufdd0-\ufdef{_NON_CHARACTERS}]")
_MOST_LEVELS = 200  # Mosquitto's limit.
_CACHED_TOPICS = 1 << 14  # Memory, against cleaning a stream's name again for every record.
_AT_ONCE = 2000  # Records. Each batch is waited for, which bounds what paho holds.
_ROUND_TRIP_SECONDS = 5  # For the first round trip. A broker that takes longer gives none.
_HOPELESS = "The broker takes it in no form. Check its permissions, and its largest packet."


@functools.lru_cache(maxsize=_CACHED_TOPICS)
def topic_for(prefix: str, kind: str, stream: str) -> str:
    *levels, last = _FORBIDDEN.sub("_", f"{prefix}/{kind}/{stream}").split("/", _MOST_LEVELS - 1)
    return "/".join([*levels, last.replace("/", "_")])


class MqttSink:
    """A sink that publishes records to an MQTT broker."""

    announces = True

    def __init__(self, address: Address) -> None:
        self._access = Access(address, "format", "discovery_prefix")
        self._encoding = encoding_of(address)
        discovery = self._access.options.get("discovery_prefix", "homeassistant")
        self._prefix = prefix = address.path.rstrip("/") or DEFAULT_PREFIX
        if _FORBIDDEN.search(prefix + discovery):
            raise ConfigError(
                f"{address} has a wildcard or a control character. "
                "A sink's path is a plain prefix, as in mqtt://host/streamkf."
            )
        self._status = f"{prefix}/status"
        self._announcer = Announcer(prefix, discovery)
        ours = f"{prefix}/estimate", f"{prefix}/alert", self._announcer.states
        self.own_topics = (*(f"{topic}/#" for topic in ours), self._status, *ECHOES)
        self._terms, self._experience = Terms(), Experience()
        self._has_round_trips: bool | None = None  # Whether the broker answers one, once known.
        self._unanswered_round_trips = 0
        self._is_resuming = False  # After a hang-up over a message, which is not worth a log line.

    async def run(self, outbox: Outbox) -> None:
        self._outbox, self._subscriptions = outbox, Subscriptions(outbox.warn)
        # Under one id, a new connection ends a half-open one, whose will can't then come later.
        self._client_id = self._access.client_id(outbox.identity)
        caller = Caller(
            self._client_id,
            lambda paho: functools.partial(self._session, paho),
            will=lambda: self._terms.will(self._status),
            adapt=self._adapt,
        )
        await stay_connected(self._access, caller, outbox)

    async def _adapt(self, error: Exception) -> bool:
        """Learn from a failure. Returns whether the next connection may go better."""
        self._is_resuming = isinstance(error, Lost) and self._note_hang_up()
        if self._is_resuming:
            return True
        self._experience = Experience()  # It may come back with other settings.
        if not isinstance(error, Rebuffed):
            return False
        before = self._terms
        self._terms = await negotiate(self._access, self._client_id, self._status) or before
        return self._terms != before

    def _note_hang_up(self) -> bool:
        """Returns whether the broker may have hung up over a subscription or a message."""
        if self._subscriptions.note_hang_up():
            self._experience.end_trial()  # So no message is blamed.
            return True
        return self._experience.note_hang_up()

    async def _session(self, paho: Client, client: aiomqtt.Client, welcome: Welcome) -> None:
        outbox, terms = self._outbox, self._terms.within(welcome.properties)
        for words in terms.shortcomings():
            outbox.warn(f"The broker {words}.")
        round_trip_topic = self._status if await self._answers_round_trips(client) else None
        publisher = Publisher(client, paho, terms, self._experience, round_trip_topic)
        online = Parcel(Publication(self._status, b"online", qos=1, retain=True), other_forms)
        await self._send_others(publisher, [online])
        if not self._is_resuming:
            log.info("Publishing to %s", outbox.address)
        outbox.up = True
        send = functools.partial(self._send_others, publisher)
        side = SideChannel(paho, send, self._subscriptions)
        tasks = [
            asyncio.create_task(each)
            for each in (side.run(), self._announcer.run(side, outbox.view))
        ]
        try:
            while records := await outbox.take_lazily(_AT_ONCE):
                if not await self._send_if_usual(publisher, records):
                    await self._send(publisher, records)
        finally:
            outbox.up = False
            for task in tasks:
                task.cancel()
            offline = online.form._replace(payload=b"offline")
            goodbye = [publisher.write(offline)] if online.fate is Fate.TAKEN else []
        await until_sent(goodbye)  # A clean disconnect cancels the will.

    async def _answers_round_trips(self, client: aiomqtt.Client) -> bool:
        """Found before any message is sent, so that none is blamed for a broker that doesn't."""
        if self._has_round_trips is None and self._unanswered_round_trips < STRIKES:
            self._unanswered_round_trips += 1
            try:
                await round_trip(client, self._status, _ROUND_TRIP_SECONDS)
                self._has_round_trips = True
            except aiomqtt.MqttError:
                self._has_round_trips = False
        return bool(self._has_round_trips)

    async def _send_if_usual(self, publisher: Publisher, records: Sequence[Record]) -> bool:
        """Estimates whose like the broker has taken need no parcels. False if any is otherwise."""
        if alerts_in(records):
            return False
        topics = [topic_for(self._prefix, "estimate", name) for name in streams_of(records)]
        payloads = self._encoding.each(records)
        if not self._experience.are_usual(topics, payloads):
            return False
        receipts: list[MQTTMessageInfo] = []
        try:
            await publisher.send_usual(topics, payloads, receipts)
        finally:
            sent = count_sent(receipts)
            self._outbox.put_back(records[sent:] if sent < len(records) else ())
        return True

    async def _send(self, publisher: Publisher, records: Sequence[Record]) -> None:
        parcels = list(map(self._parcel, records))
        try:
            await publisher.send(parcels)
        finally:
            unsent = []
            for record, parcel in zip(records, parcels, strict=True):
                if parcel.fate is Fate.UNSENT:
                    unsent.append(record)
                elif (
                    parcel.fate is not Fate.TAKEN
                    or parcel.form.qos
                    or parcel.form.change is not Change.NONE
                ):
                    self._account_for(record, parcel)
            self._outbox.put_back(unsent)

    def _parcel(self, record: Record) -> Parcel:
        """Estimates go at QoS 0, since the next one replaces a lost one, and alerts at QoS 1."""
        is_alert = isinstance(record, Alert)
        topic = topic_for(self._prefix, "alert" if is_alert else "estimate", record.stream)
        first = Publication(topic, self._encoding.one(record), int(is_alert))
        return Parcel(first, functools.partial(self._forms, record))

    def _forms(self, record: Record, first: Publication) -> Iterator[Publication]:
        start = first.topic.index("/", len(self._prefix) + 1) + 1
        return record_forms(first, start, lambda: map(self._encoding.one, briefer(record)))

    def _account_for(self, record: Record, parcel: Parcel) -> None:
        outbox, form = self._outbox, parcel.form
        if parcel.fate is Fate.TAKEN:
            outbox.up |= isinstance(record, Alert)
            if form.change is not Change.NONE:
                how = "cut short, on" if form.change is Change.SIZE else "on"
                outbox.warn(f"The broker takes {record.stream!r:.200} only {how} {form.topic!r}.")
        elif isinstance(record, Alert) and parcel.fate is Fate.DECLINED:
            outbox.postpone(record, _declined(parcel))
        elif isinstance(record, Alert) and not self._experience.has_taken_any:
            outbox.postpone(record, "The broker hangs up on every message. Let this user publish.")
        else:
            outbox.set_aside([record], _HOPELESS)

    async def _send_others(self, publisher: Publisher, parcels: Sequence[Parcel]) -> None:
        """The status, and Home Assistant's messages. Each connection sends them anew."""
        await publisher.send(parcels)
        for parcel in parcels:
            if parcel.fate is not Fate.TAKEN:
                why = _declined(parcel) if parcel.fate is Fate.DECLINED else _HOPELESS
                self._outbox.warn(f"The message on {parcel.form.topic!r} is not sent. {why}")


def _declined(parcel: Parcel) -> str:
    fix = " Let this user publish there." if "authorized" in parcel.reason else ""
    return f'The broker answered "{parcel.reason}" on {parcel.form.topic!r:.200}.{fix}'
