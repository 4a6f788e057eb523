"""Subscribes to an MQTT broker."""

import asyncio
import dataclasses
import logging
from typing import Any

import aiomqtt
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from streamkf.daemon.address import Address
from streamkf.daemon.mailbox import Inlet
from streamkf.engine.rules import compile_pattern
from streamkf.errors import ConfigError, PayloadError
from streamkf_adapters.broker import DEFAULT_PREFIX, Refused, check_broker, stay_connected

log = logging.getLogger(__name__)

_MOST_AT_ONCE = 2000
_BAD_TOPIC = PayloadError("bad_name", "a topic is not UTF-8. Publish under one that is.")


class MqttSource:
    def __init__(self, address: Address) -> None:
        check_broker(address)
        self._topic = address.path or "#"
        compile_pattern(self._topic)
        qos = address.checked_options("qos").get("qos", "1")
        if qos not in ("0", "1"):
            raise ConfigError(f"{address} has qos={qos}. Give qos=0 or qos=1.")
        self._qos = int(qos)
        self.default_sink = dataclasses.replace(address, path=DEFAULT_PREFIX, options=())

    async def run(self, inlet: Inlet) -> None:
        async def session(client: aiomqtt.Client, paho: Client) -> None:
            receiver = _Receiver(paho, inlet)
            (answer,) = await client.subscribe(self._topic, self._qos)
            if answer.is_failure if isinstance(answer, ReasonCode) else answer >= 0x80:
                raise Refused("The broker refused the subscription. Let this user read the topic.")
            log.info("Subscribed to %s", inlet.address)
            inlet.up = True
            try:
                await receiver.acknowledge_when_there_is_room()
            finally:
                inlet.up = False

        await stay_connected(inlet.address, session)


class _Receiver:
    """Takes one connection's messages. Holding back acknowledgements slows QoS 1.

    Mosquitto 2.0.11 sends on past its window of unacknowledged messages, so as a last resort the
    socket is left unread. That comes second, because the broker's pings then go unread too.
    """

    def __init__(self, paho: Client, inlet: Inlet) -> None:
        self._paho, self._inlet = paho, inlet
        self._received = 0
        self._paused = False
        self._unacknowledged: list[int] = []
        self._held_back = asyncio.Event()
        self._read_one = paho.loop_read
        paho.loop_read = self._read_all  # type: ignore[method-assign]
        paho.manual_ack_set(True)
        paho.on_message = self._take

    def _read_all(self, max_packets: int = 1) -> MQTTErrorCode:
        """paho reads one packet at each turn of the loop, and a broker drops what backs up."""
        for _ in range(_MOST_AT_ONCE):
            before, result = self._received, self._read_one()
            if self._unacknowledged and self._inlet.full and (sock := self._paho.socket()):
                asyncio.get_running_loop().remove_reader(sock.fileno())
                self._paused = True
            if self._received == before or self._paused:
                break
        return result

    def _take(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._received += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            self._inlet.reject(_BAD_TOPIC)
        else:
            # A retained message is of any age, and comes again at every reconnect.
            if not message.retain and not self._inlet.is_own_topic(topic):
                self._inlet.offer(bytes(message.payload), topic)
        if not message.qos:
            return
        # The broker's own queue is short and drops in silence, so ours is used first.
        if self._unacknowledged or self._inlet.nearly_full:
            self._unacknowledged.append(message.mid)
            self._held_back.set()
        else:
            self._paho.ack(message.mid, 1)

    async def acknowledge_when_there_is_room(self) -> None:
        while await self._held_back.wait():
            while self._inlet.nearly_full:
                await self._inlet.next_take()
            for mid in self._unacknowledged:
                self._paho.ack(mid, 1)
            self._unacknowledged.clear()
            self._held_back.clear()
            if self._paused and (sock := self._paho.socket()):
                asyncio.get_running_loop().add_reader(sock.fileno(), self._read_all)
                self._paused = False
