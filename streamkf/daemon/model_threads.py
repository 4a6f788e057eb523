"""Runs the models that are written in Python on threads, one for each rule that has work."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable

from streamkf.engine.backlog import Backlogs, ModelJob
from streamkf.engine.group import Group

_JOB_SECONDS = 0.05  # How long the first estimates of a job may wait for the rest.
_LAST_SECONDS = 1.0  # For the backlogs, at a stop.
_POLL_SECONDS = 0.002  # Between looks at the threads then: short beside a job.


class ModelThreads:
    """The threads on which the jobs of an engine's backlogs run."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.is_hurried: Callable[[], bool] = lambda: False
        self._wake = wake
        self._busy: set[Group] = set()
        self._done: list[ModelJob] = []

    def start(self, backlogs: Backlogs) -> None:
        for group, streams in backlogs.waiting.items():
            if streams and group not in self._busy:
                self._busy.add(group)
                arguments = backlogs.job(group), asyncio.get_running_loop()
                # A function that never returns must not keep the process alive.
                threading.Thread(target=self._run, args=arguments, daemon=True).start()

    def collect(self, backlogs: Backlogs) -> list[ModelJob]:
        """Those of an engine that has since been replaced are dropped: the new one does them."""
        done, self._done = self._done, []
        self._busy -= {job.group for job in done}
        return [job for job in done if job.group in backlogs.waiting]

    async def wind_down(self, backlogs: Backlogs, step: Callable[[], None]) -> None:
        """At the end of the input all is filtered. When hurried, the rest waits for a restart."""
        deadline = time.monotonic() + _LAST_SECONDS
        while backlogs and not (self.is_hurried() and time.monotonic() > deadline):
            step()
            await asyncio.sleep(_POLL_SECONDS)

    def _run(self, job: ModelJob, loop: asyncio.AbstractEventLoop) -> None:
        deadline = time.monotonic() + _JOB_SECONDS
        job.run(lambda: time.monotonic() > deadline)
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(self._hand_in, job)

    def _hand_in(self, job: ModelJob) -> None:
        self._done.append(job)
        self._wake()
