"""The readings in an object or an array: whose they are, when they were made, and their names."""

import dataclasses
from datetime import timedelta, timezone
from typing import Any

from streamkf.plugins import Context, PayloadError
from streamkf_adapters.payloads.collect import MOST_LEVELS, TOO_DEEP, UNNAMED, Collector, join
from streamkf_adapters.payloads.columns import (
    as_rows,
    identity_of_rows,
    is_keyed_by_time,
    time_column,
)
from streamkf_adapters.payloads.devices import PROFILES, DeviceProfile
from streamkf_adapters.payloads.identity import Object, at, identity_of, named, with_wrappers
from streamkf_adapters.payloads.labels import with_labels
from streamkf_adapters.payloads.message_ids import without_message_id
from streamkf_adapters.payloads.own_output import is_own_record
from streamkf_adapters.values.fields import Role, classify
from streamkf_adapters.values.times import is_time, parse_time
from streamkf_adapters.values.units import LONGEST_UNIT

_PLAIN = DeviceProfile("", frozenset())
_MARKS = frozenset().union(*(profile.marks for profile in PROFILES))
OTHER_TIMES = frozenset(
    """t dt when receivedat createdat measuredat recordedat observedat sampletime measurementtime
    eventtime lastseen lastupdated lastchanged updatedat""".split()
)
_UNITS = ("unit", "units", "uom", "unit_of_measurement")
_DAY_SECONDS = 86400


