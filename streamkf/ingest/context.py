"""What a format is told beside the message: the user's overrides, and where to report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from streamkf.errors import PayloadError
from streamkf.settings.inputs import Hints

_MOST_MEMORIES = 200_000  # Keys. Senders choose them, so they need a bound.
_FORGOTTEN_AT_ONCE = _MOST_MEMORIES // 10  # Many, since each time all keys are copied.


class Memory:
    """A store of what formats must know of earlier messages. The daemon saves it."""

    def __init__(self) -> None:
        self.known: dict[str, Any] = {}
        self.changed: set[str] = set()
        self.edits = self.doubts = 0  # While both stand still, a message is read as its like was.

    def get(self, key: str) -> Any:
        return self.known.get(key)

    def set(self, key: str, value: Any) -> None:
        """The value is made of numbers, text, lists and dicts. The oldest keys make way."""
        if self.known.pop(key, None) != value:
            self.changed.add(key)
            self.edits += 1
        self.known[key] = value
        if len(self.known) > _MOST_MEMORIES:
            for oldest in list(self.known)[:_FORGOTTEN_AT_ONCE]:
                del self.known[oldest]
                self.changed.add(oldest)

    def note_doubt(self) -> None:
        """The like of this message may be read otherwise, just for its values or its time."""
        self.doubts += 1


@dataclass
class Context:
    """The hints, the memory and the reporting that a format is given with each message."""

    hints: Hints
    reject: Callable[[PayloadError], None]  # For a bad part of a message, when the rest is good.
    memory: Memory = field(default_factory=Memory)
    noticed: Callable[[str, str], None] | None = None  # Hears what is skipped, and why.
    found: str = ""  # The format of the last message.
    in_file: bool = False
    near: float | None = None  # A time close to the next, for the hour that a zone has twice.
    is_long: bool = False  # A table's rows are of several devices.
    is_in_parts: bool = False  # A file is read in parts that each have their own order of time.
    stated_zone: tzinfo | None = None  # What a file says of its own times.
    date_orders: tuple[str, ...] = ()  # Those such as "dmy" that a file has left, once it has any.
    # In a file: given a date that could be several days, finds the orders that the others leave.
    settle_dates: Callable[[str], tuple[str, ...]] | None = None

    def skips(self, name: str, why: str) -> bool:
        """Call it before leaving out a field. False if the user has asked for it."""
        if self.hints.take and self.hints.take.fullmatch(name):
            return False
        self.note(name, why)
        return True

    def note(self, name: str, why: str) -> None:
        if self.noticed:
            self.noticed(name, why)

    def wants(self, name: str) -> bool:
        take, leave = self.hints.take, self.hints.leave
        if leave and leave.fullmatch(name):
            self.note(name, "in leave")
        elif take and not take.fullmatch(name):
            self.note(name, "not in take")
        else:
            return True
        return False
