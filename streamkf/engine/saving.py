"""One stream as bytes: a map of named sections, each with a version.

A section that is missing, or that can't be carried over, starts as a new stream's would, and the
others go on. To change a section, see "A stored field" in docs/architecture.md.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from streamkf.engine.derived.pairing import Pairer
from streamkf.engine.engine import Engine
from streamkf.engine.group import FILTER
from streamkf.engine.reorder import ReorderWindow
from streamkf.engine.rows import Rows, joined, stored_layout
from streamkf.engine.sites import Seat
from streamkf.engine.stream import Stream
from streamkf.kernel._native import SIGNATURE_LAYOUT
from streamkf.monitor.incidents import Incidents
from streamkf.storage import format
from streamkf.storage.layout import Layout, Packed, UnknownLayoutError

log = logging.getLogger(__name__)

# A section's version goes up when its shape or its meaning changes. One that is numbers with a
# layout needs no new version for a field that comes or goes.
VERSIONS = {
    "about": 1,
    "incidents": 1,
    "filter": 1,
    "latest": 1,
    "timeline": 1,
    "quantity": 1,
    "fusion": 1,
    "evidence": 1,
    "change_monitor": 1,
    "fault_monitor": 1,
    "limit_monitor": 1,
    "silence_monitor": 1,
    "before_leap": 1,
    "filter_before_leap": 1,
    "window": 1,
    "backlog": 1,
    "lagged": 1,
    "states": 1,
    "pairer": 1,
    "seat": 1,
    "signatures": 1,
}
# These hold only under the same choice of monitor for changes.
_OF_THE_MONITOR = {"evidence", "change_monitor", "before_leap"}

SIGNATURE = Layout(SIGNATURE_LAYOUT)

_T = TypeVar("_T")


class About(NamedTuple):
    """The section that says what a stream is."""

    state_key: tuple[str, bool, float, tuple[str, ...]]
    log_bayes_threshold: float | None
    unit: str  # Of its records.
    origin: str | None
    stated_unit: str = ""  # If its readings come in another.
    is_stated_counter: bool = False  # By its source, and not by the settings.


class SavedRows(NamedTuple):
    """Rows of a batch that wait, each with its source or its unit."""

    labels: list[str]
    rows: Packed


class SavedLag(NamedTuple):
    """The section of a stream's lagged smoother, and of the stream that this makes."""

    filter: Packed
    latest: Packed
    unit: str
    waiting: SavedRows


class SavedState(NamedTuple):
    """A published state's place in its model, and its last estimate."""

    place: int
    latest: Packed
    unit: str


def names(engine: Engine) -> list[str]:
    """All that `save` has something for. A by-product is saved as a part of its source."""
    measured = (name for name in engine.streams if name not in engine.reserved_names)
    return [*measured, *engine.deriver.pairers]


def save(engine: Engine, name: str) -> bytes | None:
    """None if there is no such stream."""
    stream = None if engine.is_by_product(name) else engine.streams.get(name)
    sections = _sections_of(engine, stream) if stream else {}
    sections["pairer"] = engine.deriver.pairers.get(name)
    kept = {key: (VERSIONS[key], each) for key, each in sections.items() if each}
    return format.encode(kept) if kept else None


def load(
    engine: Engine,
    name: str,
    data: bytes,
    moved: tuple[str, float] | None = None,
    seated: bool = True,
) -> bool:
    """Go on as the saved stream would. Raises DamagedError, or NewerFormatError.

    Returns False if the settings now ask for another model, so that it has to start afresh.
    One that has `moved` gets a new source, and a steady clock that is so many seconds ahead.
    One that is not `seated` is left out of its site.
    """
    with format.reading():
        saved = _Saved(name, data)
        pairer, own = saved.get("pairer", Pairer), engine.deriver.pairers.get(name)
        if type(pairer) is not type(own) or name in engine.streams:
            return False
        if about := saved.get("about", About):
            stream = engine.start(name, about.is_stated_counter)
            is_kept = _resume(engine, stream, about, saved, seated)
            if moved:
                _rehouse(stream, *moved)
            engine.silence.schedule(stream)
        else:
            is_kept = bool(pairer and own and pairer.sources == own.sources)
        if is_kept and pairer:
            if own and pairer.sources != own.sources:
                raise ValueError("it has the wrong number of sources")
            engine.deriver.pairers[name] = pairer
        return is_kept


