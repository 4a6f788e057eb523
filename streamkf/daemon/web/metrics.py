"""Prometheus metrics. The daemon keeps plain counts, and these are made from them when scraped."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from streamkf.daemon.status import Reporter, Status
from streamkf.engine.records import RECORD_STATUSES, Estimate
from streamkf.engine.silence import is_silent
from streamkf.monitor.kinds import KINDS
from streamkf.pipeline.latencies import Latencies

MOST_STREAM_GAUGES = 1000  # Each is three series, and Prometheus advises against many labels.
_STREAM_GAUGES = {
    "estimate": "A stream's estimate, in its own unit.",
    "estimate_sd": "The estimate's standard deviation.",
    "stale": "1 while the stream is silent, or its source is out of reach.",
    "forecast": "The reading that is expected so far ahead of the last one.",
    "forecast_lower": "The lower end of the forecast's 95% interval.",
    "forecast_upper": "The upper end of the forecast's 95% interval.",
    "time_to_limit_seconds": "Until the forecast reaches the stream's min or max.",
    "time_to_limit_earliest_seconds": "Until the near end of its interval does.",
    "time_to_limit_latest_seconds": "Until the far end of its interval does.",
}
_SPELLINGS = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}


@dataclass(eq=False)
class Metrics(Collector):
    """The collector of a process's own metrics."""

    reporter: Reporter

    def collect(self) -> Iterator[Metric]:
        status, rejected = self.reporter.status(), self.reporter.rejections.counts.items()
        yield _family(Counter, "rejected", "Messages or readings refused.", "reason", rejected)
        yield from _filtering(status)
        yield from _transport(status)
        yield _latency(status.latencies)
        sound = status.problem is None
        yield Gauge("streamkf_state_ok", "0 if the state can't be written or was damaged.", sound)


def _filtering(status: Status) -> Iterator[Metric]:
    statuses = [(name, status.statuses[name]) for name in RECORD_STATUSES]
    yield _family(Counter, "readings", "Readings filtered.", "status", statuses)
    yield Gauge("streamkf_streams", "Streams with a filter.", status.stream_count())
    fired = [(kind, status.raised[kind]) for kind in KINDS]
    yield _family(Counter, "alerts", "Alerts raised.", "kind", fired)
    routers = (pipeline.router for pipeline in status.pipelines)
    still_open = collections.Counter(kind for router in routers for kind in router.open.values())
    firing = [(kind, still_open[kind]) for kind in KINDS]
    yield _family(Gauge, "alerts_firing", "Alerts not yet resolved.", "kind", firing)


def _transport(status: Status) -> Iterator[Metric]:
    sources, again = status.sources.items(), status.redelivered.items()
    yield _family(Gauge, "source_up", "1 if listening or subscribed.", "source", sources)
    yield _family(Counter, "redelivered", "Messages that came twice.", "source", again)
    yield Gauge("streamkf_mailbox_messages", "Messages waiting to be filtered.", status.waiting)
    sinks = status.sinks.items()
    yield _family(Gauge, "sink_up", "1 if able to send.", "sink", [(n, s.up) for n, s in sinks])
    depths = [(name, sink.waiting) for name, sink in sinks]
    yield _family(Gauge, "outbox_records", "Records waiting to be sent.", "sink", depths)
    dropped = [(name, sink.dropped) for name, sink in sinks]
    yield _family(Counter, "dropped", "Records that a slow sink skipped.", "sink", dropped)


def _latency(latencies: Latencies) -> Metric:
    bounds = [*map(str, latencies.BOUNDS), "+Inf"]
    return HistogramMetricFamily(
        "streamkf_latency_seconds",
        "From a message's arrival until its records are ready to send.",
        list(zip(bounds, itertools.accumulate(latencies.counts), strict=True)),
        latencies.total,
    )


def stream_gauges(status: Status) -> bytes:
    """In Prometheus's text format. Its client library would hold up the readings for 30 ms."""
    samples: dict[str, list[str]] = {gauge: [] for gauge in _STREAM_GAUGES}
    outages = {o: each for p in status.pipelines for o, each in p.engine.silence.outages.items()}
    for stream in status.streams(0, MOST_STREAM_GAUGES):
        if (estimate := stream.estimate) is None:
            continue
        name = estimate.stream.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
        is_stale = is_silent(stream, outages)
        samples["stale"].append(f'streamkf_stale{{stream="{name}"}} {is_stale:d}\n')
        for gauge, label, value in _figures_of(estimate):
            number = repr(value) if math.isfinite(value) else _SPELLINGS[repr(value)]
            samples[gauge].append(f'streamkf_{gauge}{{stream="{name}"{label}}} {number}\n')
    lines: list[str] = []
    for gauge, meaning in _STREAM_GAUGES.items():
        lines += f"# HELP streamkf_{gauge} {meaning}\n", f"# TYPE streamkf_{gauge} gauge\n"
        lines += samples[gauge]
    return "".join(lines).encode()


def _figures_of(estimate: Estimate) -> Iterator[tuple[str, str, float]]:
    """Each one's gauge, its further label and its value."""
    yield "estimate", "", estimate.mean
    yield "estimate_sd", "", estimate.sd
    for ahead, forecast in (estimate.forecasts or {}).items():
        label = f',ahead="{ahead}"'
        yield "forecast", label, forecast.mean
        yield "forecast_lower", label, forecast.lower
        yield "forecast_upper", label, forecast.upper
    if left := estimate.time_to_limit:
        yield "time_to_limit_seconds", "", left.seconds
        yield "time_to_limit_earliest_seconds", "", left.earliest
        yield "time_to_limit_latest_seconds", "", left.latest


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
