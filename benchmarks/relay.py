"""The MQTT client's own cost: it takes each message as the daemon does, and sends a constant."""

import asyncio
import sys
from typing import Any

import aiomqtt
import uvloop
from paho.mqtt.client import Client, MQTTMessage

from streamkf.settings.address import parse_address
from streamkf_adapters.broker.access import Access
from streamkf_adapters.broker.connection import Caller, Session, stay_connected
from streamkf_adapters.broker.reading import Reader

RECORD = b'{"mean":0}'.ljust(240)


class End:
    address = parse_address(f"mqtt://127.0.0.1:{sys.argv[1]}")
    up, trouble = False, ""


def prepare(paho: Client) -> Session:
    def relay(paho: Client, _: Any, message: MQTTMessage) -> None:
        paho.publish(f"streamkf/estimate/{message.topic}", RECORD)

    async def session(client: aiomqtt.Client, _: bool) -> None:
        await client.subscribe("sensors/#")
        print("Subscribed", file=sys.stderr, flush=True)
        await asyncio.Event().wait()

    Reader(paho, lambda: False)
    paho.on_message = relay
    return session


if __name__ == "__main__":
    uvloop.run(stay_connected(Access(End.address), Caller("relay", prepare), End()))