def fits(engine: Engine, name: str, data: bytes) -> bool:
    """Whether what a saved stream has learnt would hold under this name and these settings."""
    with format.reading():
        if (about := _Saved(name, data).get("about", About)) is None:
            return False
    return about.state_key == engine.group_for(name, about.is_stated_counter).state_key


def seat_in(name: str, data: bytes) -> Seat | None:
    with format.reading():
        return _Saved(name, data).get("seat", Seat)


def _sections_of(engine: Engine, stream: Stream) -> dict[str, object]:
    group = stream.group
    sections: dict[str, object] = {
        "about": About(
            group.state_key,
            _log_threshold(stream),
            stream.unit,
            stream.origin,
            stream.stated_unit if stream.conversion else "",
            group.is_of_stated_counters,
        ),
        "incidents": stream.incidents.open and stream.incidents,
        "window": stream.window and stream.window.held and stream.window,
        "seat": stream.site and Seat(stream.site.root, stream.site.depth, stream.seat),
        "signatures": {
            key: SIGNATURE.pack(each) for key, each in (stream.signatures or {}).items()
        },
        "backlog": stream.backlog and _pack_rows(engine, stream.backlog),
    }
    for name, (layout, initial) in group.sections.items():
        if (numbers := stream.section(name)) != initial:
            sections[name] = layout.pack(numbers)
    if stream.before_leap:
        sections["filter_before_leap"] = {
            name: group.sections[name][0].pack(numbers)
            for name, numbers in stream.before_leap.items()
        }
    if lagged := engine.deriver.lagged.get(stream.name):
        sections["lagged"] = SavedLag(
            group.core.layout.pack(lagged.given_filter()),
            group.sections["latest"][0].pack(lagged.output.section("latest")),
            lagged.output.unit,
            _pack_rows(engine, lagged.waiting),
        )
    if states := engine.deriver.states.get(stream.name):
        latest, _ = group.sections["latest"]
        sections["states"] = {
            rule.name: SavedState(rule.place, latest.pack(each.section("latest")), each.unit)
            for rule, each in states.outputs.items()
        }
    return sections


class _Saved:
    """The sections of one saved stream, each decoded when it is asked for."""

    def __init__(self, name: str, data: bytes) -> None:
        sections = format.decode(format.STREAM, data, dict[str, tuple[int, msgspec.Raw]])
        self._name, self._sections = name, sections
        self.lost: set[str] = set()  # Those that could not be carried over.
        for key, (version, _) in sections.items():
            format.check_not_newer(f"The section {key} of {name!r}", version, VERSIONS.get(key, 0))
            if version < VERSIONS[key]:
                self._lose(key)

    def get(self, key: str, shape: type[_T] | Any) -> _T | None:
        if key not in self._sections or key in self.lost:
            return None
        found: _T = format.decode_body(self._sections[key][1], shape)
        return found

    def restore(self, stream: Stream, key: str) -> bool:
        """Returns whether the stream now has that section as it was."""
        try:
            if packed := self.get(key, Packed):
                stream.set_section(key, _unpack(stream, key, packed))
        except UnknownLayoutError:
            self._lose(key)
        return key not in self.lost

    def _lose(self, key: str) -> None:
        self.lost.add(key)
        log.warning(
            "The %s of %r is from an unreleased version, and starts afresh.", key, self._name
        )


def _resume(engine: Engine, stream: Stream, about: About, saved: _Saved, seated: bool) -> bool:
    """Its silence and its window hold under any model. Returns whether the rest does."""
    group = stream.group
    kept = {"silence_monitor"} if saved.restore(stream, "silence_monitor") else set()
    if group.rule.silence_seconds == math.inf:
        stream.silence.is_silent, kept = False, set()
    stream.origin = about.origin
    if window := saved.get("window", ReorderWindow):
        # It may have been saved under another name.
        window.held = [(t, came, replace(r, stream=stream.name)) for t, came, r in window.held]
        stream.window, engine.holding[stream.name] = window, stream

    is_same = about.state_key == group.state_key and saved.restore(stream, FILTER)
    if is_same:
        same_monitor = about.log_bayes_threshold == _log_threshold(stream)
        for key in group.sections.keys() - {FILTER, "silence_monitor"}:
            if (same_monitor or key not in _OF_THE_MONITOR) and saved.restore(stream, key):
                kept.add(key)
        own = about.unit.removesuffix("/s") if group.rule.counter else about.unit
        stream.set_units(own, about.stated_unit or own)
        _resume_waiting(engine, stream, saved, "before_leap" in kept)
        _resume_states(engine, stream, saved)
        if "change_monitor" in kept:
            _resume_signatures(stream, saved)
            if seated and (seat := saved.get("seat", Seat)):
                engine.sites.resume(stream, seat)
    # An incident goes on only with the monitor that can end it.
    incidents = (saved.get("incidents", Incidents) or Incidents()).open
    stream.incidents.open = {t: each for t, each in incidents.items() if f"{t}_monitor" in kept}
    return is_same


