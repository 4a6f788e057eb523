"""A Prometheus exporter's page. Its source reads it, as it may be larger than a message."""

import math
import re

from prometheus_client.parser import text_string_to_metric_families

from streamkf.plugins import Reading
from streamkf_adapters.prometheus import names

_COUNTER = re.compile(r'^[ \t]*#[ \t]+TYPE[ \t]+"?(.+?)"?[ \t]+counter[ \t\r]*$', re.MULTILINE)


def read_page(page: bytes, instance: str, time: float) -> list[Reading]:
    """`time` is that of the scrape. Raises ValueError."""
    text = page.decode(errors="replace")
    if text and not text.endswith("\n"):
        raise ValueError("its last line is cut short")
    try:
        return _readings(text, instance, time)
    except (ValueError, LookupError, OverflowError) as error:
        raise ValueError(f"{error!s:.80}" or "a line can't be read") from None


def _readings(text: str, instance: str, time: float) -> list[Reading]:
    readings = []
    # The parser adds "_total" to a counter that lacks it, and a Prometheus server does not.
    bare = {f"{name}_total": name for name in _COUNTER.findall(text) if not name.endswith("_total")}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            metric = bare.get(sample.name, sample.name) if family.type == "counter" else sample.name
            if names.is_skipped(metric, sample.labels):
                continue
            is_known = math.isfinite(value := float(sample.value))
            reading = Reading(
                names.stream_name(instance, metric, sample.labels),
                value if is_known else math.nan,
                time if sample.timestamp is None else float(sample.timestamp),
                if_known=not is_known,
                unit=names.unit_of(metric),
                is_counter=names.is_counter(metric, family.type),
            )
            readings.append(reading)
    return readings
