"""Starts the daemon's tasks, and stops them in the order that loses nothing."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial

from streamkf.daemon import control, systemd
from streamkf.daemon.obeying import obey
from streamkf.daemon.runner import Runner
from streamkf.daemon.web.listening import serve
from streamkf.daemon.wiring import PATIENCE_SECONDS, Plan, Task, Wiring, cancel, first_of
from streamkf.errors import ConfigError, printable
from streamkf.output.outbox import Outbox
from streamkf.settings.address import Address
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)

# At a stop, sockets get a moment to be read, but a sender that never pauses gets two seconds.
_CATCH_UP_SECONDS, _CATCH_UP_TRIES = 0.02, 100


class Service:
    """The daemon as a whole."""

    def __init__(self, read_settings: Callable[[], Settings]) -> None:
        self._read_settings = read_settings
        self._settings = settings = read_settings()
        self._plan, self._login = Plan(settings), settings.http_login.read()
        self._runner = Runner(settings)
        self._wiring = Wiring(self._runner)
        self.page: str | None = None  # Its address, once it is served.
        self._stopping, self._reloading = asyncio.Event(), asyncio.Event()

    @property
    def ready(self) -> bool:
        return bool(self._wiring.sources) and all(inlet.up for inlet in self._wiring.sources)

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        self._reloading.set()

    async def run(self) -> bool:
        """Run until stopped, or until every source has ended. False if that left records unsent."""
        runner, wiring, journal = self._runner, self._wiring, self._runner.journal
        async with AsyncExitStack() as stack:
            stack.push_async_callback(journal.close)
            # Not through the loop, which might first run a tick that takes the pause for silence.
            before = signal.signal(signal.SIGCONT, lambda *_: runner.clock.skip_pause())
            stack.callback(signal.signal, signal.SIGCONT, before)
            committing = asyncio.create_task(journal.run())
            stack.push_async_callback(cancel, [committing])
            await journal.committed()  # The client id must be on disk before a broker hears it.
            if self._settings.state and runner.engine.streams:
                text = "Going on with %d streams from %s"
                log.info(text, len(runner.engine.streams), self._settings.state)
            runner.pipeline.log_afresh()
            await self._serve(stack)

            tasks = [asyncio.create_task(self._wait_for_stop())]
            try:
                await wiring.start_sources(self._plan)
                await wiring.start_sinks(self._plan)
                tasks.append(asyncio.create_task(runner.run()))
                tasks.append(asyncio.create_task(systemd.report(lambda: self.ready, self._status)))
                all_sent = await self._supervise(tasks[0], tasks[1], committing)
            finally:
                await cancel([*tasks, *wiring.sources.values(), *wiring.sinks.values()])
            await runner.checkpointer.finish_checkpoint()
            if journal.failure:
                log.warning("What was learnt since the last write to the state folder is lost.")
            return all_sent

    def _status(self) -> str:
        down = ", ".join(inlet.origin for inlet in self._wiring.sources if not inlet.up)
        waiting = f"; waiting for {down}" if down else ""
        streams = f"{len(self._runner.engine.streams)} streams{waiting}"
        return printable(self._runner.journal.problem() or streams)

    async def _serve(self, stack: AsyncExitStack) -> None:
        settings, served = self._settings, None
        if settings.http:
            serving = serve(
                settings.http, self._runner, settings.http_is_default, lambda: self._login
            )
            if served := await stack.enter_async_context(serving):
                self.page = f"{Address('http', settings.http[0], served)}/"
        await stack.enter_async_context(
            control.serve(partial(obey, self._runner), settings.state, served)
        )

    async def _supervise(self, stopping: Task, runner: Task, committing: Task) -> bool:
        sources, sinks = self._wiring.sources, self._wiring.sinks
        while not stopping.done():
            for task in sources.values():
                if task.done():
                    task.result()
            if not (running := {task for task in sources.values() if not task.done()}):
                break
            asked = asyncio.create_task(self._wait_for_reload())
            try:
                ended = await first_of(
                    {*running, *sinks.values(), stopping, runner, committing, asked}
                )
            finally:
                asked.cancel()
            if not ended.isdisjoint(sinks.values()):
                return True  # No one reads the output any more.
            if asked in ended:
                systemd.notify_reloading()
                await self._reload()
                systemd.notify("READY=1")
        systemd.notify("STOPPING=1")
        await cancel(sources.values())
        return await self._drain(runner) or self._stopping.is_set()

    async def _wait_for_reload(self) -> None:
        await self._reloading.wait()

    async def _reload(self) -> None:
        self._reloading.clear()
        async with self._runner.turn:
            try:
                settings = self._read_settings()
                plan, login = Plan(settings), settings.http_login.read()
                await self._wiring.start_sources(plan)
            except ConfigError as error:
                log.warning("%s The old settings stay in use.", error)
                await self._wiring.start_sources(self._plan)
                await self._wiring.start_sinks(self._plan)
                return
            await self._wiring.start_sinks(plan)
            await self._runner.reload(settings)
            self._login = login
        self._plan = plan
        log.info("Reloaded the settings.")
        for name in ("http", "state"):
            if getattr(settings, name) != getattr(self._settings, name):
                log.warning("The new %s takes effect only after a restart.", name)

    async def _wait_for_stop(self) -> None:
        """Then catch up with what waits unread in sockets, whose senders count it as delivered."""
        await self._stopping.wait()
        for _ in range(_CATCH_UP_TRIES):
            await asyncio.sleep(_CATCH_UP_SECONDS)
            if not self._runner.mailbox:
                break

    async def _drain(self, runner: Task) -> bool:
        sinks = self._wiring.sinks
        self._runner.model_threads.is_hurried = self._stopping.is_set
        self._runner.mailbox.close()
        if await self._while_moving({runner}, sinks):
            for outbox in sinks:
                outbox.close()
            await self._while_moving({task for box, task in sinks.items() if box.up or len(box)})
        unsent = [box for box, task in sinks.items() if len(box) and not task.done()]
        for outbox in unsent:
            log.warning("%d records could not be sent to %s.", len(outbox), outbox.address)
        return not unsent

    async def _while_moving(
        self, tasks: set[Task], sinks: dict[Outbox, Task] | None = None
    ) -> bool:
        """Wait for `tasks` as long as records move. False if they stall, or one of `sinks` ends."""
        watched = set(sinks.values()) if sinks else set()
        while tasks:
            before = self._progress()
            ended = await first_of(tasks | watched, PATIENCE_SECONDS)
            # A pager may pause for as long as it likes, until a signal says to stop.
            waits = not self._stopping.is_set() and any(
                b.traits.lossless and len(b) for b in self._wiring.sinks
            )
            if ended & watched or not (ended or waits or self._progress() != before):
                return False
            tasks = tasks - ended
        return True

    def _progress(self) -> list[int]:
        return [len(self._runner.mailbox), *(outbox.sent for outbox in self._wiring.sinks)]
