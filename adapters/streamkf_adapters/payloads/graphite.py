"""Graphite's plain text: path;tag=value 24.6 1766300000"""

import re

from streamkf_adapters.payloads.collect import Collector, join, with_tags
from streamkf_adapters.payloads.lines import LineFormat
from streamkf_adapters.values.numbers import parse_number
from streamkf_adapters.values.times import is_time, parse_time

_LINE = re.compile(r"([^\s;,=]++)((?>;[^\s;=]++=[^\s;]++)*+)\s+(\S++)(?:\s+(-1|N|[0-9.]++))?")


class GraphiteFormat(LineFormat):
    """The payload format of Graphite's plain text."""

    rank, title, sign = 60, "a Graphite line", b" "

    def read_line(self, line: str, topic: str, collector: Collector) -> bool:
        if not (match := _LINE.fullmatch(line)) or (value := parse_number(match[3])) is None:
            return False
        context, path, stamp = collector.context, match[1], match[4]
        # Or any "Error 404" and any row of numbers would be a reading.
        is_sure = (
            "." in path if stamp is None else stamp in ("-1", "N") or "." in path or is_time(stamp)
        )
        if context.hints.format != "graphite" and not (is_sure and re.search(r"[^\W\d]", path)):
            return False
        pairs = (tag.partition("=")[::2] for tag in match[2].split(";")[1:])
        name = with_tags(join(topic, path), pairs, context)
        time = None if stamp == "-1" else parse_time(stamp, context, context.in_file)
        collector.field(name, path.rpartition(".")[2], value, time)
        return True
