"""One stream."""

import math

from streamkf.engine.group import FILTER, Group
from streamkf.engine.records import FIGURES, Estimate
from streamkf.engine.reorder import ReorderWindow
from streamkf.engine.rows import Rows
from streamkf.kernel._native import LEAPS, REWINDS, STATUSES, StreamState
from streamkf.monitor.incidents import Incidents

_REWOUND = FILTER, "evidence"  # The sections that the stage `filter` changes with time.


class Stream(StreamState):
    """A named stream: what is seldom touched here, and its numbers in the compiled base class."""

    __slots__ = ("backlog", "before_leap", "group", "incidents", "name", "origin", "unit", "window")

    def __init__(self, name: str, group: Group) -> None:
        super().__init__(group.native, group.new_row())
        self.name, self.group = name, group
        self.unit = ""
        self.origin: str | None = None  # The source that it was last heard from, in a daemon.
        self.incidents = Incidents()
        self.window = ReorderWindow() if group.rule.reorder_seconds else None
        self.before_leap: dict[str, bytes] | None = None  # Its filter, until a leap is confirmed.
        self.backlog: list[tuple[str, Rows]] | None = None  # Each reading's source and row.

    @property
    def estimate(self) -> Estimate | None:
        """That of its last reading that was not refused."""
        layout, _ = self.group.sections["latest"]
        latest = dict(zip(layout.places, memoryview(self.dump("latest")).cast("d"), strict=True))
        if math.isnan(latest["status"]):
            return None
        time = None if math.isnan(latest["time"]) else latest["time"]
        figures = {name: latest[name] for name in FIGURES}
        status = STATUSES[int(latest["status"])]
        return Estimate(self.name, time, **figures, status=status, unit=self.unit)

    def section(self, name: str) -> bytes:
        return self.group.core.rows.dump(self.row, 1) if name == FILTER else self.dump(name)

    def set_section(self, name: str, numbers: bytes) -> None:
        if name == FILTER:
            self.group.core.rows.restore(self.row, numbers)
        else:
            self.restore(name, numbers)

    def follow_jump(self, jump: int) -> None:
        """Do what the bits of a row's `jump` ask. It may be repeated until that row is filtered."""
        if jump & REWINDS and self.before_leap:
            for name, numbers in self.before_leap.items():
                self.set_section(name, numbers)
        self.before_leap = None
        if jump & LEAPS:
            names = [name for name in _REWOUND if name in self.group.sections]
            self.before_leap = {name: self.section(name) for name in names}
