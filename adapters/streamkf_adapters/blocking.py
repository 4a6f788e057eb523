"""Blocking calls on standard input and output, off the event loop.

Either may be a file, which the loop can't watch, and making a terminal non-blocking would break
the shell that shares it. An executor's thread would hold up the exit while its call is stuck.
"""

import asyncio
import contextlib
import os
import queue
import select
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

_T = TypeVar("_T")


class Descriptor:
    """A file descriptor whose blocking reads and writes run on a thread of its own."""

    def __init__(self, number: int) -> None:
        self._number = number
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=f"file {number}", daemon=True)

    async def read(self, most: int) -> bytes:
        def read() -> bytes:
            while True:
                with contextlib.suppress(BlockingIOError):
                    return os.read(self._number, most)
                select.select([self._number], [], [])

        return await self._call(read)

    async def write(self, data: bytes) -> None:
        def write() -> None:
            rest = memoryview(data)
            while rest:
                try:
                    rest = rest[os.write(self._number, rest) :]
                except BlockingIOError:
                    select.select([], [self._number], [])

        await self._call(write)

    async def _call(self, function: Callable[[], _T]) -> _T:
        if not self._thread.is_alive():
            self._thread.start()
        future: Future[_T] = Future()
        self._calls.put((function, future))
        return await asyncio.wrap_future(future)

    def _serve(self) -> None:
        while True:
            function, future = self._calls.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except OSError as error:
                    future.set_exception(error)
