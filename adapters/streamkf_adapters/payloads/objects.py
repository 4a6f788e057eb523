"""The readings in a decoded object, be it JSON or MessagePack."""

import math
from typing import Any

from streamkf.daemon.plugins import Message
from streamkf.engine.engine import LONGEST_NAME
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf_adapters.payloads.fields import Role, identity_rank, role_of
from streamkf_adapters.payloads.values import parse_number, parse_time

UNNAMED = "value"  # The stream of a bare number on a socket.
MOST_LEVELS = 32
MOST_FIELDS = 20_000
TOO_DEEP = f"is nested more than {MOST_LEVELS} levels deep. Flatten it."
TOO_MANY = f"has over {MOST_FIELDS:,} fields. Split it."
_PLAIN_KEYS = frozenset(["stream", "value", "time"])


def readings_in(document: Any, message: Message) -> list[Reading]:
    if type(document) is dict and _is_plain(document) and not message.topic:
        time = document.get("time")
        return [Reading(document["stream"], document["value"], time)]
    walk = _Walk(in_file=message.arrival is None)
    if type(document) is list and all(type(item) is dict for item in document):
        for record in document:
            walk.record(record, message.topic)
    elif type(document) is dict:
        walk.record(document, message.topic)
    else:
        walk.visit(document, message.topic or UNNAMED, None, depth=0)
    return walk.readings


def _is_plain(document: dict[Any, Any]) -> bool:
    """The commonest message on a socket, which needs no search."""
    time = document.get("time", 0.0)
    return (
        document.keys() <= _PLAIN_KEYS
        and type(document.get("stream")) is str
        and type(document.get("value")) is float
        and type(time) is float
        and abs(time) < 1e11
    )


class _Walk:
    def __init__(self, in_file: bool) -> None:
        self.readings: list[Reading] = []
        self._in_file = in_file
        self._fields = 0

    def record(self, record: dict[Any, Any], topic: str) -> None:
        if record.get("type") in ("estimate", "alert") and "stream" in record:
            raise PayloadError("own_output", "is streamkf's own output, which is never filtered.")
        identity_key, name = _identify(record, topic)
        time = None
        if "value" in record:
            if record.get("time") is not None:
                time = parse_time(record["time"], trusted=True)
                if time is None:
                    detail = "has a time that can't be read. Give epoch seconds or ISO 8601."
                    raise PayloadError("bad_time", detail)
            time = self._time_in(record, None) if time is None else time
            if not isinstance(record["value"], dict | list):
                self.visit(record["value"], name or UNNAMED, time, depth=0)
                record = {key: item for key, item in record.items() if key != "value"}
        else:
            time = self._time_in(record, None)
        self._visit_fields(record, name, time, depth=0, skipped=identity_key)

    def visit(self, item: Any, name: str, time: float | None, depth: int) -> None:
        self._fields += 1
        if self._fields > MOST_FIELDS:
            raise PayloadError("too_many_fields", TOO_MANY)
        if depth > MOST_LEVELS:
            raise PayloadError("too_deep", TOO_DEEP)
        if type(item) is dict:
            self._visit_fields(item, name, self._time_in(item, time), depth)
        elif type(item) is list:
            for index, element in enumerate(item):
                self.visit(element, f"{name}/{index}", time, depth + 1)
        elif (value := _number(item)) is not None:
            if_known = depth > 0 and value != value and type(item) is not float
            self.readings.append(Reading(name, value, time, if_known=if_known))

    def _visit_fields(
        self, fields: dict[Any, Any], name: str, time: float | None, depth: int, skipped: Any = None
    ) -> None:
        for key, item in fields.items():
            role = role_of(label := _label(key))
            if role is Role.MAYBE_TIME and parse_time(item, trusted=False) is None:
                role = Role.MEASUREMENT
            if (role is Role.MEASUREMENT or type(item) is dict) and key != skipped:
                # The engine refuses a longer name, and without a cut its copies could fill memory.
                self.visit(
                    item,
                    (f"{name}/{label}" if name else label)[: LONGEST_NAME + 1],
                    time,
                    depth + 1,
                )

    def _time_in(self, fields: dict[Any, Any], inherited: float | None) -> float | None:
        fallback = inherited
        for key, item in fields.items():
            role = role_of(_label(key))
            if role is Role.TIME:
                if (time := parse_time(item, trusted=self._in_file)) is not None:
                    return time
            elif fallback is None and key in ("t", "received_at", "created_at", "last_seen"):
                fallback = parse_time(item, trusted=False)
        return fallback


def _label(key: Any) -> str:
    return key.decode(errors="replace") if type(key) is bytes else str(key)


def _number(item: Any) -> float | None:
    if type(item) is float:
        return item
    if type(item) is int:
        return float(item) if abs(item) < 1e308 else math.nan
    if type(item) is str:
        return parse_number(item)
    return math.nan if item is None else None


def _identify(record: dict[Any, Any], topic: str) -> tuple[Any, str]:
    """The field that names the device, and the topic with that name added unless it has it."""
    found = [
        (rank, key)
        for key, item in record.items()
        if type(key) is str and (rank := identity_rank(key)) is not None and _names(key, item)
    ]
    if not found:
        return None, topic
    key = min(found)[1]
    identity = str(record[key])
    if f"/{identity}/" in f"/{topic}/" or topic.endswith(f":{identity}"):
        return key, topic
    return key, (f"{topic}/{identity}" if topic else identity)[: LONGEST_NAME + 1]


def _names(key: str, item: Any) -> bool:
    """A field such as "sensor" may hold a name or a measurement, while an id is always a name."""
    if role_of(key) is Role.BOOKKEEPING:
        return type(item) is int or (type(item) is str and bool(item))
    return type(item) is str and bool(item) and parse_number(item) is None
