"""What a command, or the page, may ask of a daemon, and what it is told in reply."""

from typing import TypeAlias

from msgspec import Struct

from streamkf.learning.lesson import Known, Lesson, Saved
from streamkf.pipeline.incident_log import Answer


class _Command(Struct, tag_field="verb", tag=str.lower):
    """Each is sent with its name as its `verb`."""


class Mute(_Command):
    """Mute these streams' alerts. 0 seconds ends that."""

    pattern: str
    seconds: float


class Reset(_Command):
    """Forget these streams."""

    pattern: str


class Respond(_Command):
    """Give an answer to the alert with this id, or to those of the streams with this name."""

    target: str
    answer: Answer


class Rename(_Command):
    """Give a stream, or all below a name, a new name."""

    old: str
    new: str
    replaces: bool


class Survey(_Command):
    """Say which streams there are."""


class Fetch(_Command):
    """Give these streams as they are stored."""

    names: list[str]


class Teach(_Command):
    """Take these streams, which were learnt from history."""

    lesson: Lesson


Command: TypeAlias = Mute | Reset | Respond | Rename | Survey | Fetch | Teach


class Reply(Struct, omit_defaults=True):
    """A daemon's reply. Each command fills in what applies to it."""

    refusal: str = ""
    streams: int = 0  # That were reset.
    names: list[str] = []  # Of the streams that were taught.
    lines: list[str] = []  # For people.
    known: dict[str, Known] = {}
    saved: dict[str, Saved] = {}
