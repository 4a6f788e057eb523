"""A broker that is fed the fleet's messages, and the programs of both releases around it."""

import asyncio
import bisect
import contextlib
import signal
import sys
from dataclasses import dataclass, field

from paho.mqtt.client import CallbackAPIVersion, Client

from support.processes import HOST, Daemon, Mosquitto, free_port, until
from upgrade import fleet
from upgrade.fleet import DAY, END, HOUR, START, UPGRADE

# Messages are sent in parts that end at these times, the same in every run.
HISTORY = [*range(START + DAY, UPGRADE - DAY, DAY), UPGRADE - DAY]
LAST_QUIET = UPGRADE - HOUR // 2  # The release has read all before this when it is killed.
DOWN_UNTIL = UPGRADE + 3 * HOUR  # What is sent from the kill until then waits at the broker.
# The times at which runs are compared.
LOOKS = [DOWN_UNTIL, UPGRADE + 12 * HOUR, *range(UPGRADE + DAY, END + 1, DAY)]


@dataclass
class Run:
    """What was seen of a daemon or a cluster."""

    streams: dict = field(default_factory=dict)  # By the time of the look.
    alerts: list = field(default_factory=list)
    told_by_the_release: int = 0  # So many of the alerts.
    still_firing: float = 0  # At the end, by its metric.
    home_assistant: tuple | None = None  # Its entities before and after, and its log.
    log: str = ""  # Of today's code.


class Program(Daemon):
    async def run(self, python, *arguments):
        self.port = free_port()
        # Without -I, the release would import today's code from the working folder.
        command = python, "-I", "-m", "streamkf", *arguments, "--http", f"{HOST}:{self.port}"
        await self.start(*command)
        await self.until_status("/readyz", 200)
        return self

    async def until_read(self, time):
        async def has_read():
            assert self.process.returncode is None, self.log
            await asyncio.sleep(0.1)
            marker = (await self.streams()).get(fleet.MARKER)
            return marker and marker["estimate"]["value"] == time

        await until(has_read)


class Stage:
    def __init__(self, folder, released, messages):
        self.folder, self.released, self.today = folder, released, sys.executable
        self.config = "--config", folder / "settings.toml"
        self.config[1].write_text(fleet.SETTINGS)
        self.broker, self.processes = Mosquitto(folder), []
        self.source = f"{self.broker.url}/#"
        self._messages, self._sent = messages, 0
        self._client = Client(CallbackAPIVersion.VERSION2)

    @contextlib.asynccontextmanager
    async def running(self):
        await self.broker.run()
        self._client.connect(HOST, self.broker.port)
        self._client.loop_start()
        try:
            yield self
        finally:
            self._client.disconnect()
            self._client.loop_stop()
            for process in *reversed(self.processes), *self.broker.subscribers, self.broker:
                await process.stop(signal.SIGKILL)

    async def start(self, python, *arguments):
        self.processes.append(program := Program())
        return await program.run(python, *arguments, *self.config)

    async def send(self, time):
        """All before this time, and a marker. Returns once the broker has them."""
        end = bisect.bisect_left(self._messages, time, key=lambda message: message.time)
        for each in *self._messages[self._sent : end], fleet.marker(time):
            sent = self._client.publish(each.topic, each.payload, qos=1, retain=each.retain)
        self._sent = end
        await until(sent.is_published)
