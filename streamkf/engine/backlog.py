"""Readings that wait for a model written in Python, which may be slow.

The engine only hands out jobs and takes their results. A job touches nothing but its own copies,
so the daemon can run it on a thread. Until a reading's result is in, it is saved with its stream.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from streamkf.engine.group import Group
from streamkf.engine.records import Record
from streamkf.engine.stream import Stream, Waiting
from streamkf.errors import PayloadError
from streamkf.filters.core import KernelOutputs

if TYPE_CHECKING:
    from streamkf.filters.stepped.rows import Outcome, SteppedRows

_MOST_WAITING = 10_000
_READINGS_A_JOB = 256


class ModelJob:
    def __init__(self, group: Group) -> None:
        self.group, self.rows = group, cast("SteppedRows", group.filters.rows)
        self.tasks: list[tuple[Stream, np.ndarray, list[Waiting]]] = []
        self.done: list[tuple[Stream, Outcome]] = []

    def run(self, should_stop: Callable[[], bool]) -> None:
        for stream, row, readings in self.tasks:
            for waiting in readings:
                feed = waiting.feed
                y = np.array([feed.value] if stream.rule.member is None else feed.inputs)
                x = (np.array(feed.inputs),) if stream.rule.inputs else ()
                time = math.nan if feed.time is None else feed.time
                outcome = self.rows.outcome(row, y, time, feed.arrived, x)
                self.done.append((stream, outcome))
                row = outcome.row
                if should_stop():
                    return


class Backlogs:
    def __init__(self) -> None:
        self.origin = ""  # Of the readings that are being dealt out.
        self.waiting: defaultdict[Group, dict[Stream, None]] = defaultdict(dict)

    def __bool__(self) -> bool:
        return any(self.waiting.values())

    def add(self, stream: Stream, waiting: Waiting) -> None:
        stream.backlog = stream.backlog or []
        if len(stream.backlog) >= _MOST_WAITING:
            detail = f"{stream.name!r} has {_MOST_WAITING:,} readings waiting for its model."
            stream.group.reject(PayloadError("slow_model", f"{detail} Make that faster."))
            return
        waiting.origin = waiting.origin or self.origin
        stream.backlog.append(waiting)
        self.waiting[stream.group][stream] = None

    def drop(self, stream: Stream) -> None:
        if stream.backlog:
            del self.waiting[stream.group][stream]
            stream.backlog = None

    def job(self, group: Group) -> ModelJob:
        """Its streams take turns. Finish one job of a group before asking for the next."""
        job, streams = ModelJob(group), list(self.waiting[group])[:_READINGS_A_JOB]
        for stream in streams:
            readings = list(_placed(stream, _READINGS_A_JOB // len(streams)))
            job.tasks.append((stream, job.rows.all[stream.row], readings))
        return job

    def finish(self, job: ModelJob) -> dict[str, list[Record]]:
        """The records, by source."""
        found: defaultdict[str, list[Record]] = defaultdict(list)
        streams = self.waiting[job.group]
        for stream, outcome in job.done:
            if not stream.backlog:  # It was forgotten meanwhile.
                continue
            waiting = stream.backlog.pop(0)
            del streams[stream]
            if stream.backlog:
                streams[stream] = None
            job.rows.all[stream.row], self.origin = outcome.row, waiting.origin
            if outcome.failure:
                job.group.failures.append(outcome.failure)
            statuses = np.full((1, job.rows.series), outcome.status, np.uint8)
            judged = stream.judge(waiting.feed, KernelOutputs(outcome.outputs[:, None], statuses))
            stream.report(waiting.stamp, waiting.feed, *judged, found[waiting.origin])
        return found


def _placed(stream: Stream, most: int) -> Iterator[Waiting]:
    """A leap in time saves or restores the filter, so it waits for the readings before it."""
    for index, waiting in enumerate((stream.backlog or [])[:most]):
        if not waiting.placed:
            feed, line = waiting.feed, stream.timeline
            leaps = feed.time is not None and line.is_far(line.ahead(feed.time, feed.arrived))
            if index and (leaps or stream.mark):
                return
            waiting.feed, waiting.placed = stream.prepare(feed, waiting.now), True
        yield waiting
