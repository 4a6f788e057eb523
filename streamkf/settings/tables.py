"""The keys of the settings file, with their types and defaults."""

from typing import Literal

import msgspec

from streamkf.engine.engine import MOST_STREAMS
from streamkf.engine.rules import DEFAULT_EXPIRE, DEFAULT_FALSE_ALARMS
from streamkf.settings.inputs import InputTable


class StateTable(msgspec.Struct, forbid_unknown_fields=True):
    """An entry of `states` that gives a state a name or a unit of its own."""

    state: str
    name: str | None = None
    unit: str | None = None


class Filtering(msgspec.Struct, kw_only=True):
    """The keys that [[stream]] and [[derived]] tables share."""

    model: str | None = None
    false_alarms: str | None = None
    robust: bool = True
    lag: int = 0
    states: list[str | StateTable] = []
    min: float | None = None
    max: float | None = None
    ahead: str | None = None
    lasting: str | None = msgspec.field(default=None, name="for")
    quiet: list[str] | str | None = None
    remind: str | None = None
    monitor: Literal["default", "bayes"] = "default"
    threshold: float | None = None
    home_assistant: bool | None = None
    forecast: list[str] | str = []
    time_to_limit: bool = False
    dont_guess: list[str] = []


class StreamTable(Filtering):
    """A [[stream]] table, as it was written."""

    match: str
    counter: bool | None = None
    turn: float | None = None
    valid: list[float] | None = None
    ignore: list[float] = []
    silence: str | None = None
    reorder: str | None = None
    expire: str | None = None
    site: str | None = None


class DerivedTable(Filtering):
    """A [[derived]] table, as it was written."""

    name: str
    fuse: list[str] = []
    regress: str | None = None
    on: list[str] = []
    together: list[str] = []


TABLES: dict[str, type[msgspec.Struct]] = {
    "input": InputTable,
    "stream": StreamTable,
    "derived": DerivedTable,
}


class File(msgspec.Struct):
    """The settings file, as it was written."""

    sources: list[str] = []
    sinks: list[str] = []
    modules: list[str] = []
    model: str = "Auto()"
    false_alarms: str = DEFAULT_FALSE_ALARMS
    http: str | None = None
    http_password: str | None = None
    http_password_file: str | None = None
    http_private: bool = False
    state: str | None = None
    journal: bool = True
    snapshot_every: str = "15m"
    max_streams: int = MOST_STREAMS
    reorder: str = "0"
    expire: str = DEFAULT_EXPIRE
    site: str | None = None
    home_assistant: bool = False
    group_over: int | None = None
    group_wait: str = "10s"
    quiet: list[str] | str | None = None
    remind: str | None = None
    input: list[InputTable] = []
    stream: list[StreamTable] = []
    derived: list[DerivedTable] = []
