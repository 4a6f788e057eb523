"""The MQTT source, and its acknowledgements."""

import asyncio
import contextlib
import dataclasses
import logging
import re
from collections import deque
from typing import Any

import aiomqtt
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from streamkf.plugins import Address, ConfigError, Inlet, PayloadError
from streamkf.plugins._builtin import compile_pattern
from streamkf_adapters.broker.access import DEFAULT_PREFIX, Access
from streamkf_adapters.broker.connection import Caller, stay_connected
from streamkf_adapters.broker.reading import Reader
from streamkf_adapters.broker.troubles import Refused

log = logging.getLogger(__name__)

# With one more read, still fewer than the receipts by which the daemon knows a redelivery.
_MOST_UNACKNOWLEDGED = 20_000
_BAD_TOPIC = PayloadError("bad_name", "a topic is not UTF-8. Publish under one that is.")
_RECHECK_SECONDS = 0.5  # A paused Reader must be tried at least once a second.


class MqttSource:
    """A source that subscribes to one topic filter on an MQTT broker."""

    def __init__(self, address: Address) -> None:
        self._access = Access(address, "qos")
        self._topic = address.path or "#"
        self._unshared = re.sub(r"^\$share/[^/]+/", "", self._topic)
        own_filter = compile_pattern(self._unshared)
        options = dict(self._access.options)
        # Under the user's id, the session may still hold what an earlier run subscribed to.
        self._wanted = own_filter if "client_id" in options else compile_pattern("#")
        if (qos := options.pop("qos", "1")) not in ("0", "1"):
            raise ConfigError(f"{address} has qos={qos}. Give qos=0 or qos=1.")
        self._qos = int(qos)
        if "client_id" in options:  # Two connections with one id would push each other out.
            options["client_id"] += "-out"
        self.default_sink = dataclasses.replace(
            address, path=DEFAULT_PREFIX, options=tuple(options.items())
        )

    async def run(self, inlet: Inlet) -> None:
        client_id, topic = self._access.client_id(inlet.identity), self._topic
        if inlet.trial:
            topic = self._unshared
            if "client_id" in self._access.options:
                client_id += "-explain"
        caller = Caller(
            client_id,
            lambda paho: _Subscription(paho, inlet, topic, self._wanted, self._qos).run,
            persistent=inlet.durable,
        )
        await stay_connected(self._access, caller, inlet)


class _Subscription:
    """A connection's subscription, which acknowledges each message, in order, once committed.

    That slows QoS 1. But Mosquitto 2.0.11 sends on past its window of unacknowledged messages, so
    as a last resort the socket is left unread.
    """

    def __init__(
        self, paho: Client, inlet: Inlet, topic: str, wanted: re.Pattern[str], qos: int
    ) -> None:
        self._paho, self._inlet, self._topic, self._qos = paho, inlet, topic, qos
        self._is_wanted = wanted.fullmatch
        self._owed: deque[tuple[int, int]] = deque()  # How many must be safe, and the packet's id.
        self._owing = asyncio.Event()
        self._reader = Reader(paho, self._must_pause)
        paho.manual_ack_set(True)
        paho.on_message = self._take

    async def run(self, client: aiomqtt.Client, session_present: bool) -> None:
        if not session_present:
            await self._inlet.restart_numbers()
        acknowledging = asyncio.create_task(self._acknowledge())
        try:
            # Even if the session is there: the last run may have ended before it subscribed. The
            # answer can come behind a long backlog, and the keep-alive notices if it never does.
            (answer,) = await client.subscribe(self._topic, self._qos, timeout=float("inf"))
            granted = answer.value if isinstance(answer, ReasonCode) else answer
            if granted >= 0x80:
                raise Refused("The broker refused the subscription. Let this user read the topic.")
            if granted < self._qos:
                log.warning(
                    "%s: The broker gives only QoS 0, so a crash loses messages.",
                    self._inlet.address,
                )
            log.info("Subscribed to %s", self._inlet.address)
            self._inlet.up = True
            await acknowledging
        finally:
            self._inlet.up = False
            acknowledging.cancel()

    def _take(self, _: Client, __: Any, message: MQTTMessage) -> None:
        inlet = self._inlet
        try:
            topic = message.topic
        except UnicodeDecodeError:
            inlet.reject(_BAD_TOPIC)
        else:
            if inlet.is_own_topic(topic) or not self._is_wanted(topic):
                pass
            elif message.qos and not message.retain:
                inlet.add_numbered(bytes(message.payload), topic, message.mid, message.dup)
            else:
                inlet.offer(bytes(message.payload), topic, message.retain)
        if message.qos:
            self._owed.append((inlet.added, message.mid))
            self._owing.set()

    def _must_pause(self) -> bool:
        owed = len(self._owed)
        return owed >= _MOST_UNACKNOWLEDGED or (owed > 0 and self._inlet.mailbox.crowded)

    async def _acknowledge(self) -> None:
        inlet, owed = self._inlet, self._owed
        while await self._owing.wait():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_RECHECK_SECONDS):
                    await inlet.until_safe(owed[0][0])
            while owed and owed[0][0] <= inlet.safe:
                self._paho.ack(owed.popleft()[1], 1)
            if self._reader.paused:
                self._reader.try_again()
            if not owed:
                self._owing.clear()
