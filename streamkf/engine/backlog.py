"""Readings that wait for a model written in Python, which may be slow.

Their stage `filter` is a job that touches nothing but its own copies, so the daemon can run it on a
thread. Until a reading's outcome is in, it is saved with its stream.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from streamkf.engine import python_models
from streamkf.engine.batch import Batch
from streamkf.engine.group import Group
from streamkf.engine.rows import Rows, joined
from streamkf.engine.states import note_states
from streamkf.engine.stream import Stream
from streamkf.errors import PayloadError, Reject

if TYPE_CHECKING:
    from streamkf.filters.stepped.rows import Outcome

_MOST_WAITING = 10_000  # Readings a stream, as a bound on memory.
_READINGS_A_JOB = 256  # Enough to be worth a thread, and few enough to prepare at once.


class ModelJob:
    """Some readings of one group's streams, to be filtered on any thread."""

    def __init__(self, group: Group, readings: dict[Stream, list[Rows]]) -> None:
        self.group, self._readings = group, readings
        self._filters = {stream: python_models.filter_of(stream) for stream in readings}
        self.done: list[tuple[Stream, Outcome]] = []

    def run(self, should_stop: Callable[[], bool]) -> None:
        for stream, rows in self._readings.items():
            state = self._filters[stream]
            for row in rows:
                outcome = python_models.outcome_of(stream, state, row)
                self.done.append((stream, outcome))
                state = outcome.row
                if should_stop():
                    return


class Backlogs:
    """The streams that have readings waiting, by group, in the order of their turns."""

    def __init__(self) -> None:
        self.waiting: defaultdict[Group, dict[Stream, None]] = defaultdict(dict)

    def __bool__(self) -> bool:
        return any(self.waiting.values())

    def hold_back(self, batch: Batch, origin: str, reject: Reject) -> Batch:
        """Take the readings of Python models out of a batch. Returns the rest."""
        rest = []
        for place, stream in enumerate(batch.streams):
            if not stream.group.is_python:
                rest.append(place)
            elif len(stream.backlog or ()) < _MOST_WAITING:
                self.add(stream, origin, batch.rows[place : place + 1].copy())
            else:
                detail = f"{stream.name!r} has {_MOST_WAITING:,} readings waiting for its model."
                reject(PayloadError("slow_model", f"{detail} Make that faster."))
        return batch if len(rest) == len(batch.streams) else batch.select(rest)

    def add(self, stream: Stream, origin: str, row: Rows) -> None:
        stream.backlog = stream.backlog or []
        stream.backlog.append((origin, row))
        self.waiting[stream.group][stream] = None

    def drop(self, stream: Stream) -> None:
        if stream.backlog:
            del self.waiting[stream.group][stream]
            stream.backlog = None

    def job(self, group: Group) -> ModelJob:
        """Its streams take turns. Finish one job of a group before asking for the next."""
        streams = list(itertools.islice(self.waiting[group], _READINGS_A_JOB))
        share = _READINGS_A_JOB // len(streams)
        return ModelJob(group, {stream: list(_prepared(stream, share)) for stream in streams})

    def finish(self, job: ModelJob, reject: Reject) -> list[tuple[str, Batch]]:
        """The job's readings, ready for the stage `conclude`, each batch with its source."""
        streams, filtered = self.waiting[job.group], []
        for stream, outcome in job.done:
            if not stream.backlog:  # It was forgotten meanwhile.
                continue
            origin, row = stream.backlog.pop(0)
            del streams[stream]
            if stream.backlog:
                streams[stream] = None
            python_models.adopt(stream, row, outcome, reject)
            note_states(stream, row)
            filtered.append((origin, stream, stream.unit, row))
        batches = []
        for origin, run in itertools.groupby(filtered, key=lambda each: each[0]):
            _, owners, units, rows = map(list, zip(*run, strict=True))
            batches.append((origin, Batch(owners, units, joined(rows, rows[0].dtype))))
        return batches


def _prepared(stream: Stream, most: int) -> Iterator[Rows]:
    """A jump saves or restores the filter, so it waits for the readings before it."""
    for index, (_, row) in enumerate((stream.backlog or [])[:most]):
        if Batch([stream], [stream.unit], row).prepare():
            if index:
                return
            stream.follow_jump(int(row["jump"].item()))
        yield row
