"""The sorting of any number of readings in bounded memory: a merge sort in a temporary file."""

import contextlib
import heapq
import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamkf.cli.files.progress import Progress
from streamkf.engine.readings import NUMBERS, Readings
from streamkf.errors import ConfigError, cause
from streamkf.ingest.formats import ManyRows

# A key is a time and then a place in the file. NumPy sorts complex numbers by both their parts.
_RECORD = np.dtype([("key", np.complex128), ("stream", np.uint32), ("numbers", NUMBERS)])
_PAGE = 1024  # Records in one read.
_RUN = 32 * _PAGE  # Records that are sorted in memory: about 1 MB.
_MOST_RUNS = 32  # That are merged at once, with a page of each in memory.
_PAGES_A_STEP = 8  # Of a merge, which sorts all that it holds at each step.
_ON_DISK = "/var/tmp"  # /tmp is often in memory.

_Records = NDArray[np.void]


class Spool:
    """Rows to be sorted by time. A reading without a time stays beside the one before it."""

    def __init__(self, direction: int = 1) -> None:
        """With a `direction` of -1, the last row of those with one time comes first."""
        self._direction, self._runs = direction, _Runs()
        self._streams: dict[tuple[str, str], int] = {}  # A number for each name and unit.
        self._unsorted: list[_Records] = []
        self._count = self._stored = 0
        self._last_time = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._runs.close()

    def add(self, rows: ManyRows) -> None:
        names, units, numbers = rows.readings
        streams = list(zip(names, units, strict=True))
        for stream in set(streams):
            self._streams.setdefault(stream, len(self._streams))
        records = np.empty(len(names), _RECORD)
        records["stream"] = np.fromiter(map(self._streams.__getitem__, streams), np.uint32)
        records["numbers"] = numbers
        records["key"].real = self._filled(numbers["time"])
        records["key"].imag = self._places(rows.sizes)
        self._unsorted.append(records)
        self._count += len(records)
        if self._count - self._stored >= _RUN:
            self._store()

    def in_order(self, progress: Progress | None) -> Iterator[Readings]:
        self._store()
        if progress:
            progress.begin("Filtering", self._count)
        while len(self._runs) > _MOST_RUNS:
            with contextlib.closing(self._runs) as short:
                self._runs = _Runs()
                for start in range(0, len(short), _MOST_RUNS):
                    self._runs.add(short.merged(start, start + _MOST_RUNS))
        streams, done = np.array(list(self._streams), object), 0
        for records in self._runs.merged(0, _MOST_RUNS):
            for start in range(0, len(records), 2 * _PAGE):
                some = records[start : start + 2 * _PAGE]
                names, units = streams[some["stream"]].T.tolist()
                yield Readings(names, units, some["numbers"].copy())
            if progress:
                progress.reach(done := done + len(records))

    def _filled(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        times = np.append(self._last_time, times)
        known = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))
        self._last_time = float(times[known[-1]])
        return times[known[1:]]

    def _places(self, sizes: NDArray[np.intp]) -> NDArray[np.intp]:
        """In either direction, the readings of one row keep their order."""
        places, ends = self._count + np.arange(sizes.sum()), self._count + sizes.cumsum()
        return places if self._direction > 0 else places - (2 * ends - sizes).repeat(sizes)

    def _store(self) -> None:
        if self._count > self._stored:
            self._runs.add([_sorted(self._unsorted)])
        self._unsorted, self._stored = [], self._count


class _Runs:
    """Runs of sorted records, one after another in a file that goes when it is closed."""

    def __init__(self) -> None:
        has_room = "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK)
        folder, in_memory = _ON_DISK if has_room else None, _RUN * _RECORD.itemsize
        self._file = tempfile.SpooledTemporaryFile(in_memory, dir=folder)  # noqa: SIM115
        self._bounds = [0]  # In bytes.

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def close(self) -> None:
        with contextlib.suppress(OSError):  # What could not be written is no longer wanted.
            self._file.close()

    def add(self, run: Iterable[_Records]) -> None:
        try:
            for records in run:
                self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            raise ConfigError(
                f"The rows can't be sorted: {cause(error)}. Set TMPDIR to a folder with more room."
            ) from None
        self._bounds.append(self._file.tell())

    def merged(self, start: int, stop: int) -> Iterator[_Records]:
        """The records of these runs, in order.

        Pages are taken in the order of their first keys, so all before the next page's is final.
        """
        runs = itertools.starmap(self._pages, itertools.pairwise(self._bounds[start : stop + 1]))
        held: list[_Records] = []
        for page in heapq.merge(*runs, key=lambda page: (page["key"].real[0], page["key"].imag[0])):
            if len(held) > _PAGES_A_STEP:
                records = _sorted(held)
                final = records["key"].searchsorted(page["key"][0])
                yield records[:final]
                held = [records[final:]]
            held.append(page)
        if held:
            yield _sorted(held)

    def _pages(self, start: int, stop: int) -> Iterator[_Records]:
        size = _PAGE * _RECORD.itemsize
        for position in range(start, stop, size):
            self._file.seek(position)
            yield np.frombuffer(self._file.read(min(size, stop - position)), _RECORD)


def _sorted(parts: list[_Records]) -> _Records:
    records = np.frombuffer(b"".join(part.tobytes() for part in parts), _RECORD)
    return records.take(records["key"].argsort(kind="stable"))
