"""Whose reading an object is: the fields that name its device, judged by the object alone."""

from typing import Any

from streamkf_adapters.payloads.collect import join
from streamkf_adapters.values.fields import Field, Role, classify, tidy
from streamkf_adapters.values.numbers import parse_number

Object = dict[Any, Any]

_WRAPPERS = ("meta", "metadata", "header", "device", "tags")  # They may hold the time or the id.


def at(record: Object, path: str) -> Any:
    item: Any = record
    for key in [path] if path in record else path.split("/"):
        item = item.get(key) if type(item) is dict else None
    return item


def field_at(path: str) -> Field:
    return classify(path.rpartition("/")[2])


def with_wrappers(record: Object) -> list[tuple[str, Object]]:
    """The record and the objects in it that describe it, each with the start of its paths."""
    if record.keys().isdisjoint(_WRAPPERS):
        return [("", record)]
    inner = [(f"{key}/", record[key]) for key in _WRAPPERS if type(record.get(key)) is dict]
    return [("", record), *inner]


def identity_of(record: Object, listed: bool) -> tuple[str, ...]:
    """The fields that name the device, then its channel, and then what a lone value is of."""
    devices, kinds, channels = [], [], []
    for prefix, part in with_wrappers(record):
        for key, item in part.items():
            if type(key) is not str or not (type(item) is str or type(item) is int):
                continue
            if _could_name(field := classify(key), item):
                if field.device_rank is not None:
                    devices.append((bool(prefix), field.device_rank, prefix + key))
                if field.kind_rank is not None and not prefix:
                    kinds.append((field.kind_rank, key))
                if field.word in ("channel", "ch") and not prefix:
                    channels.append(key)
    paths = [min(devices)[2]] if devices else []
    if paths == ["stream"]:
        return ("stream",)
    kinds = [kind for kind in kinds if kind[1] not in paths]
    if kinds and ("value" in record or "Value" in record or (listed and not paths)):
        return (*paths, *channels, min(kinds)[1])
    return (*paths, *channels)


def _could_name(field: Field, item: Any) -> bool:
    """A field such as "sensor" may hold a name or a measurement, while an id is always a name."""
    if field.role is Role.ID:
        return type(item) is int or (type(item) is str and bool(item))
    return type(item) is str and bool(item) and parse_number(item) is None


def named(name: str, record: Object, paths: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """`name` with those fields' values added, unless it has them. Also the fields that it had."""
    topic, used = f"/{name}/", []
    for path in paths:
        item = at(record, path) if path else None
        if type(item) in (str, int, float):
            used.append(path)
            level = item if path == "stream" and type(item) is str else tidy(str(item))
            # A short number may be in the topic by chance.
            is_there = f"/{level}/" in topic and (len(used) == 1 or not level.isdigit())
            if not (is_there or topic.endswith(f":{level}/")):
                name = join(name, level)
    return name, tuple(used)
