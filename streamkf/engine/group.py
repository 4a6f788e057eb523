"""The filters and detectors of the streams that follow one rule."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.rules import Rule
from streamkf.errors import PayloadError
from streamkf.filters.core import FilterCore, KernelOutputs, Observations
from streamkf.kernel._native import Detectors, ScoreWatches
from streamkf.models.base import Stepped
from streamkf.monitor.kinds import Report

if TYPE_CHECKING:
    from streamkf.engine.backlog import Backlogs
    from streamkf.filters.stepped.rows import SteppedRows


class Group:
    def __init__(
        self, rule: Rule, reject: Callable[[PayloadError], None], sources: tuple[str, ...] = ()
    ) -> None:
        self.rule, self.reject, model = rule, reject, rule.model
        robust = rule.robust and rule.bayes_threshold is None and rule.member is None
        self.filters = FilterCore(model, robust)
        watch = ScoreWatches if model._scored else Detectors
        self.detectors = watch(rule.seconds_between_false_alarms)
        self.backlogs: Backlogs | None = None  # Where its readings wait, if not filtered at once.
        self.failures: deque[str] = deque()  # Of a user's functions, until each is reported.
        if isinstance(model, Stepped):
            cast("SteppedRows", self.filters.rows).on_failure = self.failures.append
        # What a saved stream must have had, for what it has learnt to hold here.
        self.recipe = (repr(rule.model), rule.counter, rule.turn, sources)
        self._free: list[int] = []

    def new_row(self) -> int:
        row = self._free.pop() if self._free else len(self.filters.rows)
        self.filters.rows.reset(row)
        self.detectors.reset(row)
        return row

    def free_row(self, row: int) -> None:
        self._free.append(row)

    def refuse(self, name: str, value: float) -> None:
        """Say why a reading is invalid."""
        model = self.rule.model
        if self.failures:
            self.reject(PayloadError("model_failed", f"{name!r}: {self.failures.popleft()}"))
        else:
            detail = f"{name!r} read {value:g}, and {type(model).__name__} takes {model._support}."
            self.reject(PayloadError("outside_support", f"{detail} Check it, or change the model."))

    def detect(
        self, rows: NDArray[np.int64], given: Observations, found: KernelOutputs
    ) -> dict[int, Report]:
        assert given.times is not None
        return self.detectors.observe(rows, given.values, given.times, *found)
