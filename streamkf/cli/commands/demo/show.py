"""The demo's parts, joined as they would be for real: each speaks only to the broker."""

import asyncio
import json
import logging
import socket

import aiomqtt
from amqtt.broker import Broker

from streamkf.cli.commands.demo.sensors import READINGS_A_SECOND, simulate
from streamkf.cli.commands.demo.view import View
from streamkf.daemon.service import Service
from streamkf.settings.loading import load_settings

_HOST = "127.0.0.1"
_POLL_SECONDS, _LOG_SECONDS = 0.05, 0.1  # Too short for a viewer to notice.


class Show:
    """A run of the demo: a broker, a daemon, the sensors and the screen."""

    def __init__(self, http: str | None, seconds: float | None) -> None:
        with socket.create_server((_HOST, 0)) as probe:
            self._port = probe.getsockname()[1]
        source = f"mqtt://{_HOST}:{self._port}/sensors/#"
        self._service = Service(lambda: load_settings(sources=[source], http=http, state="none"))
        self._seconds = seconds
        self._view = View()

    def stop(self) -> None:
        self._service.stop()

    async def run(self) -> None:
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        listener = {"type": "tcp", "bind": f"{_HOST}:{self._port}"}
        broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
        await broker.start()
        audience = asyncio.create_task(self._play())
        audience.add_done_callback(lambda _: self.stop())
        try:
            await self._service.run()
        finally:
            audience.cancel()
            await asyncio.wait([audience])
            await broker.shutdown()
        if not audience.cancelled():
            audience.result()

    async def _play(self) -> None:
        async with aiomqtt.Client(_HOST, self._port) as client:
            await client.subscribe([("streamkf/estimate/#", 0), ("streamkf/alert/#", 0)])
            while not self._service.ready:
                await asyncio.sleep(_POLL_SECONDS)
            await asyncio.sleep(_LOG_SECONDS)  # The log's last start-up line goes above the table.
            self._view.console.print(
                "\nSix noisy sensors, no settings. The freezer glitches after 4 seconds, the\n"
                "tank rises after 7, the pump rattles after 25 and its gauge sticks after 45.\n"
                "Ctrl-C stops."
            )
            if self._service.page:
                self._view.console.print(
                    f"Watch it in a browser: {self._service.page}", style="bold"
                )
            self._view.console.print()
            with self._view.live:
                for tick, payloads in enumerate(simulate()):
                    if self._seconds is not None and tick >= self._seconds * READINGS_A_SECOND:
                        return
                    for topic, payload in payloads.items():
                        await client.publish(topic, payload)
                    await asyncio.sleep(1 / READINGS_A_SECOND)
                    while len(client.messages):
                        self._view.take(json.loads((await anext(client.messages)).payload))
                    self._view.draw()
