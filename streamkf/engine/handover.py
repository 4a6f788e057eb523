"""Streams that take the place of others: those learnt from history, and those that are renamed.

What a stream has learnt of its values comes with it. What is known of when it is heard belongs to
the live sensor, so that stays with the name.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from streamkf.engine import saving
from streamkf.engine.engine import Engine, bad_name
from streamkf.engine.sites import site_key
from streamkf.engine.stream import UNWATCHED, Stream
from streamkf.errors import ConfigError, choices
from streamkf.monitor.incidents import OpenIncident

_SILENCE = "silence_monitor"
_MOST_CHOICES = 20  # Names that an error lists.


class _Hearing(NamedTuple):
    """What is known of when a live stream is heard."""

    origin: str | None
    monitor: bytes
    incident: OpenIncident | None


def install(engine: Engine, saved: Mapping[str, bytes], now: float) -> None:
    """Put these saved streams in the place of any of their names. All or nothing."""
    _check(engine, saved)
    old = [engine.streams[name] for name in saved if name in engine.streams]
    hearings = {stream.name: _hearing_of(stream) for stream in old if stream.is_live}
    seats = {stream.name: (stream.site.key, stream.seat) for stream in old if stream.site}
    for name in saved:
        engine.forget(name)
    taken = engine.sites.roots()
    for name, data in saved.items():
        stream = _load(engine, name, data, hearings.get(name), now)
        # Its peers are known by their seats, which hold only among the same neighbours.
        if seat := saving.seat_in(name, data):
            is_its_own = seats.get(name) == (site_key(seat, name), seat.number)
            if is_its_own or seat.root not in taken:
                engine.sites.resume(stream, seat)


def plan_renames(engine: Engine, old: str, new: str, overwrite: bool) -> dict[str, str]:
    """The new name of the stream `old`, and of each stream below it."""
    old, new = old.removesuffix("/#"), new.removesuffix("/#")
    measured = [name for name in engine.streams if name not in engine.reserved_names]
    renames = {n: new + n[len(old) :] for n in measured if n == old or n.startswith(f"{old}/")}
    if not renames:
        if old in engine.reserved_names:
            raise ConfigError(f"{old!r} is made by the settings, so it can't be renamed here.")
        fix = choices(old, measured, _MOST_CHOICES) if measured else "There are none yet."
        raise ConfigError(f"There is no stream {old!r}. {fix}")
    if old == new or not new:
        raise ConfigError(f"Give {old!r} a new name.")
    for source, target in renames.items():
        if error := bad_name(target):
            raise ConfigError(str(error))
        if target in engine.reserved_names or target in renames:
            raise ConfigError(f"{target!r} is taken. Choose another name.")
        there = engine.streams.get(target)
        if there and not (overwrite or _follows(there, engine.streams[source])):
            raise ConfigError(
                f"{target!r} is a stream already, with {there.readings:,} readings. "
                "To put the other in its place, add --replace."
            )
    return renames


def rename(engine: Engine, renames: Mapping[str, str], now: float) -> None:
    """All or nothing. An alert that goes on is told anew, under the new name."""
    saved = {new: saving.save(engine, old) or b"" for old, new in renames.items()}
    _check(engine, saved, added=0)
    for old, new in renames.items():
        site, there = engine.streams[old].site, engine.streams.get(new)
        hearing = _hearing_of(there) if there and there.is_live else None
        engine.forget(old)
        engine.forget(new)
        stream = _load(engine, new, saved[new], hearing, now)
        if site and (seat := saving.seat_in(new, saved[new])) and site_key(seat, new) == site.key:
            engine.sites.resume(stream, seat)


def check_fits(engine: Engine, name: str, data: bytes) -> None:
    if not saving.fits(engine, name, data):
        raise ConfigError(
            f"The settings give {name!r} another model, counter or turn than it was learnt with. "
            "Give this command the daemon's --config and --model, or change the rule for that name."
        )


def _follows(later: Stream, earlier: Stream) -> bool:
    """Whether it is the same sensor under its new name: younger, and begun as the other ended."""
    return later.readings < earlier.readings and later.span()[0] > earlier.span()[1]


def _check(engine: Engine, saved: Mapping[str, bytes], added: int | None = None) -> None:
    if added is None:
        added = len(saved.keys() - engine.streams.keys())
    if added and len(engine.streams) + added > engine.most_streams:
        raise ConfigError(
            f"That would make over {engine.most_streams:,} streams. Raise max_streams."
        )
    for name, data in saved.items():
        check_fits(engine, name, data)


def _hearing_of(stream: Stream) -> _Hearing:
    return _Hearing(stream.origin, stream.section(_SILENCE), stream.incidents.open.get("silence"))


def _load(engine: Engine, name: str, data: bytes, hearing: _Hearing | None, now: float) -> Stream:
    saving.load(engine, name, data, seated=False)
    stream = engine.streams[name]
    stream.drop_incidents()
    stream.hand_over(now)
    stream.before_leap, stream.scheduled = None, math.inf
    if hearing:
        stream.origin = hearing.origin
        stream.set_section(_SILENCE, hearing.monitor)
        if hearing.incident:
            stream.incidents.open["silence"] = hearing.incident
    elif stream.is_live:  # It gets its usual time to turn up under the new name.
        stream.silence.last = stream.silence.heard = now
        stream.silence.is_silent = False
    elif name not in engine.reserved_names:  # It can't be silent yet, but it can expire.
        stream.origin, stream.silence.last = UNWATCHED, now
    engine.silence.schedule(stream)
    return stream