class Walk(Collector):
    """A collector that goes through nested objects and arrays, and names each value by its path."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._profile, self._top = _PLAIN, Object()

    def document(self, document: Any, topic: str) -> None:
        if type(document) is dict:
            self._message(document, topic)
        elif type(document) is list and all(type(item) is dict for item in document):
            for record in document:
                self._message(record, topic, listed=True)
        else:
            self._visit(document, topic or UNNAMED, None, None, 0)

    def _message(self, record: Object, topic: str, listed: bool = False) -> None:
        if is_own_record(record):
            self.has_own_output = True
            return
        context, hints = self.context, self.context.hints
        profile = _profile_of(record, hints.format)
        self._top, self._profile = record, profile
        context.found = profile.name or context.found
        time = self._time_of(record)
        name, used = self._whose(record, topic, time, listed)
        if profile.readings == ("",) or hints.take:
            self._record(record, name, time, used, 0)
            return
        for key in record.keys() - {path.partition("/")[0] for path in profile.readings}:
            context.note(join(name, _label(key)), f"{profile.name}'s own bookkeeping")
        for path in profile.readings:
            item = at(record, path)
            if type(item) is dict:
                self._fields_of(item, name, time, (), 0)
            elif item is not None:
                whole = name if path == "state" else join(name, path)
                self.value(whole, item, time, self._unit(path), is_field=True)

    def _whose(
        self, record: Object, topic: str, time: float | None, listed: bool
    ) -> tuple[str, tuple[str, ...]]:
        """The start of its streams' names, and the fields that were used up for it."""
        context = self.context
        if context.hints.identity is not None:
            return named(topic, record, context.hints.identity)
        paths = identity_of(record, listed)
        if self._profile is not _PLAIN:
            return named(topic, record, tuple(dict.fromkeys([*self._profile.identity, *paths])))
        if not listed:
            paths = without_message_id(record, paths, topic, time, context)
        name, used = named(topic, record, paths)
        return with_labels(name, record, used, context)

    def _record(
        self, record: Object, name: str, time: float | None, used: tuple[str, ...], depth: int
    ) -> None:
        """Its "value" is the stream of its own name."""
        key = next((key for key in ("value", "Value") if key in record), None)
        if key and not isinstance(record[key], dict | list):
            self.value(name or UNNAMED, record[key], time, _unit_beside(record))
            used = (*used, key)
        self._fields_of(record, name, time, used, depth)

    def _fields_of(
        self, fields: Object, name: str, time: float | None, used: tuple[str, ...], depth: int
    ) -> None:
        chosen = self.context.hints.time
        if list in map(type, fields.values()) and (axis := time_column(fields, chosen)):
            fields = self._columns(fields, axis, name, time, depth)
        for key, item in fields.items():
            if key in used:
                self.count()
                continue
            label = _label(key)
            path = join(name, label)
            if chosen and f"/{path}".endswith(f"/{chosen}"):
                continue
            if key in self._profile.leave and self.context.skips(
                path, "the device's own bookkeeping"
            ):
                self.count()
            elif type(item) is dict or type(item) is list:
                self._visit(item, path, label, time, depth + 1)
            else:
                unit = _unit_beside(fields) if key == "value" else self._unit(label)
                self.field(path, label, item, time, unit)

    def _columns(
        self, fields: Object, axis: str, name: str, time: float | None, depth: int
    ) -> Object:
        """Read the arrays that are timed by `axis`, row by row. Returns the other fields."""
        rows, rest = as_rows(fields, len(fields[axis]))
        self.context.note(join(name, axis), Role.TIME)
        if (paths := self.context.hints.identity) is None:
            paths = identity_of_rows(rows, axis)
        start = len(self.readings)
        for row in rows:
            if (given := row.pop(axis)) is not None:
                self.allow(len(row))
                whose, used = named(name, row, paths)
                own = self._stamp(given)
                self._record(row, whose, time if own is None else own, used, depth)
        # As in {"hourly": {"temp": [...]}, "hourly_units": {"temp": "°C"}}.
        units = rest.get("units") or self._top.get(f"{name.rpartition('/')[2]}_units")
        if type(units) is dict:
            for reading in self.readings[start:]:
                if type(unit := units.get(reading.stream.rpartition("/")[2])) is str:
                    reading.unit = unit[:LONGEST_UNIT]
        return rest

    def _stamp(self, given: object) -> float | None:
        """A time in a column or a key, which is in the zone that the message states, if any."""
        context, offset = self.context, self._top.get("utc_offset_seconds")
        if type(offset) is int and abs(offset) < _DAY_SECONDS and not context.hints.zone:
            hints = dataclasses.replace(context.hints, zone=timezone(timedelta(seconds=offset)))
            context = dataclasses.replace(context, hints=hints)
        return parse_time(given, context, context.in_file or bool(context.hints.time))

    def _visit(
        self, item: Any, name: str, label: str | None, time: float | None, depth: int
    ) -> None:
        self.count()
        if depth > MOST_LEVELS:
            raise PayloadError("too_deep", TOO_DEEP)
        if type(item) is dict and is_own_record(item):  # A bridge has wrapped it.
            self.has_own_output = True
        elif type(item) is dict and is_keyed_by_time(item):
            for key, cell in item.items():
                self.allow(2)
                own = self._stamp(key)
                self._visit(cell, name, label, time if own is None else own, depth + 1)
        elif type(item) is dict:
            # Among the units of other fields, "time" says how times are written.
            own = None if name.endswith("units") else self._own_time(item)
            self._fields_of(item, name, time if own is None else own, (), depth)
        elif type(item) is list:
            for index, element in enumerate(item):
                self._element(element, name, index, label, time, depth + 1)
        elif label is None:
            self.value(name, item, time)
        else:
            self.field(name, label, item, time)

    def _element(
        self, item: Any, name: str, index: int, label: str | None, time: float | None, depth: int
    ) -> None:
        """One with a name or a time of its own is a record. Any other is a channel."""
        if depth <= MOST_LEVELS and type(item) is dict and not is_own_record(item):
            paths, own = self.context.hints.identity, self._own_time(item)
            whose, used = named(name, item, identity_of(item, True) if paths is None else paths)
            if used or own is not None:
                self.count()
                return self._record(item, whose, time if own is None else own, used, depth)
        is_pair = (
            type(item) is list and len(item) == 2 and is_time(item[0]) and not is_time(item[1])
        )
        if is_pair and (own := parse_time(item[0], self.context, self.context.in_file)) is not None:
            return self._visit(item[1], name, label, own, depth)
        return self._visit(item, join(name, str(index)), label, time, depth)

    def _unit(self, label: str) -> str:
        path = self._profile.units.get(label)
        unit = at(self._top, path) if path else None
        if type(unit) is str:
            return f"°{unit}" if unit in ("C", "F") else unit
        return ""

    def _time_of(self, record: Object) -> float | None:
        context, chosen = self.context, self.context.hints.time
        if chosen == "none":
            return None
        beside_value = record.get("time") if "value" in record else None
        given = at(record, chosen) if chosen else beside_value
        if given is not None and type(given) is not list:
            return self._believed(given)
        for path in () if chosen else self._profile.time:
            if (time := parse_time(at(record, path), context, context.in_file)) is not None:
                return time
        times = (self._own_time(part) for _, part in with_wrappers(record))
        return next((time for time in times if time is not None), None)

    def _own_time(self, fields: Object) -> float | None:
        context, best, clock = self.context, None, None
        if context.hints.time:
            given = fields.get(context.hints.time) if context.hints.time != "none" else None
            return None if given is None or type(given) is list else self._believed(given)
        for key, item in fields.items():
            word, role, _, _ = classify(_label(key))
            if role is Role.TIME and type(item) is str and item[1:3].count(":") == 1:
                clock = item  # A time of day, for the date that stands beside it.
            elif role is Role.TIME and item is not None:
                if best is None or word not in ("date", "datum"):
                    best = item if best is None or is_time(item) else best
            elif word in OTHER_TIMES and best is None and is_time(item):
                best = item
        if best is None or isinstance(best, dict | list):
            return None
        if clock and type(best) is str and len(best) <= 11:
            best = f"{best} {clock}"
        return self._believed(best) if context.in_file else parse_time(best, context, False)

    def _believed(self, given: object) -> float:
        if (time := parse_time(given, self.context, trusted=True)) is None:
            detail = "has a time that can't be read. Give epoch seconds or ISO 8601, or set dates."
            raise PayloadError("bad_time", detail)
        return time


def _profile_of(record: Object, chosen: str) -> DeviceProfile:
    if (
        "value" in record
        or chosen in ("json", "msgpack")
        or (not chosen and _MARKS.isdisjoint(record))
    ):
        return _PLAIN
    makes = [profile for profile in PROFILES if profile.name == chosen] if chosen else PROFILES
    found = next((profile for profile in makes if profile.marks <= record.keys()), None)
    return found or (makes[-1] if chosen and makes else _PLAIN)


def _label(key: Any) -> str:
    if type(key) is str:
        return key
    return key.decode(errors="replace") if type(key) is bytes else str(key)


def _unit_beside(record: Object) -> str:
    return next((record[key] for key in _UNITS if type(record.get(key)) is str), "")
