"""InfluxDB line protocol: measurement,tag=value field=1.5,other=2i 1766300000000000000"""

import re
from typing import NamedTuple

from streamkf_adapters.payloads.collect import Collector, join, with_tags
from streamkf_adapters.payloads.lines import LineFormat
from streamkf_adapters.values.numbers import parse_number
from streamkf_adapters.values.times import parse_time

_KEY = r"(?>[^\\ ,=]++|\\.)++"
_VALUE = r'"(?>[^"\\]++|\\.)*+"|[^ ,"]++'
LINE = re.compile(
    rf"((?>[^\\ ,]++|\\.)++)((?>,{_KEY}={_KEY})*+) +"
    rf"({_KEY}=(?:{_VALUE})(?>,{_KEY}=(?:{_VALUE}))*+)(?: +(-?[0-9]{{1,19}}))?",
    re.DOTALL,
)
TAG, FIELD = re.compile(f",({_KEY})=({_KEY})"), re.compile(f"({_KEY})=({_VALUE})", re.DOTALL)
_ESCAPE = re.compile(r"\\([ ,=\\])")
_TRUTHS = dict.fromkeys("t T true True TRUE".split(), True)
_TRUTHS |= dict.fromkeys("f F false False FALSE".split(), False)


class Point(NamedTuple):
    """A parsed line of line protocol."""

    measurement: str
    tags: list[tuple[str, str]]
    fields: list[tuple[str, float | bool | str]]  # A string is kept in its quotes.
    timestamp: int | None


def parse_line(line: str) -> Point | None:
    if not (match := LINE.fullmatch(line)):
        return None
    fields = []
    for key, text in FIELD.findall(match[3]):
        value = text if text[0] == '"' else _TRUTHS.get(text)
        if value is None and (value := parse_number(re.sub(r"(?<=\d)[iu]$", "", text))) is None:
            return None
        fields.append((unescape(key), value))
    tags = [(unescape(key), unescape(value)) for key, value in TAG.findall(match[2])]
    return Point(unescape(match[1]), tags, fields, int(match[4]) if match[4] else None)


def unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


class InfluxFormat(LineFormat):
    """The payload format of InfluxDB's line protocol."""

    rank, title, sign = 50, "line protocol", b"="

    def read_line(self, line: str, topic: str, collector: Collector) -> bool:
        if (point := parse_line(line)) is None:
            return False
        context = collector.context
        name = with_tags(join(topic, point.measurement), point.tags, context)
        time = parse_time(point.timestamp, context, context.in_file)
        collector.point(name, point.fields, time)
        return True