def _resume_signatures(stream: Stream, saved: _Saved) -> None:
    if packed := saved.get("signatures", dict[str, Packed]):
        blank = bytes(8 * SIGNATURE.width)
        stream.signatures = {key: SIGNATURE.unpack(each, blank) for key, each in packed.items()}
        if any(len(each) != len(blank) for each in stream.signatures.values()):
            raise ValueError("its signatures have the wrong size")


def _resume_states(engine: Engine, stream: Stream, saved: _Saved) -> None:
    states = engine.deriver.states.get(stream.name)
    known: dict[str, SavedState] = saved.get("states", dict[str, SavedState]) or {}
    for rule, output in states.outputs.items() if states else ():
        if (last := known.get(rule.name)) and last.place == rule.place:
            output.set_section("latest", _unpack(stream, "latest", last.latest))
            output.unit = last.unit


def _resume_waiting(engine: Engine, stream: Stream, saved: _Saved, may_rewind: bool) -> None:
    if may_rewind and (before := saved.get("filter_before_leap", dict[str, Packed])):
        stream.before_leap = {key: _unpack(stream, key, each) for key, each in before.items()}
    if backlog := saved.get("backlog", SavedRows):
        for origin, row in _unpack_rows(engine, backlog):
            engine.backlogs.add(stream, origin, row)
    if lagged := engine.deriver.lagged.get(stream.name):
        if lag := saved.get("lagged", SavedLag):
            lagged.resume(_unpack(stream, FILTER, lag.filter), _unpack_rows(engine, lag.waiting))
            lagged.output.set_section("latest", _unpack(stream, "latest", lag.latest))
            lagged.output.unit = lag.unit
        else:
            lagged.resume(stream.section(FILTER), [])


def _rehouse(stream: Stream, origin: str, seconds: float) -> None:
    stream.move_clock(seconds)
    if stream.origin is not None:
        stream.origin = origin
    if window := stream.window:
        window.held = [(stamp, came + seconds, reading) for stamp, came, reading in window.held]
    if stream.backlog:
        stream.backlog = [(origin, row) for _, row in stream.backlog]
        for _, row in stream.backlog:
            row["now"] += seconds


def _log_threshold(stream: Stream) -> float | None:
    threshold = stream.group.rule.bayes_threshold
    return None if threshold is None else math.log(threshold)


def _unpack(stream: Stream, key: str, packed: Packed) -> bytes:
    layout, initial = stream.group.sections[key]
    numbers = layout.unpack(packed, initial)
    if len(numbers) != len(initial):
        raise ValueError(f"its {key} has the wrong size")
    if key == "latest" and not math.isfinite(np.frombuffer(numbers)[layout.places["readings"]][0]):
        raise ValueError("it has no count of its readings")
    return numbers


def _pack_rows(engine: Engine, waiting: Sequence[tuple[str, Rows]]) -> SavedRows:
    """Their columns depend on the settings, so their layout is spelt out."""
    rows = joined([row for _, row in waiting], engine.row_type)
    rows["stream"] = rows["place"] = 0  # These mean something only within their batch.
    packed = Packed(stored_layout(engine.row_type).fields, rows.tobytes())
    return SavedRows([label for label, _ in waiting], packed)


def _unpack_rows(engine: Engine, saved: SavedRows) -> list[tuple[str, Rows]]:
    numbers = stored_layout(engine.row_type).unpack(saved.rows, bytes(engine.row_type.itemsize))
    rows = np.frombuffer(numbers, engine.row_type).reshape(-1, 1)
    return [(label, row.copy()) for label, row in zip(saved.labels, rows, strict=True)]
