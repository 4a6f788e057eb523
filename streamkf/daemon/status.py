"""What a process says of itself over HTTP: the daemon, a forwarder or a cluster's worker."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamkf.engine.stream import Stream
from streamkf.ingest.rejections import Rejections
from streamkf.pipeline.latencies import Latencies
from streamkf.pipeline.pipeline import Pipeline


class SinkStatus(NamedTuple):
    """How one sink is doing."""

    up: bool
    waiting: int
    dropped: int = 0


@dataclass
class Status:
    """A process's figures. A worker filters meanwhile, so each mapping is copied in one call."""

    latencies: Latencies
    sources: Mapping[str, bool]  # Whether each is up.
    sinks: Mapping[str, SinkStatus]
    waiting: int = 0  # Messages.
    redelivered: Mapping[str, int] = field(default_factory=dict)
    pipelines: Sequence[Pipeline] = ()
    statuses: Counter[str] = field(default_factory=Counter)
    raised: Counter[str] = field(default_factory=Counter)
    problem: str | None = None

    def stream_count(self) -> int:
        return sum(len(pipeline.engine.streams) for pipeline in self.pipelines)

    def streams(self, offset: int, limit: int) -> list[Stream]:
        views = [pipeline.engine.streams.values() for pipeline in self.pipelines]
        return list(itertools.islice(itertools.chain(*views), offset, offset + limit))


class Reporter(Protocol):
    """A process that can be asked over HTTP."""

    rejections: Rejections

    def status(self) -> Status: ...

    async def committed(self) -> None:
        """Wait until a crash could no longer undo what the last status said."""
