"""Prometheus metrics. The daemon keeps plain counts, and these are made from them when scraped."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import get_args

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from streamkf.daemon.worker import Worker
from streamkf.engine.stream import Stream
from streamkf.kernel._native import STATUSES
from streamkf.monitor.changes import Kind

MOST_STREAM_GAUGES = 1000


@dataclass(eq=False)
class Metrics(Collector):
    worker: Worker

    def collect(self) -> Iterator[Metric]:
        yield from self._engine()
        yield from self._transport()
        yield self._latency()
        sound = self.worker.journal.problem() is None
        yield Gauge("streamkf_state_ok", "0 if the state can't be written or was damaged.", sound)

    def _engine(self) -> Iterator[Metric]:
        engine, kinds = self.worker.engine, get_args(Kind)
        statuses = [(name, engine.statuses[name]) for name in STATUSES if name != "forecast"]
        yield _family(Counter, "readings", "Readings filtered.", "status", statuses)
        rejected = self.worker.rejections.counts.items()
        yield _family(Counter, "rejected", "Messages or readings refused.", "reason", rejected)
        yield Gauge("streamkf_streams", "Streams with a filter.", len(engine.streams))
        notices = self.worker.notices
        fired = [(kind, notices.raised[kind]) for kind in kinds]
        yield _family(Counter, "alerts", "Alerts raised.", "kind", fired)
        still_open = collections.Counter(notices.open.values())
        firing = [(kind, still_open[kind]) for kind in kinds]
        yield _family(Gauge, "alerts_firing", "Alerts not yet resolved.", "kind", firing)

    def _transport(self) -> Iterator[Metric]:
        sources = [(str(inlet.address), inlet.up) for inlet in self.worker.inlets.values()]
        yield _family(Gauge, "source_up", "1 if listening or subscribed.", "source", sources)
        again = [(name, r.redelivered) for name, r in self.worker.keeper.receipts.items()]
        yield _family(Counter, "redelivered", "Messages that came twice.", "source", again)
        waiting = len(self.worker.mailbox)
        yield Gauge("streamkf_mailbox_messages", "Messages waiting to be filtered.", waiting)
        sinks = {str(outbox.address): outbox for outbox in self.worker.outboxes}.items()
        yield _family(Gauge, "sink_up", "1 if able to send.", "sink", [(s, o.up) for s, o in sinks])
        depths = [(sink, len(outbox)) for sink, outbox in sinks]
        yield _family(Gauge, "outbox_records", "Records waiting to be sent.", "sink", depths)
        dropped = [(sink, outbox.dropped) for sink, outbox in sinks]
        yield _family(Counter, "dropped", "Records that a slow sink skipped.", "sink", dropped)

    def _latency(self) -> Metric:
        latencies = self.worker.latencies
        bounds = [*map(str, latencies.BOUNDS), "+Inf"]
        return HistogramMetricFamily(
            "streamkf_latency_seconds",
            "From a message's arrival until its records are ready to send.",
            list(zip(bounds, itertools.accumulate(latencies.counts), strict=True)),
            latencies.total,
        )


def stream_gauges(streams: Iterable[Stream]) -> bytes:
    """In Prometheus's text format. Its client library would hold up the readings for 30 ms."""
    estimates = [s.estimate for s in itertools.islice(streams, MOST_STREAM_GAUGES) if s.estimate]
    names = [
        e.stream.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"") for e in estimates
    ]
    lines = []
    for gauge, text, values in (
        ("estimate", "A stream's estimate, in its own unit.", [e.mean for e in estimates]),
        ("estimate_sd", "The estimate's standard deviation.", [e.sd for e in estimates]),
    ):
        lines += f"# HELP streamkf_{gauge} {text}\n", f"# TYPE streamkf_{gauge} gauge\n"
        for name, value in zip(names, values, strict=True):
            number = repr(value) if math.isfinite(value) else floatToGoString(value)
            lines.append(f'streamkf_{gauge}{{stream="{name}"}} {number}\n')
    return "".join(lines).encode()


def _family(
    kind: type[Counter | Gauge],
    name: str,
    text: str,
    label: str,
    samples: Iterable[tuple[str, float]],
) -> Metric:
    family = kind(f"streamkf_{name}", text, labels=[label])
    for key, value in dict(samples).items():
        family.add_metric([key], float(value))
    return family
