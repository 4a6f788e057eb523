"""Telegraf's lines back again, with the estimates of their fields added.

Telegraf drops whatever is not written back, so every line goes out, understood or not.
"""

from collections import defaultdict, deque
from collections.abc import Sequence

from streamkf.plugins import Estimate
from streamkf.plugins._builtin import Echo, Record
from streamkf_adapters.payloads.influx import FIELD, LINE, unescape
from streamkf_adapters.sinks.encodings import as_line, fields_of

_ADDED = ("mean", "sd", "lower", "upper")


def annotate(records: Sequence[Record | Echo]) -> bytes:
    """Alerts, and estimates that belong to no line here, get lines of their own."""
    waiting: defaultdict[str, deque[Estimate]] = defaultdict(deque)
    for record in records:
        if isinstance(record, Estimate):
            waiting[record.stream].append(record)
    lines = [
        _with_estimates(record, waiting) if isinstance(record, Echo) else as_line(record)
        for record in records
        if not isinstance(record, Estimate)
    ]
    lines += [as_line(estimate) for rest in waiting.values() for estimate in rest]
    return b"".join(line + b"\n" for line in lines)


def _with_estimates(echo: Echo, waiting: defaultdict[str, deque[Estimate]]) -> bytes:
    line = echo.payload.decode(errors="surrogateescape")
    if not echo.streams or not (match := LINE.fullmatch(line)):
        return echo.payload
    streams, added = deque(echo.streams), ""
    for key, _ in FIELD.findall(match[3]):
        is_stream = streams and streams[0].endswith(f"/{unescape(key)}")
        if is_stream and (estimates := waiting.get(streams.popleft())):
            added += "," + fields_of(estimates.popleft(), _ADDED, f"{key}_")
    return (line[: match.end(3)] + added + line[match.end(3) :]).encode(errors="surrogateescape")
