"""The stage `filter` for a model that is written in Python, a reading at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from streamkf.engine.rows import OUTPUT_COLUMNS, Rows, inputs_of, numbers_of
from streamkf.engine.stream import Stream
from streamkf.errors import PayloadError, Reject
from streamkf.models.checks import Array

if TYPE_CHECKING:
    from streamkf.filters.stepped.rows import Outcome, SteppedRows


def step(stream: Stream, row: Rows, reject: Reject) -> None:
    adopt(stream, row, outcome_of(stream, filter_of(stream), row), reject)


def filter_of(stream: Stream) -> Array:
    """Its filter as it stands. No step changes that array."""
    return _filters(stream).all[stream.row]


def outcome_of(stream: Stream, before: Array, row: Rows) -> Outcome:
    """What a reading makes of a filter. This changes nothing, so any thread may call it."""
    rule, inputs = stream.group.rule, inputs_of(row)[0].copy()
    y = row["filter_value"].copy() if rule.member is None else inputs[: rule.model._series]
    x = (inputs[: rule.inputs],) if rule.inputs else ()
    time, arrived = row["filter_time"].item(), bool(row["arrived"].item())
    return _filters(stream).outcome(before, y, time, arrived, x)


def adopt(stream: Stream, row: Rows, outcome: Outcome, reject: Reject) -> None:
    _filters(stream).all[stream.row] = outcome.row
    row["status"] = outcome.status
    numbers_of(row)[OUTPUT_COLUMNS] = outcome.outputs[:, stream.group.rule.member or 0]
    if outcome.failure:
        reject(PayloadError("model_failed", f"{stream.name!r}: {outcome.failure}"))


def _filters(stream: Stream) -> SteppedRows:
    return cast("SteppedRows", stream.group.core.rows)
