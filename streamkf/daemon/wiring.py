"""The tasks of the sources and the sinks, and which source's records go where."""

import asyncio
import re
from collections.abc import Collection

from streamkf.daemon.runner import Runner
from streamkf.engine.rules import compile_pattern
from streamkf.errors import ConfigError
from streamkf.ingest.inlet import Inlet
from streamkf.output.outbox import Outbox
from streamkf.output.thinning import Thinning, without_thinning
from streamkf.plugins.protocols import make_sink, make_source
from streamkf.settings.address import STDIO, Address
from streamkf.settings.loading import Settings

PATIENCE_SECONDS = 3.0  # For a sink that is to end, and takes nothing.

Task = asyncio.Task[None]


class Plan:
    """The adapters that the settings ask for. To make one checks them, and starts nothing."""

    def __init__(self, settings: Settings) -> None:
        if not settings.sources:
            raise ConfigError(
                "There is no source. Give one, as in: streamkf run 'mqtt://localhost/#'"
            )
        self.sources = {address: make_source(address) for address in settings.sources}
        named: dict[str, Address] = {}  # Two sources on one broker share its default sink.
        self.routes = {
            address: [
                named.setdefault(str(sink), sink)
                for sink in settings.sinks or [getattr(source, "default_sink", STDIO)]
            ]
            for address, source in self.sources.items()
        }
        self.sinks = {address: make_sink(without_thinning(address)) for address in named.values()}
        for address in self.sinks:
            Thinning(address)
        announces = any(getattr(sink, "announces", False) for sink in self.sinks.values())
        if settings.announces and not announces:
            raise ConfigError("Home Assistant needs an MQTT sink. Add --to mqtt://HOST.")
        topics = [t for sink in self.sinks.values() for t in getattr(sink, "own_topics", ())]
        own = [compile_pattern(topic).pattern for topic in topics]
        self.is_own_topic = re.compile("|".join(own), re.DOTALL).fullmatch


class Wiring:
    def __init__(self, runner: Runner, trial: bool = False, durable: bool = False) -> None:
        self.sources: dict[Inlet, Task] = {}
        self.sinks: dict[Outbox, Task] = {}
        self._runner, self._trial, self._durable = runner, trial, durable

    async def start_sources(self, plan: Plan) -> None:
        """Those that both plans have run on. Raises the error of one that can't listen."""
        runner = self._runner
        failed = [i for i, task in self.sources.items() if task.done() and task.exception()]
        unwanted = [i for i in self.sources if i.address not in plan.sources or i in failed]
        await cancel([self.sources.pop(inlet) for inlet in unwanted])
        running = {inlet.address for inlet in self.sources}
        for address, source in plan.sources.items():
            if address not in running:
                inlet = Inlet(address, runner.mailbox, runner.rejections, runner.checkpointer)
                inlet.trial, inlet.durable = self._trial, inlet.durable or self._durable
                self.sources[inlet] = asyncio.create_task(source.run(inlet))
        for inlet in self.sources:
            inlet.is_own_topic = plan.is_own_topic
        await asyncio.sleep(0)  # A source binds its socket before it first waits.
        for task in self.sources.values():
            if task.done():
                task.result()

    async def start_sinks(self, plan: Plan) -> None:
        """Those that are no longer wanted first get a moment to send what they have."""
        if unwanted := [outbox for outbox in self.sinks if outbox.address not in plan.sinks]:
            await self._runner.journal.committed()
            for outbox in unwanted:
                outbox.close()
            if sending := [self.sinks[outbox] for outbox in unwanted if outbox.up]:
                await asyncio.wait(sending, timeout=PATIENCE_SECONDS)
            await cancel([self.sinks.pop(outbox) for outbox in unwanted])
        outboxes = {outbox.address: outbox for outbox in self.sinks}
        for address, sink in plan.sinks.items():
            if address not in outboxes:
                identity = self._runner.checkpointer.identity_of(f"sink {address}")
                lossless = getattr(sink, "lossless", False)
                outbox = outboxes[address] = Outbox(address, lossless, identity)
                outbox.thinning = Thinning(address, getattr(sink, "only", ""))
                outbox.echoes, outbox.view = getattr(sink, "echoes", False), self._runner.view
                self.sinks[outbox] = asyncio.create_task(sink.run(outbox))
        for inlet in self.sources:
            inlet.outboxes = [outboxes[address] for address in plan.routes[inlet.address]]
        self._runner.connect(list(self.sources), list(self.sinks))


async def cancel(tasks: Collection[Task]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def first_of(tasks: set[Task], timeout: float | None = None) -> set[Task]:
    """The tasks that end first. One that failed raises its error."""
    ended, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    for task in ended:
        task.result()
    return ended
