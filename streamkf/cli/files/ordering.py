"""The sorting by time of a file that is newest first, or in no order.

One that only has some late rows is left as it is, since that is how they came.
"""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Self

import msgspec

from streamkf.cli.files.progress import Progress
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError
from streamkf.ingest.content import Content
from streamkf.ingest.context import Context
from streamkf.ingest.formats import FileRows, ManyRows

# Steps in time, and readings. The surveyed rows are held in memory, and delay the first output.
_STEPS_TO_JUDGE, _MOST_SURVEYED = 1000, 50_000
# A late row steps back a little. A shuffled file often steps back by over a tenth of its span:
# in a quarter of its steps, and at least so many times that a short file can't do it by chance.
_FAR_PARTS, _STEPS_A_FAR_ONE, _LEAST_FAR_STEPS = 10, 4, 8
_ROWS_A_STEP = 1000  # Of the progress bar.


class _Survey:
    """A tally of how each stream's time moves over the first rows."""

    def __init__(self) -> None:
        self.forward = self.backward = self._count = 0
        self._last: dict[str, float] = {}
        self._far_back = 0
        self._earliest, self._latest = float("inf"), float("-inf")

    def is_done_after(self, row: list[Reading]) -> bool:
        for reading in row:
            self._add(reading)
        self._count += len(row) or 1
        return self.forward + self.backward >= _STEPS_TO_JUDGE or self._count >= _MOST_SURVEYED

    def _add(self, reading: Reading) -> None:
        if (time := reading.time) is not None:
            step = time - self._last.get(reading.stream, time)
            self._last[reading.stream] = time
            self._earliest, self._latest = min(self._earliest, time), max(self._latest, time)
            self.forward += step > 0
            self.backward += step < 0
            self._far_back += -step > (self._latest - self._earliest) / _FAR_PARTS

    @property
    def is_newest_first(self) -> bool:
        return self.backward > 2 * self.forward

    @property
    def is_shuffled(self) -> bool:
        steps = self.forward + self.backward
        return self._far_back >= max(_LEAST_FAR_STEPS, steps / _STEPS_A_FAR_ONE)


def in_order(
    rows: FileRows, content: Content, context: Context, progress: Progress | None
) -> tuple[FileRows, bool]:
    """The rows, and whether they are sorted."""
    survey, head, sort = _Survey(), [], context.hints.sort
    for row in rows if sort is not False else ():
        if row is None:
            if content.is_live:
                break
            continue
        head.append(row)
        if any(map(survey.is_done_after, single_rows([row]))):
            break
    rows = itertools.chain(head, [None], rows)
    # A long table may have all of one device before any of the next.
    is_interleaved = context.is_long and context.hints.interleave
    if sort is None and (is_interleaved or context.is_in_parts):
        sort = not content.is_live
    if sort or survey.is_newest_first or survey.is_shuffled:
        return _sorted(rows, -1 if survey.is_newest_first else 1, progress), True
    return rows, False


def single_rows(rows: Iterable[list[Reading] | ManyRows | None]) -> Iterator[list[Reading]]:
    for each in rows:
        if isinstance(each, ManyRows):
            readings, ends = each.readings.as_objects(), each.sizes.cumsum().tolist()
            yield from (readings[start:stop] for start, stop in itertools.pairwise([0, *ends]))
        elif each is not None:
            yield each


def _sorted(rows: FileRows, direction: int, progress: Progress | None) -> FileRows:
    with Spool(direction) as spool:
        spool.add(single_rows(rows))
        yield from spool.in_order(progress)


class Spool:
    """Rows to be sorted. SQLite does that in bounded memory, in a file that goes with it."""

    def __init__(self, direction: int = 1) -> None:
        """With a `direction` of -1, the last row of those with one time comes first."""
        self._database, self._numbers = sqlite3.connect(""), itertools.count(0, direction)
        self._database.execute("CREATE TABLE rows (time REAL, place INTEGER, readings BLOB)")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._database.close()
        if isinstance(error, sqlite3.OperationalError):
            raise ConfigError(
                f"The rows can't be sorted: {error}. Set TMPDIR to a folder with more room."
            ) from None

    def add(self, rows: Iterable[list[Reading]]) -> None:
        def keyed() -> Iterator[tuple[float, int, bytes]]:
            time = 0.0  # A row without a time stays beside the one before it.
            for row, number in zip(rows, self._numbers, strict=False):
                for own, readings in itertools.groupby(row, lambda reading: reading.time):
                    time = time if own is None else own
                    yield time, number, msgspec.msgpack.encode(list(readings))

        self._database.executemany("INSERT INTO rows VALUES (?, ?, ?)", keyed())

    def in_order(self, progress: Progress | None) -> FileRows:
        decode = msgspec.msgpack.Decoder(list[Reading]).decode
        if progress:
            progress.begin("Filtering", self._database.total_changes)
        query = "SELECT readings FROM rows ORDER BY time, place, rowid"
        for count, (data,) in enumerate(self._database.execute(query)):
            if progress and count % _ROWS_A_STEP == 0:
                progress.reach(count)
            yield decode(data)
