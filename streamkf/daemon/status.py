"""What a process says of itself over HTTP: the daemon, a forwarder or a cluster's worker."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamkf.engine.engine import Engine
from streamkf.engine.stream import Stream
from streamkf.ingest.rejections import Rejections
from streamkf.pipeline.latencies import Latencies
from streamkf.pipeline.router import AlertRouter


class SinkStatus(NamedTuple):
    up: bool
    waiting: int
    dropped: int = 0


@dataclass
class Status:
    """A worker filters on another thread meanwhile. So each mapping is copied in one call."""

    latencies: Latencies
    sources: Mapping[str, bool]  # Whether each is up.
    sinks: Mapping[str, SinkStatus]
    waiting: int = 0  # Messages.
    redelivered: Mapping[str, int] = field(default_factory=dict)
    engines: Sequence[Engine] = ()
    router: Sequence[AlertRouter] = ()
    statuses: Counter[str] = field(default_factory=Counter)
    raised: Counter[str] = field(default_factory=Counter)
    problem: str | None = None

    def stream_count(self) -> int:
        return sum(len(engine.streams) for engine in self.engines)

    def streams(self, offset: int, limit: int) -> list[Stream]:
        views = [engine.streams.values() for engine in self.engines]
        return list(itertools.islice(itertools.chain(*views), offset, offset + limit))


class Reporter(Protocol):
    rejections: Rejections

    def status(self) -> Status: ...

    async def committed(self) -> None:
        """Wait until a crash could no longer undo what the last status said."""
