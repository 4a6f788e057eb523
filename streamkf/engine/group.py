"""The filters and detectors of the streams that follow one rule."""

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.rules import Rule
from streamkf.filters.streams import Readings, Results, Streams
from streamkf.kernel._native import Detectors
from streamkf.monitor.changes import Report


class Group:
    def __init__(self, rule: Rule, sources: tuple[str, ...] = ()) -> None:
        self.rule = rule
        self.filters = Streams(rule.model, rule.robust and rule.bayes_threshold is None)
        self.detectors = Detectors(rule.seconds_between_false_alarms)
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

    def detect(self, rows: NDArray[np.int64], given: Readings, found: Results) -> dict[int, Report]:
        assert given.times is not None
        return self.detectors.observe(rows, given.values, given.times, *found)
