"""A connection to an MQTT broker, for the source and the sink.

aiomqtt runs it on the event loop. Messages go through its paho client directly: aiomqtt has no
manual acknowledgement, and its task for each message costs more than filtering does.
"""

import asyncio
import logging
import socket
import uuid
from collections.abc import Awaitable, Callable
from typing import Any

import aiomqtt
from paho.mqtt.client import Client

from streamkf.daemon.address import Address
from streamkf.errors import ConfigError

log = logging.getLogger(__name__)

DEFAULT_PREFIX = "streamkf"
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.1, 3.0
_STEADY_SECONDS = 10.0

Session = Callable[[aiomqtt.Client, Client], Awaitable[None]]


def check_broker(address: Address) -> None:
    if not address.host or address.port == 0:
        raise ConfigError(f"{address} names no broker. Write it like mqtt://localhost:1883/.")


async def stay_connected(
    address: Address, session: Session, will: aiomqtt.Will | None = None
) -> None:
    """Run `session` on one connection after another, until it returns."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    delay, reported = _FIRST_RETRY_SECONDS, ""
    while True:
        started = loop.time()
        try:
            return await _connect(address, session, will)
        except aiomqtt.MqttError as error:
            if task and task.cancelling():  # The goodbye failed, and its error hides the cancel.
                raise asyncio.CancelledError from None
            if loop.time() - started > _STEADY_SECONDS + delay:
                delay, reported = _FIRST_RETRY_SECONDS, ""
            if (problem := _explain(error)) != reported:
                log.warning("%s: %s Trying again until it works.", address, problem)
                reported = problem
        await asyncio.sleep(delay)
        delay = min(2 * delay, _LONGEST_RETRY_SECONDS)


async def _connect(address: Address, session: Session, will: aiomqtt.Will | None) -> None:
    client = aiomqtt.Client(
        address.host,
        address.port or 1883,
        username=address.username,
        password=address.password,
        identifier=f"streamkf{uuid.uuid4().hex[:14]}",  # Every broker allows 23 of these.
        will=will,
        keepalive=30,
        timeout=5,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    async with client:
        paho = client._client
        paho.disable_logger()
        paho.on_publish = None
        paho.on_socket_register_write = _write_when_ready
        # No message reaches aiomqtt's queue, so this ends only by raising, at a disconnect.
        lost = asyncio.ensure_future(anext(client.messages))
        work = asyncio.ensure_future(session(client, paho))
        try:
            await asyncio.wait([lost, work], return_when=asyncio.FIRST_COMPLETED)
        finally:
            ended = work if work.done() else lost
            lost.cancel()
            work.cancel()
            await asyncio.gather(lost, work, return_exceptions=True)
        ended.result()


def _write_when_ready(paho: Client, _: Any, sock: Any) -> None:
    """aiomqtt's own defers this, and the socket may be closed by then."""
    asyncio.get_running_loop().add_writer(sock.fileno(), paho.loop_write)


def _explain(error: aiomqtt.MqttError) -> str:
    text = str(error)
    if "authorized" in text or "password" in text:
        return "The broker refused the login. Give it as mqtt://USER:PASSWORD@host."
    if "Disconnected" in text:
        return "The connection was lost."
    if isinstance(error, Refused):
        return text
    return f"Can't reach the broker ({text}). Check that it runs, and the host and port."


class Refused(aiomqtt.MqttError):
    """The broker said no. The text gives the fix."""
