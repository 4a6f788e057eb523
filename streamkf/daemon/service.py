"""Starts the daemon's tasks, and stops them in the order that loses nothing."""

import asyncio
import logging
import re
from collections.abc import Collection
from contextlib import AsyncExitStack

from streamkf.daemon.mailbox import Inlet, Route
from streamkf.daemon.outbox import Outbox
from streamkf.daemon.plugins import make_sink, make_source
from streamkf.daemon.settings import Settings
from streamkf.daemon.worker import Worker
from streamkf.engine.rules import compile_pattern
from streamkf.errors import ConfigError

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 3.0  # At shutdown, for a sink that takes nothing.

_Task = asyncio.Task[None]


class Service:
    def __init__(self, settings: Settings) -> None:
        if not settings.sources:
            raise ConfigError(
                "There is no source. Give one, as in: streamkf run 'mqtt://localhost/#'"
            )
        self._settings = settings
        self._stopping = asyncio.Event()
        self._worker = worker = Worker(settings)
        sources = {address: make_source(address) for address in settings.sources}
        routes = {a: settings.sinks or [source.default_sink] for a, source in sources.items()}
        sinks = {address: make_sink(address) for route in routes.values() for address in route}
        outboxes = {address: Outbox(address, sink.lossless) for address, sink in sinks.items()}
        own = [compile_pattern(topic).pattern for s in sinks.values() for topic in s.own_topics]
        is_own_topic = re.compile("|".join(own), re.DOTALL).fullmatch
        self._sinks = {outboxes[address]: sink for address, sink in sinks.items()}
        self._sources = {}
        for address, source in sources.items():
            route = Route(str(address), tuple(outboxes[sink] for sink in routes[address]))
            inlet = Inlet(address, worker.mailbox, route, worker.rejections, is_own_topic)
            self._sources[inlet] = source

    @property
    def ready(self) -> bool:
        return all(inlet.up for inlet in self._sources)

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> bool:
        """Run until stopped, or until every source has ended. False if that left records unsent."""
        async with AsyncExitStack() as stack:
            if self._settings.http:
                # Imported here, because they are half of the start-up time.
                from streamkf.daemon.http import serve
                from streamkf.daemon.metrics import Metrics

                metrics = Metrics(self._worker, list(self._sources), list(self._sinks))
                optional = self._settings.http_is_default
                await stack.enter_async_context(serve(self._settings.http, metrics, optional))
            sinks = {box: asyncio.create_task(sink.run(box)) for box, sink in self._sinks.items()}
            worker = asyncio.create_task(self._worker.run(list(self._sources)))
            sources = [asyncio.create_task(s.run(inlet)) for inlet, s in self._sources.items()]
            stopping = asyncio.create_task(self._wait_for_stop())
            stack.push_async_callback(_cancel, [*sinks.values(), worker, *sources, stopping])

            running = set(sources)
            while running and not stopping.done():
                ended = await _first_of({*running, *sinks.values(), worker, stopping})
                if not ended.isdisjoint(sinks.values()):
                    return True  # No one reads the output any more.
                running -= ended
            await _cancel(sources)
            return await self._drain(worker, sinks) or self._stopping.is_set()

    async def _wait_for_stop(self) -> None:
        """Then catch up with what waits unread in sockets, whose senders count it as delivered."""
        await self._stopping.wait()
        for _ in range(100):
            await asyncio.sleep(0.02)
            if not self._worker.mailbox:
                break

    async def _drain(self, worker: _Task, sinks: dict[Outbox, _Task]) -> bool:
        self._worker.mailbox.close()
        if await self._while_moving({worker}, sinks):
            for outbox in sinks:
                outbox.close()
            await self._while_moving({task for box, task in sinks.items() if box.up or len(box)})
        unsent = [box for box, task in sinks.items() if len(box) and not task.done()]
        for outbox in unsent:
            log.warning("%d records could not be sent to %s.", len(outbox), outbox.address)
        return not unsent

    async def _while_moving(
        self, tasks: set[_Task], sinks: dict[Outbox, _Task] | None = None
    ) -> bool:
        """Wait for `tasks` as long as records move. False if they stall, or one of `sinks` ends."""
        watched = set(sinks.values()) if sinks else set()
        while tasks:
            before = self._progress()
            ended = await _first_of(tasks | watched, PATIENCE_SECONDS)
            # A pager may pause for as long as it likes, until a signal says to stop.
            waits = not self._stopping.is_set() and any(b.lossless and len(b) for b in self._sinks)
            if ended & watched or not (ended or waits or self._progress() != before):
                return False
            tasks = tasks - ended
        return True

    def _progress(self) -> list[int]:
        return [len(self._worker.mailbox), *(outbox.sent for outbox in self._sinks)]


async def _first_of(tasks: set[_Task], timeout: float | None = None) -> set[_Task]:
    """The tasks that end first. One that failed raises its error."""
    ended, _ = await asyncio.wait(tasks, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
    for task in ended:
        task.result()
    return ended


async def _cancel(tasks: Collection[_Task]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
