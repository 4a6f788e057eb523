"""Sparkplug B. Data may carry only an alias, whose name, type and unit came with the birth."""

import functools
import re
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamkf.plugins import Context, Message, PayloadError, Reading
from streamkf.plugins._builtin import LARGEST_MESSAGE
from streamkf_adapters.payloads.collect import Collector, join
from streamkf_adapters.values.times import parse_time
from streamkf_adapters.values.units import LONGEST_UNIT

_TOPIC = re.compile(r"((?:.*/)?spBv1\.0/[^/]+)/[ND](BIRTH|DATA|DEATH|CMD)/([^/]+(?:/[^/]+)?)")
_NOT_MEASURED = re.compile("(?:Node Control|Device Control|Properties|Node Info|Device Info)/")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNKNOWN, _BOOLEAN = 0, 11  # Between them are the numbers.
# The parts of the specification's schema that are read: each field's name, number and type.
_SCHEMA = {
    "Payload": "timestamp 1 uint64, metrics 2 Metric[], uuid 4 string, body 5 bytes",
    "Metric": """name 1 string, alias 2 uint64, timestamp 3 uint64, datatype 4 uint32,
        is_null 7 bool, properties 9 Properties, int_value 10 uint32, long_value 11 uint64,
        float_value 12 float, double_value 13 double, boolean_value 14 bool,
        template_value 18 Template""",
    "Template": "metrics 2 Metric[], is_definition 5 bool",
    "Properties": "keys 1 string[], values 2 Property[]",
    "Property": "string_value 8 string",
}
_VALUES = ("int_value", "long_value", "float_value", "double_value", "boolean_value")


class SparkplugFormat:
    """The payload format of Sparkplug B's births and data."""

    rank = 5

    def read(self, message: Message, context: Context) -> list[Reading] | None:
        if "spBv1.0/" not in message.topic:
            return None
        topic = _TOPIC.fullmatch(message.topic)
        if topic is None or topic[2] not in ("BIRTH", "DATA"):
            context.note(message.topic, "a Sparkplug command, death or state")
            return []
        # Without the kind of message, so that a birth and its data are one stream.
        device, payload = f"{topic[1]}/{topic[3]}", _parse(message.payload)
        collector, key = Collector(context), f"sparkplug {device}"
        if topic[2] == "BIRTH":
            born: dict[str, list[Any]] = {}
            for path, metric in _flatten(payload.metrics, "", collector):
                born[path] = [path, metric.datatype, _unit(metric)]
                if metric.HasField("alias"):
                    born[f"#{metric.alias}"] = born[path]
            context.memory.set(key, born)
        known, unknown = context.memory.get(key) or {}, 0
        for path, metric in _flatten(payload.metrics, "", collector, known):
            if not path:
                unknown += 1
                continue
            _, datatype, unit = known.get(path) or (path, _UNKNOWN, _unit(metric))
            stamp = metric.timestamp or payload.timestamp
            time = parse_time(stamp / 1000, context, trusted=False)
            _collect(collector, device, path, metric, metric.datatype or datatype, time, unit)
        if unknown:
            detail = (
                f"{unknown} metrics on {message.topic[:200]!r} have only an alias, and their birth "
                "was not seen. Have the node send its birth again."
            )
            context.reject(PayloadError("no_birth", detail))
        return collector.readings


def _flatten(
    metrics: Any, parent: str, collector: Collector, known: dict[str, list[Any]] | None = None
) -> Iterator[tuple[str, Any]]:
    """Each with its path, which is empty if that is not known. A template is a folder."""
    for metric in metrics:
        collector.count()
        name = metric.name
        if type(name) is str and name:
            path = join(parent, name)
        else:
            path = (known or {}).get(f"#{metric.alias}", [""])[0]
        if not (path and metric.HasField("template_value")):
            yield path, metric
        elif not metric.template_value.is_definition:
            if known is None:
                yield path, metric
            yield from _flatten(metric.template_value.metrics, path, collector, known)


def _collect(
    collector: Collector,
    device: str,
    path: str,
    metric: Any,
    datatype: int,
    time: float | None,
    unit: str,
) -> None:
    name, context = join(device, path), collector.context
    if _NOT_MEASURED.match(path) and context.skips(name, "a Sparkplug control or property"):
        return
    field = next((field for field in _VALUES if metric.HasField(field)), None)
    if datatype > _BOOLEAN or not (field or metric.is_null):
        context.note(name, "not a number")
        return
    value = None if metric.is_null or not field else getattr(metric, field)
    if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):
        # It travels in an unsigned field, with or without its sign carried to that field's width.
        value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    elif value is not None and field == "float_value":
        value = float(str(np.float32(value)))  # 12.3, and not 12.300000190734863.
    collector.field(name, path.rpartition("/")[2], value, time, unit)


def _unit(metric: Any) -> str:
    pairs = zip(metric.properties.keys, metric.properties.values, strict=False)
    unit = next((value.string_value for key, value in pairs if key == "engUnit"), "")
    return unit[:LONGEST_UNIT] if type(unit) is str else ""


def _parse(data: bytes) -> Any:
    from google.protobuf.message import DecodeError

    try:
        payload = _payload_class().FromString(data)
        if payload.uuid == "SPBV1.0_COMPRESSED":  # By DEFLATE or GZIP, which its header tells.
            body = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(payload.body, LARGEST_MESSAGE)
            return _payload_class().FromString(body)
    except (DecodeError, zlib.error):
        raise PayloadError("bad_sparkplug", "is broken Sparkplug B. Send it whole.") from None
    return payload


@functools.cache
def _payload_class() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for name, number, kind in (field.split() for field in fields.split(",")):
            label = kinds.LABEL_REPEATED if kind.endswith("[]") else kinds.LABEL_OPTIONAL
            field = described.field.add(name=name, number=int(number), label=label)
            if (kind := kind.removesuffix("[]")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))
