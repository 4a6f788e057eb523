"""An "id" that counts a device's messages, which only a run of them tells from one that names it.

The memory changes for the first few messages, and once more with a verdict that is final.
"""

import logging
import math
import re
from typing import Any

from streamkf.plugins import Context
from streamkf.plugins._builtin import Memory
from streamkf_adapters.payloads.collect import join, storable
from streamkf_adapters.payloads.identity import Object, at, field_at, identity_of

log = logging.getLogger(__name__)

_COUNTING = 8  # Ids that count up, beside a steady one. A small gateway has fewer sensors.
_SURELY_COUNTING = 16  # For good, and with no steady id too, once they have taken `_SURE_SECONDS`.
_SURE_SECONDS = 3600  # Within this time, most gateways have been round their sensors.
_LARGEST_STEP = 16  # Messages may be lost, or several devices may share the count.
_LONGEST_COUNT = 18  # Digits. More would not fit in the 64 bits in which it is stored.
_UUID = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)
_COUNTS, _NAMES = "counts", "names"  # The final verdicts.


def without_message_id(
    record: Object, paths: tuple[str, ...], topic: str, time: float | None, context: Context
) -> tuple[str, ...]:
    """The fields that name the device, which are `paths` unless the first counts its messages."""
    if not paths or paths[0] not in ("id", "ID", "Id", "_id"):
        return paths
    if (value := _as_message_id(record[paths[0]])) is None:
        return paths
    others = identity_of(record | {paths[0]: None}, listed=False)
    has_steady = bool(others) and field_at(others[0]).device_rank is not None
    sender = join(topic, str(at(record, others[0]))) if has_steady else topic
    old = context.memory.get(key := storable(f"id {sender}"))
    if old is None:
        state = {"seen": [value], "since": time or context.near, "has_steady": has_steady}
    else:
        state = _after(old, value, time, context.near) if type(old) is dict else old
    if state is not old:
        context.memory.set(key, state)
    if type(state) is dict:
        context.memory.note_doubt()
    if not _counts(state):
        return paths
    if not (_counts(old) or context.in_file):
        log.info(
            "The id of %r has never come twice, so it is taken to count messages. "
            'If it names devices, set identity = ["%s"].',
            sender,
            paths[0],
        )
    context.note(join(sender, paths[0]), "counts messages, and names no device")
    return others


def ids_in_hindsight(memory: Memory) -> dict[str, str]:
    """What to remember when the same messages are read again: each verdict, as a final one."""
    states = ((key, state) for key, state in memory.known.items() if key.startswith("id "))
    return {key: _COUNTS if _counts(state) else _NAMES for key, state in states}


def _as_message_id(item: object) -> int | str | None:
    """A whole number or a UUID. Any other text is a name."""
    text = str(item)
    if text.isascii() and text.isdigit() and len(text) <= _LONGEST_COUNT:
        return int(text)
    return text if _UUID.fullmatch(text) else None


def _after(state: Object, value: int | str, stamp: float | None, arrival: float | None) -> Any:
    """An id counts messages as long as it only moves on. One that comes again names a device."""
    seen, since, now = state["seen"], state["since"], stamp or arrival
    is_long = len(seen) >= _SURELY_COUNTING
    is_sweep = len(seen) == _COUNTING - 1 and stamp is not None and stamp == since
    if is_sweep or not _moves_on(seen, value, math.inf if is_long else _LARGEST_STEP):
        return _NAMES
    if not is_long:
        return state | {"seen": [*seen, value]}
    return _COUNTS if now and since and now - since >= _SURE_SECONDS else state


def _moves_on(seen: list[int | str], value: int | str, largest_step: float) -> bool:
    if type(value) is int and type(last := seen[-1]) is int:
        return 0 < value - last <= largest_step
    return type(value) is type(seen[-1]) and value not in seen


def _counts(state: Any) -> bool:
    if type(state) is dict:
        return bool(state["has_steady"]) and len(state["seen"]) >= _COUNTING
    return bool(state == _COUNTS)
