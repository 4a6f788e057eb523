"""StatsD gauges: tank.litres:412|g, where a signed number changes the last one."""

import re

from streamkf_adapters.payloads.collect import Collector, join, with_tags
from streamkf_adapters.payloads.lines import LineFormat
from streamkf_adapters.values.numbers import parse_number
from streamkf_adapters.values.times import parse_time

# Telegraf's tags follow the name, and DogStatsD's the type.
_LINE = re.compile(
    r"([^:|,]++)((?>,[^:|,=]++=[^:|,]++)*+):([^|]++)\|(g|c|ms|h|d|s|m)((?>\|[^|]++)*+)"
)


class StatsdFormat(LineFormat):
    """The payload format of StatsD, with Telegraf's or DogStatsD's tags."""

    rank, title, sign = 40, "a StatsD line", b"|"

    def read_line(self, line: str, topic: str, collector: Collector) -> bool:
        if not (match := _LINE.fullmatch(line)):
            return False
        context, time = collector.context, None
        tags = [tag.partition("=")[::2] for tag in match[2].split(",")[1:]]
        for part in match[5].split("|"):
            if part.startswith("#"):
                tags += [tag.partition(":")[::2] for tag in part[1:].split(",")]
            elif part.startswith("T"):
                time = parse_time(part[1:], context, context.in_file)
        name = with_tags(join(topic, match[1]), tags, context)
        if match[4] != "g" and context.skips(name, "a StatsD counter, timer or set, not a gauge"):
            return True
        if (value := parse_number(match[3])) is None:
            return False
        if match[4] == "g" and abs(value) < float("inf"):
            is_dogstatsd = "|#" in match[5] or "|T" in match[5]  # Its gauges are all absolute.
            if match[3][0] in "+-" and not is_dogstatsd:
                value += context.memory.get(f"statsd {name}") or 0.0
            context.memory.set(f"statsd {name}", value)
        collector.value(name, value, time)
        return True
