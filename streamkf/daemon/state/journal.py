"""Commits what the runner has done, off the event loop, and lets it out only then.

A commit starts as soon as the last one ends, so a lone reading waits for one write, and under load
many share one.
"""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from msgspec import Struct

from streamkf.daemon.state.database import Changes, Database, WriteError
from streamkf.engine.readings import NUMBERS, Readings
from streamkf.storage import format

log = logging.getLogger(__name__)

# Of the next commit. Below the first it has room for snapshots, above the second the runner waits
# for it, and above the last a failing disk's readings are dropped from it.
_IDLE_BYTES, _BUSY_BYTES, _MOST_BYTES = 1 << 14, 1 << 19, 8 << 20
_STALLED_SECONDS, _RETRY_SECONDS = 10.0, 1.0  # Even a busy SD card answers within the first.
# A broker sends nothing more until it is answered, and soon drops what it can't send. So to hold
# back acknowledgements for longer would lose more than it saves.
HOLD_SECONDS = 30.0

_Waiting = deque[tuple[int, Callable[[], None]]]  # Each with the commit that it waits for.


class Entry(Struct, array_like=True, gc=False):
    """One batch of readings, with all that a replay needs to filter it the same way."""

    seq: int
    origin: str
    now: format.Seconds
    names: list[str]
    units: list[str]
    numbers: bytes
    receipts: list[int]
    skew: format.Seconds
    is_of_format_1: bool = False  # Another detector has judged its readings.

    def __post_init__(self) -> None:
        if not len(self.names) == len(self.units) == len(self.numbers) / NUMBERS.itemsize:
            raise ValueError("its columns differ in length")

    def readings(self) -> Readings:
        return Readings(self.names, self.units, np.frombuffer(self.numbers, NUMBERS))


def entries_in(row: bytes) -> Iterator[Entry]:
    """Those of one commit. Each follows its length."""
    start = 0
    while start < len(row):
        end = start + 4 + int.from_bytes(row[start : start + 4], "little")
        yield format.decode(format.JOURNAL_ENTRY, row[start + 4 : end], Entry)
        start = end


class Journal:
    """The next commit, and what waits for it."""

    def __init__(self, database: Database | None) -> None:
        self.database = database
        self.seq = 0  # Of the last entry.
        self.failure = ""
        self.recovered: Callable[[], None] = lambda: None  # From a failure, or into a new file.
        self._next = Changes()
        self._started = self._done = 0
        self._hold_until = math.inf
        self._outputs: _Waiting = deque()
        self._acknowledgements: _Waiting = deque()
        self._wanted = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "journal")

    def problem(self) -> str | None:
        return self.failure or (self.database.report() if self.database else None)

    def append(self, entry: Entry) -> int:
        """Add the entry numbered `seq`. Returns its size."""
        data = format.encode(entry)
        self._next.entries += len(data).to_bytes(4, "little"), data
        self._next.seq = self.seq
        self._next.size += len(data)
        self._wanted.set()
        return len(data)

    def put(self, kind: str, name: str, data: bytes | None) -> None:
        """Save an item, or with None delete it."""
        if self.database:
            self._next.items[kind, name] = self.seq, data
            self._next.size += len(data or b"")
            self._wanted.set()

    def trim(self, seq: int) -> None:
        self._next.trim = seq

    def after_commit(self, output: Callable[[], None]) -> None:
        """Call it once all so far is committed, or at once while the disk fails."""
        self._outputs.append((self._started + bool(self._next), output))
        self._release()

    def acknowledge_after_commit(self, acknowledge: Callable[[], None]) -> None:
        """The same, but it waits out a short failure."""
        self._acknowledgements.append((self._started + bool(self._next), acknowledge))
        self._release()

    async def committed(self) -> None:
        done = asyncio.Event()
        self.after_commit(done.set)
        await done.wait()

    @property
    def idle(self) -> bool:
        return self._next.size < _IDLE_BYTES

    @property
    def busy(self) -> bool:
        return self._next.size > _BUSY_BYTES

    async def run(self) -> None:
        while await self._wanted.wait() and (database := self.database):
            self._wanted.clear()
            changes, self._next = self._next, Changes()
            self._started += 1
            write = asyncio.wrap_future(self._thread.submit(database.write, changes))
            while not (await asyncio.wait([write], timeout=_STALLED_SECONDS))[0]:
                self._fail(f"Can't write to {database.folder.path}: the disk doesn't answer.")
            try:
                write.result()
            except WriteError as error:
                changes.extend(self._next)
                self._next = changes
                self._fail(str(error))
                await asyncio.sleep(_RETRY_SECONDS)
                self._wanted.set()
                continue
            self._done = self._started
            failed, self.failure, self._hold_until = self.failure, "", math.inf
            if failed:
                log.info("Writing to %s again.", database.folder.path)
            if failed or database.wants_everything:
                self.recovered()
                database.wants_everything = False
            self._release()

    def commit_now(self) -> None:
        """In place of `run`, for a command that opens the folder. Raises WriteError."""
        assert self.database
        changes, self._next = self._next, Changes()
        self.database.write(changes)

    async def close(self) -> None:
        if self.database:
            closing = asyncio.wrap_future(self._thread.submit(self.database.close))
            await asyncio.wait([closing], timeout=_STALLED_SECONDS)
        self._thread.shutdown(wait=False)

    def _fail(self, reason: str) -> None:
        if not self.failure:
            self._hold_until = time.monotonic() + HOLD_SECONDS
        text = f"{reason} Filtering goes on in memory. Make room, or give another --state."
        if not self.failure:
            log.warning("%s", text)
        self.failure = text
        if self._next.entries and self._next.size > _MOST_BYTES:
            # The streams are still marked as changed, so the next snapshot makes up for these.
            self._next.entries, self._next.size, self._hold_until = [], 0, 0.0
        self._release()

    def _release(self) -> None:
        while self._outputs and (self.failure or self._outputs[0][0] <= self._done):
            self._outputs.popleft()[1]()
        given_up = self.failure and time.monotonic() >= self._hold_until
        while self._acknowledgements and (given_up or self._acknowledgements[0][0] <= self._done):
            self._acknowledgements.popleft()[1]()
