"""The sorting by time of a file that is newest first, or in no order.

One that only has some late rows is left as it is, since that is how they came.
"""

import contextlib
import itertools
import sqlite3
from collections.abc import Iterator

import msgspec

from streamkf.engine.records import Reading
from streamkf.errors import ConfigError
from streamkf.ingest.content import Content
from streamkf.ingest.context import Context

Rows = Iterator[list[Reading] | None]  # None when the next row is not there yet.

# Steps in time, and readings. The surveyed rows are held in memory, and delay the first output.
_STEPS_TO_JUDGE, _MOST_SURVEYED = 1000, 50_000
# A late row steps back a little. A shuffled file often steps back by over a tenth of its span:
# in a quarter of its steps, and at least so many times that a short file can't do it by chance.
_FAR_PARTS, _STEPS_A_FAR_ONE, _LEAST_FAR_STEPS = 10, 4, 8


class _Survey:
    """A tally of how each stream's time moves over the first rows."""

    def __init__(self) -> None:
        self.forward = self.backward = 0
        self._last: dict[str, float] = {}
        self._far_back = 0
        self._earliest, self._latest = float("inf"), float("-inf")

    def add(self, reading: Reading) -> None:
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


def in_order(rows: Rows, content: Content, context: Context) -> Rows:
    survey, head, count, sort = _Survey(), [], 0, context.hints.sort
    for row in rows if sort is not False else ():
        if row is None:
            if content.is_live:
                break
            continue
        head.append(row)
        for reading in row:
            survey.add(reading)
        count += len(row) or 1
        if survey.forward + survey.backward >= _STEPS_TO_JUDGE or count >= _MOST_SURVEYED:
            break
    rows = itertools.chain(head, [None], rows)
    # A long table may have all of one device before any of the next.
    if sort is None and context.is_long and context.hints.interleave:
        sort = not content.is_live
    if sort or survey.is_newest_first or survey.is_shuffled:
        return _sorted(rows, -1 if survey.is_newest_first else 1)
    return rows


def _sorted(rows: Rows, direction: int) -> Rows:
    """SQLite sorts in bounded memory, in a temporary file that goes with the connection."""

    def keyed() -> Iterator[tuple[float, int, bytes]]:
        time = 0.0  # A row without a time stays beside the one before it.
        for number, row in enumerate(rows):
            for own, readings in itertools.groupby(row or (), lambda reading: reading.time):
                time = time if own is None else own
                yield time, direction * number, msgspec.msgpack.encode(list(readings))

    decode = msgspec.msgpack.Decoder(list[Reading]).decode
    with contextlib.closing(sqlite3.connect("")) as spool:
        try:
            spool.execute("CREATE TABLE rows (time REAL, place INTEGER, readings BLOB)")
            spool.executemany("INSERT INTO rows VALUES (?, ?, ?)", keyed())
            for (data,) in spool.execute("SELECT readings FROM rows ORDER BY time, place, rowid"):
                yield decode(data)
        except sqlite3.OperationalError as error:
            raise ConfigError(
                f"The rows can't be sorted: {error}. Set TMPDIR to a folder with more room."
            ) from None
