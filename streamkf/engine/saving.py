"""One stream as bytes: MessagePack of the structs below and of those that they hold.

They are stored by position. A new field goes last and has a default. Any other change to them, or
to the kernel's row or the detector, needs a new version and a migration in `load`.
"""

import math

import msgspec
from msgspec import Struct

from streamkf.engine.derived.regression import RegressionPairer
from streamkf.engine.derived.vector import VectorAssembler
from streamkf.engine.engine import Engine
from streamkf.engine.fusion import Fusion
from streamkf.engine.quantities import Angle, Counter
from streamkf.engine.records import Estimate
from streamkf.engine.reorder import ReorderWindow
from streamkf.engine.stream import Feed, Mark, Stream, Waiting
from streamkf.engine.timeline import Timeline
from streamkf.monitor.bayes import Evidence
from streamkf.monitor.kinds import Kind
from streamkf.monitor.limits import LimitWatch
from streamkf.monitor.rhythm import Rhythm

_VERSION = 1


class _Lagged(Struct, array_like=True):
    row: bytes
    waiting: list[tuple[Estimate, Feed]]
    readings: int
    estimate: Estimate | None


class _Stream(Struct, array_like=True):
    recipe: tuple[str, bool, float, tuple[str, ...]]
    row: bytes
    detector: bytes
    readings: int
    estimate: Estimate | None
    firing: dict[str, tuple[str, Kind]]
    rhythm: Rhythm | None
    timeline: Timeline
    mark: Mark | None
    window: ReorderWindow | None
    quantity: Counter | Angle | None
    limits: LimitWatch | None
    evidence: Evidence | None
    calm: int
    lagged: _Lagged | None
    backlog: list[Waiting] | None = None


class _Saved(Struct, array_like=True):
    version: int
    stream: _Stream | None
    maker: Fusion | RegressionPairer | VectorAssembler | None


_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(_Saved).decode


def names(engine: Engine) -> list[str]:
    """All that `save` has something for. NAME/smoothed is saved as a part of NAME."""
    return [*(name for name in engine.streams if name not in engine.made), *engine.makers]


def save(engine: Engine, name: str) -> bytes | None:
    """None if there is no such stream."""
    stream, maker = engine.streams.get(name), engine.makers.get(name)
    if maker is None and (stream is None or name in engine.made):
        return None
    return _encode(_Saved(_VERSION, _gather(engine, stream) if stream else None, maker))


def load(engine: Engine, name: str, data: bytes, moved: tuple[str, float] | None = None) -> bool:
    """Go on as the saved stream would. Raises ValueError if the bytes are no saved stream.

    Returns False if the settings now ask for another model, so that it has to start afresh.
    One that has `moved` gets a new source, and a steady clock that is so many seconds ahead.
    """
    try:
        saved = _decode(data)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None
    if saved.version != _VERSION:
        raise ValueError(f"it has the format {saved.version}")
    maker = engine.makers.get(name)
    if type(saved.maker) is not type(maker) or name in engine.streams:
        return False
    if saved.stream:
        stream = engine.start(name)
        if moved:
            _rehouse(saved.stream, *moved)
        _resume_watch(engine, stream, saved.stream)
        if saved.stream.recipe != stream.group.recipe:
            return False
        _resume_filter(engine, stream, saved.stream)
    elif isinstance(maker, RegressionPairer):
        assert isinstance(saved.maker, RegressionPairer)
        if len(saved.maker.latest) != len(maker.latest):
            return False
    elif isinstance(maker, VectorAssembler):
        assert isinstance(saved.maker, VectorAssembler)
        if len(saved.maker.values) != len(maker.values):
            return False
    if saved.maker:
        engine.makers[name] = saved.maker
    return True


def _gather(engine: Engine, stream: Stream) -> _Stream:
    group, lagged = stream.group, None
    if lag := engine.lagged.get(stream.name):
        output = lag.output
        lagged = _Lagged(lag.given_row(), list(lag.waiting), output.readings, output.estimate)
    return _Stream(
        group.recipe,
        group.filters.rows.dump(stream.row, 1),
        group.detectors.dump(stream.row),
        stream.readings,
        stream.estimate,
        stream.firing,
        stream.rhythm,
        stream.timeline,
        stream.mark,
        stream.window,
        stream.quantity,
        stream.limits,
        stream.evidence,
        stream.calm,
        lagged,
        stream.backlog,
    )


def _rehouse(saved: _Stream, origin: str, seconds: float) -> None:
    if rhythm := saved.rhythm:
        rhythm.origin = origin
        rhythm.last, rhythm.heard = rhythm.last + seconds, rhythm.heard + seconds
    for timeline in (saved.timeline, *([saved.mark.timeline] if saved.mark else [])):
        timeline.heard += seconds
        if timeline.run:
            timeline.run.since += seconds
    if window := saved.window:
        window.held = [(stamp, came + seconds, reading) for stamp, came, reading in window.held]
    for waiting in saved.backlog or ():
        waiting.origin, waiting.now = origin, waiting.now + seconds


def _resume_watch(engine: Engine, stream: Stream, saved: _Stream) -> None:
    """What holds under any model."""
    rule = stream.rule
    if "silence" in saved.firing and rule.silence_seconds != math.inf:
        stream.firing["silence"] = saved.firing["silence"]
    if rhythm := saved.rhythm:
        stream.rhythm, rhythm.fixed, rhythm.scheduled = rhythm, rule.silence_seconds, math.inf
        engine.silence.schedule(stream, rhythm)
    if saved.window and saved.window.held:
        stream.window, engine.holding[stream.name] = saved.window, stream


def _resume_filter(engine: Engine, stream: Stream, saved: _Stream) -> None:
    stream.group.filters.rows.restore(stream.row, saved.row)
    stream.readings, stream.estimate = saved.readings, saved.estimate
    stream.unit = saved.estimate.unit if saved.estimate else ""
    stream.timeline, stream.quantity = saved.timeline, saved.quantity
    for waiting in saved.backlog or ():
        engine.backlogs.add(stream, waiting)
    if stream.limits and saved.limits:
        stream.limits = saved.limits
        stream.firing |= {slot: alert for slot, alert in saved.firing.items() if slot == "limit"}
    if _threshold(stream.evidence) == _threshold(saved.evidence):
        stream.group.detectors.restore(stream.row, saved.detector)
        stream.evidence, stream.calm, stream.mark = saved.evidence, saved.calm, saved.mark
        stream.firing |= {slot: alert for slot, alert in saved.firing.items() if not slot}
    if lagged := engine.lagged.get(stream.name):
        kept = saved.lagged or _Lagged(saved.row, [], 0, None)
        lagged.resume(kept.row, kept.waiting)
        lagged.output.readings, lagged.output.estimate = kept.readings, kept.estimate


def _threshold(evidence: Evidence | None) -> float | None:
    return evidence.threshold if evidence else None
