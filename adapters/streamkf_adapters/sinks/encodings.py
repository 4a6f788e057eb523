"""Records as bytes, in the format that a sink's URL asks for."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from streamkf.plugins import Address, Alert, ConfigError, Estimate
from streamkf.plugins._builtin import FIGURES, Record, foreseen_figures, json_each, json_lines

_LINE_FIELDS = (*FIGURES, "noise")
_ALERT_TEXTS = ("id", "state", "message", "severity", "unit", "ending")
_ALERT_FIGURES = (
    "reminder",
    "since",
    "value",
    "reference",
    "usual_low",
    "usual_high",
    "seconds",
    "usual_seconds",
)
_LARGEST_SECONDS = 9e9  # Line protocol's nanoseconds must fit in 64 bits.


class Encoding(NamedTuple):
    """An output format's encoders, for one record and for several."""

    one: Callable[[Record], bytes]
    many: Callable[[Sequence[Record]], bytes]  # One after another, as a stream carries them.
    each: Callable[[Sequence[Record]], list[bytes]]


def encoding_of(address: Address) -> Encoding:
    if (name := dict(address.options).get("format", "json")) not in _ENCODINGS:
        raise ConfigError(f"{address} has format={name}. Use one of: {', '.join(_ENCODINGS)}.")
    return _ENCODINGS[name]


def as_line(record: Record) -> bytes:
    """Line protocol has no NaN, so what is not known is left out."""
    series = f"stream={_tag(record.stream)}"
    if isinstance(record, Alert):
        line = f"streamkf_alert,kind={record.kind},{series} {_alert_fields(record)}"
    else:
        unit = f",unit={_tag(record.unit)}" if record.unit else ""
        line = f"streamkf,{series}{unit} {fields_of(record, _LINE_FIELDS)}"
    in_range = record.time is not None and abs(record.time) < _LARGEST_SECONDS
    return (f"{line} {round((record.time or 0) * 1e6)}000" if in_range else line).encode()


def fields_of(estimate: Estimate, names: Sequence[str], prefix: str = "") -> str:
    figures = {name: getattr(estimate, name) for name in names} | foreseen_figures(estimate)
    known = "".join(
        f"{prefix}{name}={number!r}," for name, number in figures.items() if math.isfinite(number)
    )
    return f'{known}{prefix}status="{estimate.status}"'


def _alert_fields(alert: Alert) -> str:
    """A figure is always a float, since InfluxDB refuses a field that changes its type."""
    fields = [f"{name}={_string(text)}" for name in _ALERT_TEXTS if (text := getattr(alert, name))]
    for name in _ALERT_FIGURES:
        if (number := getattr(alert, name)) is not None and math.isfinite(number):
            fields.append(f"{name}={float(number)!r}")
    return ",".join(fields)


def _tag(text: str) -> str:
    """It can hold no line break, and parsers disagree about a backslash."""
    return re.sub("([ ,=])", r"\\\1", re.sub(r"[\0-\x1f\\]", "_", text))


def _string(text: str) -> str:
    return '"{}"'.format(re.sub(r'(["\\])', r"\\\1", re.sub(r"[\0-\x1f]", " ", text)))


def _packed(record: Record) -> bytes:
    """With nil where JSON has null."""
    return msgspec.msgpack.encode(_with_nil(msgspec.to_builtins(record)))


def _with_nil(item: object) -> object:
    if isinstance(item, dict):
        return {name: _with_nil(each) for name, each in item.items()}
    return None if type(item) is float and not math.isfinite(item) else item


def _one_by_one(encode: Callable[[Record], bytes], end: bytes) -> Encoding:
    return Encoding(
        encode,
        lambda records: b"".join(encode(record) + end for record in records),
        lambda records: list(map(encode, records)),
    )


_ENCODINGS = {
    "json": Encoding(msgspec.json.Encoder().encode, json_lines, json_each),
    "influx": _one_by_one(as_line, b"\n"),
    "msgpack": _one_by_one(_packed, b""),
}
