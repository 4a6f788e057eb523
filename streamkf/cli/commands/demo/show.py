"""The demo's parts, joined as they would be for real: each speaks only to the broker."""

import asyncio
import itertools
import json
import logging
import socket
import time
from collections.abc import AsyncIterator
from pathlib import Path

import aiomqtt
from amqtt.broker import Broker

from streamkf.cli.commands.demo import sensors
from streamkf.cli.commands.demo.view import View
from streamkf.daemon.commands import Teach
from streamkf.daemon.offline import obey_in_folder
from streamkf.daemon.service import Service
from streamkf.engine.readings import Readings
from streamkf.learning.learner import Learner
from streamkf.settings.loading import Settings, load_settings

_HOST = "127.0.0.1"
_POLL_SECONDS, _LOG_SECONDS = 0.05, 0.1  # Too short for a viewer to notice.
_TICKS_A_SECOND = sensors.DAY / sensors.TICK / 60  # A day passes in a minute.
_STORY = """
Five sensors of a simulated house, where a day passes in a minute. streamkf has
learnt their last two weeks, and its only settings are for the tank. Watch for:

  15 s  the fridge, which has stopped cycling
  35 s  the study's thermometer, which drifts away from the other rooms'
  55 s  the warning that the tank will run empty

Ctrl-C stops."""


class Show:
    """A run of the demo: a broker, a daemon, the sensors and the screen."""

    def __init__(self, folder: Path, http: str | None, seconds: float | None) -> None:
        """The daemon keeps its settings and its state in `folder`."""
        with socket.create_server((_HOST, 0)) as probe:
            self._port = probe.getsockname()[1]
        (config := folder / "settings.toml").write_text(f"journal = false\n{sensors.SETTINGS}")
        source = f"mqtt://{_HOST}:{self._port}/house/#"
        settings = load_settings(config, sources=[source], http=http, state=str(folder))
        # The engine knows weekdays, so only a start on the same one gives the same show.
        start = time.time() // sensors.WEEK * sensors.WEEK
        self._ticks = sensors.simulate(start)
        self._teach(settings)
        self._service = Service(lambda: settings)
        self._seconds = seconds
        self._view = View(start)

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

    def _teach(self, settings: Settings) -> None:
        """Put the history into the state folder, as `streamkf learn` does."""

        async def history() -> AsyncIterator[Readings]:
            ticks = itertools.islice(self._ticks, sensors.HISTORY // sensors.TICK)
            yield Readings.of(list(itertools.chain.from_iterable(ticks)))

        site = str(settings.sources[0])
        learner = Learner(settings, logging.warning, known={}, fetch=lambda _: {}, site=site)
        asyncio.run(learner.learn(history()))
        obey_in_folder(settings, Teach(learner.lesson()))

    async def _play(self) -> None:
        async with aiomqtt.Client(_HOST, self._port) as client:
            await client.subscribe([("streamkf/estimate/#", 0), ("streamkf/alert/#", 0)])
            while not self._service.ready:
                await asyncio.sleep(_POLL_SECONDS)
            await asyncio.sleep(_LOG_SECONDS)  # The log's last start-up line goes above the table.
            self._view.console.print(_STORY)
            if self._service.page:
                self._view.console.print(
                    f"Watch it in a browser: {self._service.page}", style="bold"
                )
            self._view.console.print()
            with self._view.live:
                await self._send_and_draw(client)

    async def _send_and_draw(self, client: aiomqtt.Client) -> None:
        due = time.monotonic()
        for tick, readings in enumerate(self._ticks):
            if self._seconds is not None and tick >= self._seconds * _TICKS_A_SECOND:
                return
            for each in readings:
                payload = {"value": each.value, "unit": each.unit, "time": each.time}
                await client.publish(each.stream, json.dumps(payload))
            # A tick's own work counts towards its wait. After a pause it doesn't race to catch up.
            due = max(due + 1 / _TICKS_A_SECOND, time.monotonic() + _POLL_SECONDS)
            await asyncio.sleep(due - time.monotonic())
            while len(client.messages):
                self._view.take(json.loads((await anext(client.messages)).payload))
            self._view.draw()
