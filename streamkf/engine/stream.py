"""One stream."""

import math
from collections.abc import Sequence

import numpy as np

from streamkf.engine.group import FILTER, Group
from streamkf.engine.guesses import Guesses, hints_in
from streamkf.engine.records import Estimate, estimate_of
from streamkf.engine.reorder import ReorderWindow
from streamkf.engine.rows import Rows
from streamkf.engine.units import conversion
from streamkf.filters.time.doubts import about_bare_lengths
from streamkf.kernel._native import LEAPS, OUTPUTS, REWINDS, SiteSeats, StreamState
from streamkf.models.checks import Array
from streamkf.monitor.incidents import Incidents

UNWATCHED = "none"  # The origin of a stream that no source in the settings has brought.
MOST_SIGNATURES = 5  # Of a stream's ended incidents: about half a year's, in under 1 kB.
_REWOUND = FILTER, "evidence"  # The sections that the stage `filter` changes with time.


class Site(SiteSeats):
    """Streams that may be each other's peers. sites.py seats them."""

    __slots__ = "depth", "key", "names", "root"

    def __init__(self, root: str, depth: int, key: str) -> None:
        super().__init__()
        self.root = root  # A source, or a name from the settings.
        self.depth, self.key = depth, key  # How often the root has been split, and this part.
        self.names: dict[int, str] = {}  # By seat.


class Stream(StreamState):
    """A named stream: what is seldom touched here, and its numbers in the compiled base class."""

    __slots__ = (
        *("name", "group", "origin", "incidents", "window", "before_leap", "backlog", "site"),
        *("unit", "own_unit", "stated_unit", "conversion", "was_converted", "signatures"),
    )

    def __init__(self, name: str, group: Group) -> None:
        super().__init__(group.native, group.new_row())
        self.name, self.group = name, group
        self.set_units("", "")
        self.was_converted = False  # The log has said so.
        self.origin: str | None = None  # The source that it was last heard from, in a daemon.
        self.incidents = Incidents()
        self.window = ReorderWindow() if group.rule.reorder_seconds else None
        self.before_leap: dict[str, bytes] | None = None  # Its filter, until a leap is confirmed.
        self.backlog: list[tuple[str, Rows]] | None = None  # Each reading's source and row.
        self.site: Site | None = None
        self.signatures: dict[str, bytes] | None = None  # Of its last ended incidents, by id.

    @property
    def is_live(self) -> bool:
        """Whether a daemon has ever heard it from a source."""
        return not math.isnan(self.silence.heard)

    @property
    def is_only_history(self) -> bool:
        return self.origin == UNWATCHED and not self.is_live

    def set_units(self, own: str, stated: str) -> None:
        """Its readings come in the `stated` unit, and are filtered in its `own`."""
        self.own_unit, self.stated_unit = own, stated
        self.unit = f"{own}/s" if own and self.group.rule.counter else own  # That of its records.
        self.conversion = conversion(stated, own) if stated != own else None
        self.is_named_counter, self.named_turn = hints_in(self.name, own)

    def peers_at(self, seats: Sequence[int]) -> tuple[str, ...]:
        names = self.site.names if self.site else {}
        return tuple(names[seat] for seat in seats if seat in names)

    @property
    def guesses(self) -> Guesses:
        rule, peers = self.group.rule, self.peers_at(self.peer_seats())
        if not rule.guesses:
            return Guesses(peers=peers)
        found = Guesses(*self.group.core.rows.guessed(self.row))._replace(peers=peers)
        if self.group.guesses_angle:
            quantity = self._numbers("quantity")
            found = found._replace(turn=quantity["angle.turn"], turn_start=quantity["angle.start"])
        code = self._numbers("fault_monitor")["code"]
        is_guessed = rule.valid[0] <= code <= rule.valid[1] and code not in rule.ignored
        return found._replace(code=code) if is_guessed else found

    @property
    def estimate(self) -> Estimate | None:
        """That of its last reading that was not refused."""
        if math.isnan((latest := self.latest())[0]):
            return None
        estimate = estimate_of(self.name, self.unit, latest)
        if (foresight := self.group.rule.foresight).size:
            foresight.add_to(estimate, self.foreseen or self._foresee_again(estimate.mean))
        return estimate

    def doubt_about_time(self) -> str:
        """Words for a length in its model that is taken in seconds, and seems to count readings."""
        if not self.group.rule.model._bare_lengths():
            return ""
        (interval,) = self.group.core.fields(self.row, "clock.interval")
        return about_bare_lengths(self.group.rule.model, interval) if interval else ""

    def outputs(self, ahead: Array | None) -> dict[str, Array]:
        """Its filter's forecasts for so many seconds ahead, or for the next reading."""
        rows = np.full(1 if ahead is None else len(ahead), self.row)
        results = self.group.core.run(rows, None, ahead, output_count=len(OUTPUTS))
        return dict(zip(OUTPUTS, results.outputs[..., 0], strict=True))

    def section(self, name: str) -> bytes:
        return self.group.core.rows.dump(self.row, 1) if name == FILTER else self.dump(name)

    def set_section(self, name: str, numbers: bytes) -> None:
        if name == FILTER:
            self.group.core.rows.restore(self.row, numbers)
        else:
            self.restore(name, numbers)

    def is_changing(self, identity: str) -> bool:
        """Whether this is the id of its open incident of change."""
        incident = self.incidents.open.get("change")
        return incident is not None and incident.id == identity

    def signature_of(self, identity: str) -> bytes | None:
        """What the detector has seen of an incident, by which it knows its like."""
        if self.is_changing(identity) and self.group.native.has_detector:
            return self.signature()
        return (self.signatures or {}).get(identity)

    def keep_signature(self, identity: str) -> None:
        """Call it as the detector's incident ends."""
        earlier = list((self.signatures or {}).items())[1 - MOST_SIGNATURES :]
        self.signatures = dict([*earlier, (identity, self.signature())])

    def drop_incidents(self) -> None:
        """Have its monitors forget what is open. A trouble that goes on is then told anew."""
        for topic in self.incidents.open.keys() - {"silence"}:
            if topic == "change" and self.group.native.has_detector:
                self.assume_incident(0)
            else:
                self.set_section(f"{topic}_monitor", self.group.sections[f"{topic}_monitor"][1])
        self.incidents = Incidents()

    def follow_jump(self, jump: int) -> None:
        """Do what the bits of a row's `jump` ask. It may be repeated until that row is filtered."""
        if jump & REWINDS and self.before_leap:
            for name, numbers in self.before_leap.items():
                self.set_section(name, numbers)
        self.before_leap = None
        if jump & LEAPS:
            names = [name for name in _REWOUND if name in self.group.sections]
            self.before_leap = {name: self.section(name) for name in names}

    def _numbers(self, section: str) -> dict[str, float]:
        """Of a section whose fields are single numbers."""
        layout, _ = self.group.sections[section]
        return dict(zip(layout.places, memoryview(self.dump(section)).cast("d"), strict=True))

    def _foresee_again(self, mean: float) -> list[float]:
        """The figures are not stored, so a stream that was loaded has none yet."""
        now, guesses = self.outputs(np.zeros(1)), self.guesses
        turn = self.group.rule.turn or guesses.turn
        # An angle or a fusion is shown at an offset from its filter.
        offset = mean - now["mean"].item() if turn or "fusion" in self.group.sections else 0.0
        self.foreseen = self.foresee(mean, offset, now["interval"].item(), turn, guesses.turn_start)
        return self.foreseen
