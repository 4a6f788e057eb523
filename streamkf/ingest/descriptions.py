"""What other messages have said of a topic's fields, and which stream each field has become."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from streamkf.engine.engine import LONGEST_NAME
from streamkf.engine.records import Reading
from streamkf.ingest.context import Memory
from streamkf.ingest.message import Message

_MOST_FIELDS = 500  # Of one topic. An inverter or a heat pump has a few hundred.
_MOST_SHAPES = 8  # Ways of placing + in a topic. Each is one more look-up for every message.
_NAMELESS = ("", "value", "Value")  # The stream of such a field has its topic's name.
_SHAPES = "described shapes"  # The key of the places of + in each shape.

Fields = dict[str, list[str]]  # Descriptions as they are stored, with the unit first.


class Description(NamedTuple):
    """What is said of one field. Any part may be empty. It is stored by position."""

    unit: str = ""
    device_class: str = ""
    state_class: str = ""
    name: str = ""
    device_id: str = ""
    device_name: str = ""


class Descriptions:
    """The descriptions in a memory. It has each topic's fields, and each stream's field."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def add(self, topic: str, path: str, description: Description) -> None:
        """The topic may have + for a level. The path has / between its keys, or is empty."""
        fields = self._fields(topic)
        is_full = len(fields) >= _MOST_FIELDS and path not in fields
        # Several entities may show one field, and the one with a unit knows it best.
        is_worse = path in fields and Description(*fields[path]).unit and not description.unit
        if is_full or is_worse or len(_usual_name(topic, path)) > LONGEST_NAME:
            return
        self._memory.set(f"described topic {topic}", fields | {path: list(description)})
        shape = [place for place, level in enumerate(topic.split("/")) if level == "+"]
        shapes = self._memory.get(_SHAPES) or []
        if not shape:
            self._link(_usual_name(topic, path), topic, path)
        elif shape not in shapes and len(shapes) < _MOST_SHAPES:
            self._memory.set(_SHAPES, [*shapes, shape])

    def of(self, stream: str) -> Description | None:
        stored = self._stored(stream)
        return Description(*stored) if stored else None

    def give_units(self, message: Message, readings: Sequence[Reading]) -> None:
        """To those of a message's readings that state none themselves."""
        if (topic := self._described_as(message.topic)) is None:
            return
        known = {reading.stream: self._stored(reading.stream) for reading in readings}
        if not all(known.values()):
            known |= self._find(known, topic, message, readings)
        for reading in readings:
            # A missing reading can't state a unit, and must not differ from those that do.
            if (stored := known[reading.stream]) and not (
                reading.unit or math.isnan(reading.value)
            ):
                reading.unit = stored[0]

    def _described_as(self, topic: str) -> str | None:
        """The topic, or the form of it with + under which it was described."""
        if self._fields(topic):
            return topic
        for shape in self._memory.get(_SHAPES) or ():
            levels = enumerate(topic.split("/"))
            pattern = "/".join(["+" if place in shape else level for place, level in levels])
            if self._fields(pattern):
                return pattern
        return None

    def _find(
        self, known: Mapping[str, object], topic: str, message: Message, readings: Sequence[Reading]
    ) -> Fields:
        """Link the streams that were not foreseen, as their topic had a + or their name an id."""
        endings = {_last(name) for name, stored in known.items() if not stored}
        found, document = {}, None
        for path, stored in self._fields(topic).items():
            if path not in _NAMELESS and _last(path) not in endings:
                continue
            if (name := _usual_name(message.topic, path)) not in known:
                self._memory.note_doubt()
                document = _decoded(message.payload) if document is None else document
                name = _only_stream_with_value_at(path, document, readings)
            if name and not known[name]:
                self._link(name, topic, path)
                found[name] = stored
        return found

    def _stored(self, stream: str) -> list[str] | None:
        link = self._memory.get(f"described stream {stream}")
        return self._fields(link[0]).get(link[1]) if link else None

    def _fields(self, topic: str) -> Fields:
        return self._memory.get(f"described topic {topic}") or {}

    def _link(self, stream: str, topic: str, path: str) -> None:
        self._memory.set(f"described stream {stream}", [topic, path])


def _usual_name(topic: str, path: str) -> str:
    return topic if path in _NAMELESS else f"{topic}/{path}"


def _last(path: str) -> str:
    return path.rpartition("/")[2]


def _decoded(payload: bytes) -> Any:
    try:
        return msgspec.json.decode(payload)
    except (ValueError, RecursionError):
        return {}


def _only_stream_with_value_at(path: str, item: Any, readings: Sequence[Reading]) -> str:
    """Empty if there are several, and then a later message will tell them apart."""
    try:
        for key in path.split("/"):
            item = item[int(key) if type(item) is list else key]
        value = float(item)
    except (ValueError, LookupError, TypeError, OverflowError):
        return ""
    streams = [
        each.stream
        for each in readings
        if each.value == value and (path in _NAMELESS or _last(each.stream) == _last(path))
    ]
    return streams[0] if len(streams) == 1 else ""
