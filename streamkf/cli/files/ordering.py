"""A file's rows as batches, which are sorted by time if it is newest first or in no order.

One that only has some late rows is left as it is, since that is how they came.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamkf.cli.files.progress import Progress
from streamkf.cli.files.spool import Spool
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.ingest.content import Content
from streamkf.ingest.context import Context
from streamkf.ingest.formats import FileRows, ManyRows

# Steps in time, and readings. The surveyed rows are held in memory, and delay the first output.
_STEPS_TO_JUDGE, _MOST_SURVEYED = 1000, 50_000
# A late row steps back a little. A shuffled file often steps back by over a tenth of its span:
# in a quarter of its steps, and at least so many times that a short file can't do it by chance.
_FAR_PARTS, _STEPS_A_FAR_ONE, _LEAST_FAR_STEPS = 10, 4, 8
_BATCH_READINGS = 2000  # A larger batch is no quicker.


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
) -> tuple[Iterator[Readings], bool]:
    """Batches of the rows' readings, and whether they are sorted."""
    survey, head, sort = _Survey(), [], context.hints.sort
    for row in rows if sort is not False else ():
        if row is None:
            if content.is_live:
                break
            continue
        head.append(row)
        if any(map(survey.is_done_after, _single_rows(row))):
            break
    batches = _batched(itertools.chain(head, [None], rows))
    # A long table may have all of one device before any of the next.
    is_interleaved = context.is_long and context.hints.interleave
    if sort is None and (is_interleaved or context.is_in_parts):
        sort = not content.is_live
    if sort or survey.is_newest_first or survey.is_shuffled:
        return _sorted(batches, -1 if survey.is_newest_first else 1, progress), True
    return (batch.readings for batch in batches), False


def _single_rows(rows: list[Reading] | ManyRows) -> Iterator[list[Reading]]:
    if not isinstance(rows, ManyRows):
        return iter([rows])
    readings, ends = rows.readings.as_objects(), rows.sizes.cumsum().tolist()
    return (readings[start:stop] for start, stop in itertools.pairwise([0, *ends]))


def _batched(rows: FileRows) -> Iterator[ManyRows]:
    """A batch also ends where the next row has to be waited for."""
    held: list[list[Reading] | ManyRows] = []
    count = 0
    for row in itertools.chain(rows, [None]):
        if row and (size := len(row.readings.names if isinstance(row, ManyRows) else row)):
            held.append(row)
            count += size
        if held and (row is None or count >= _BATCH_READINGS):
            yield _joined(held)
            held, count = [], 0


def _joined(rows: list[list[Reading] | ManyRows]) -> ManyRows:
    parts: list[ManyRows] = []
    for kind, run in itertools.groupby(rows, type):
        same: list[Any] = list(run)
        if kind is ManyRows:
            parts += same
        else:
            readings = Readings.of(list(itertools.chain.from_iterable(same)))
            parts.append(ManyRows(readings, np.fromiter(map(len, same), np.intp)))
    if len(parts) == 1:
        return parts[0]
    sizes = np.concatenate([part.sizes for part in parts])
    return ManyRows(Readings.joined([part.readings for part in parts]), sizes)


def _sorted(
    batches: Iterator[ManyRows], direction: int, progress: Progress | None
) -> Iterator[Readings]:
    with Spool(direction) as spool:
        for batch in batches:
            spool.add(batch)
        yield from spool.in_order(progress)
