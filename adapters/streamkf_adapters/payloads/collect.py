"""What every format does with a named value: skip it with a reason, or make it a reading."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from streamkf.plugins import Context, PayloadError, Reading
from streamkf.plugins._builtin import LONGEST_NAME
from streamkf_adapters.payloads import own_output
from streamkf_adapters.values.fields import LONGEST_LABEL, Role, classify
from streamkf_adapters.values.numbers import parse_quantity
from streamkf_adapters.values.times import is_time
from streamkf_adapters.values.units import LONGEST_UNIT, unit_in_name

UNNAMED = "value"  # The stream of a bare number on a socket.
MOST_LEVELS = 32  # Deeper than devices nest, and well within Python's limit on recursion.
MOST_FIELDS = 20_000  # Room for a gateway's batch, and a bound on the time that one message takes.
_ID_DIGITS, _PADDED_ID_DIGITS = 12, 5  # More than a sensor resolves, or than a padded reading has.
TOO_DEEP = f"is nested more than {MOST_LEVELS} levels deep. Flatten it."
TOO_MANY = f"has over {MOST_FIELDS:,} fields. Split it."
TRUTHS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_NEAR_SECONDS = 86400  # An epoch this close to now is taken as a time. It allows for any zone.


def join(name: str, level: str) -> str:
    # The engine refuses a longer name, and without a cut its copies could fill memory.
    return (f"{name}/{level}" if name and level else name or level)[: LONGEST_NAME + 1]


def with_tags(name: str, tags: Iterable[tuple[str, object]], context: Context) -> str:
    """Each tag is a level, in the order of their keys. The setting `identity` may choose some."""
    kept = context.hints.identity
    levels = (f"{key}={value}" for key, value in tags if kept is None or key in kept)
    return join(name, "/".join(sorted(levels)))


def is_near(number: float, now: float | None) -> bool:
    """Whether it is an epoch of about that time, in any unit."""
    return any(abs(number / 10**digits - (now or 0.0)) < _NEAR_SECONDS for digits in (0, 3, 6, 9))


def no_measurement(topic: str) -> PayloadError:
    return PayloadError("no_number", "has no measurement. Send one as a number.", bool(topic))


class Collector:
    """The readings of one message, gathered field by field."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.readings: list[Reading] = []
        self.has_own_output = False  # Some of the message was left out as streamkf's own.
        self._fields = 0

    def finish(self, topic: str) -> list[Reading]:
        if self.has_own_output and not self.readings:
            raise own_output.refusal(topic)
        return self.readings

    def point(self, name: str, fields: Sequence[tuple[str, Any]], time: float | None) -> None:
        """The fields of one of Telegraf's metrics, in line protocol or JSON."""
        has_status = any(key.endswith("_status") for key, _ in fields)
        added = own_output.added_fields(dict(fields)) if has_status else ()
        for key, item in fields:
            if key in added:
                self.context.note(join(name, key), own_output.WHY)
            else:
                self.field(join(name, key), key, item, time)

    def count(self) -> None:
        self._fields += 1
        if self._fields > MOST_FIELDS:
            raise PayloadError("too_many_fields", TOO_MANY)

    def allow(self, fields: int) -> None:
        """So many more fields. A file's one document may hold a year, and holds up no other."""
        if self.context.in_file:
            self._fields -= fields

    def field(self, name: str, label: str, item: Any, time: float | None, unit: str = "") -> None:
        """`label` is the end of `name` that says what the field is."""
        role = classify(label).role
        if role is Role.MAYBE_TIME and not is_time(item):
            role = Role.MEASUREMENT
        elif not role and type(item) in (int, float) and 1e9 < item < 1e20:
            # Whatever its name, a number that is today's epoch is one.
            role = Role.MAYBE_TIME if is_near(item, time or self.context.near) else role
        if role and self.context.skips(name, role):
            self.count()
        else:
            self.value(name, item, time, unit or unit_in_name(label[:LONGEST_LABEL]), is_field=True)

    def value(
        self, name: str, item: Any, time: float | None, unit: str = "", is_field: bool = False
    ) -> None:
        self.count()
        kind, context = type(item), self.context
        if kind is float:
            value = item
        elif kind is int:
            value = float(item) if abs(item) < 1e308 else math.nan
        elif item is None:
            value = math.nan
        elif kind is bool or (kind is str and item.lower() in TRUTHS):
            if context.skips(name, "true or false"):
                return
            value = TRUTHS[str(item).lower()]
        elif kind is str and (quantity := parse_quantity(item, context.hints.decimal)):
            if _is_id(item) and context.skips(name, Role.ID):
                return
            value, unit = quantity[0], quantity[1] or unit
        else:
            context.note(name, Role.TIME if is_time(item) else "text")
            return
        if_known = is_field and kind is not float and math.isnan(value)
        unit = unit and storable(unit[:LONGEST_UNIT])
        self.readings.append(Reading(name, value, time, False, if_known, unit))


def storable(text: str) -> str:
    """Text that can be stored and sent. Broken JSON may have half of a surrogate pair."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _is_id(text: str) -> bool:
    """Digits in quotes that are too many, or that start with a zero."""
    return text.isdigit() and (len(text) >= (_PADDED_ID_DIGITS if text[0] == "0" else _ID_DIGITS))
