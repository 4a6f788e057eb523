"""The MQTT sink, and the topics that it publishes on."""

import asyncio
import functools
import logging
import re
from collections.abc import Sequence

import aiomqtt
from paho.mqtt.client import Client, MQTTMessageInfo

from streamkf.plugins import Address, Alert, ConfigError, Outbox
from streamkf.plugins._builtin import Record
from streamkf_adapters.broker.access import DEFAULT_PREFIX, Access
from streamkf_adapters.broker.connection import Caller, stay_connected
from streamkf_adapters.sinks.encodings import encoding_of
from streamkf_adapters.sinks.home_assistant import ECHOES, Announcer

log = logging.getLogger(__name__)

# A broker closes the connection on a wildcard, a control character or a non-character.
_NON_CHARACTERS = "".join(chr(plane << 16 | 0xFFFE | i) for plane in range(17) for i in (0, 1))
_FORBIDDEN = re.compile(f"[+#\0-\x1f\x7f-\x9f\ufdd0-\ufdef{_NON_CHARACTERS}]")
_MOST_LEVELS = 200  # Mosquitto's limit.
_CACHED_TOPICS = 1 << 14  # Memory, against cleaning a stream's name again for every record.
_AT_ONCE = 2000  # Records. Each batch is waited for, which bounds what paho holds.
# A write needs only turns of the loop. An acknowledgement is polled for, ever more slowly.
_QUICK_TURNS, _POLL_SECONDS, _LONGEST_POLL_SECONDS = 2, 0.001, 0.2


@functools.lru_cache(maxsize=_CACHED_TOPICS)
def topic_for(prefix: str, kind: str, stream: str) -> str:
    *levels, last = _FORBIDDEN.sub("_", f"{prefix}/{kind}/{stream}").split("/", _MOST_LEVELS - 1)
    return "/".join([*levels, last.replace("/", "_")])


class MqttSink:
    """A sink that publishes records to an MQTT broker."""

    announces = True

    def __init__(self, address: Address) -> None:
        self._access = Access(address, "format", "discovery_prefix")
        self._encode = encoding_of(address).one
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

    async def run(self, outbox: Outbox) -> None:
        async def session(paho: Client, *_: object) -> None:
            paho.publish(self._status, "online", qos=1, retain=True)
            log.info("Publishing to %s", outbox.address)
            outbox.up = True
            announcing = asyncio.create_task(self._announcer.run(paho, outbox.view))
            try:
                while records := await outbox.take(_AT_ONCE):
                    await self._send(paho, records, outbox)
            finally:
                outbox.up = False
                announcing.cancel()
                goodbye = paho.publish(self._status, "offline", qos=1, retain=True)
            # A clean disconnect cancels the will.
            await _sent([goodbye])

        will = aiomqtt.Will(self._status, "offline", qos=1, retain=True)
        # Under one id, a new connection ends a half-open one, whose will can't then come later.
        client_id = self._access.client_id(outbox.identity)
        caller = Caller(client_id, lambda paho: functools.partial(session, paho), will=will)
        await stay_connected(self._access, caller, outbox)

    async def _send(self, paho: Client, records: Sequence[Record], outbox: Outbox) -> None:
        """Estimates go at QoS 0, since the next one replaces a lost one, and alerts at QoS 1."""
        receipts = []
        for record in records:
            is_alert = isinstance(record, Alert)
            topic = topic_for(self._prefix, "alert" if is_alert else "estimate", record.stream)
            receipts.append(paho.publish(topic, self._encode(record), qos=int(is_alert)))
        try:
            await _sent(receipts)
        except asyncio.CancelledError:
            pairs = zip(records, receipts, strict=True)
            outbox.put_back([record for record, receipt in pairs if not _is_sent(receipt)])
            raise


def _is_sent(receipt: MQTTMessageInfo) -> bool:
    return receipt.rc == 0 and receipt.is_published()


async def _sent(receipts: Sequence[MQTTMessageInfo]) -> None:
    """Wait until all are written or acknowledged. A callback for each would double the cost."""
    turns = 0
    for receipt in receipts:
        while not _is_sent(receipt):
            turns += 1
            seconds = min(_POLL_SECONDS * turns, _LONGEST_POLL_SECONDS)
            await asyncio.sleep(0 if turns <= _QUICK_TURNS else seconds)
