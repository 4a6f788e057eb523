"""West's Bayes-factor monitor with intervention, as in Triantafyllopoulos, section 4.6."""

import math
from typing import Literal, NamedTuple

import numpy as np

from streamkf.errors import ConfigError
from streamkf.filters.estimates import Estimate
from streamkf.filters.filter import Filter
from streamkf.filters.streams import Streams
from streamkf.kernel._native import OUTPUTS
from streamkf.models import checks
from streamkf.models.base import Model

Signal = Literal["outlier", "outliers", "change", "tendency"]

# The mean and sd of the standardised error under each alternative model.
_ALTERNATIVES = ((0.0, 2.58), (3.61, 1.0), (3.70, 1.46), (-3.61, 1.0), (-3.70, 1.46))
_SIGNALS: tuple[Signal | None, ...] = (None, "tendency", "outlier", "change", "outliers")
_LONG_RUN = 4
_MOST_SURPRISE = 16.0
_FORECAST, _SCALE = OUTPUTS.index("forecast"), OUTPUTS.index("forecast_sd")


class Verdict(NamedTuple):
    estimate: Estimate
    signal: Signal | None
    factor: float
    """The least cumulative Bayes factor of the model against an alternative."""
    run: int
    """How many of the latest readings that factor is of."""


class Evidence:
    """For each alternative: L = B min(1, L), over a run that starts afresh when L reaches 1."""

    def __init__(self, threshold: float, discount: float | None) -> None:
        self._threshold, self._discount = math.log(threshold), discount
        self._runs = [(0.0, 0)] * len(_ALTERNATIVES)  # log L, and the run's length
        self._was_outlier = [False] * len(_ALTERNATIVES)
        self._time: float | None = None
        self.factor, self.run, self.forecast, self.scale = 1.0, 0, math.nan, math.nan

    def judge(self, filters: Streams, row: int, value: float, time: float | None) -> Signal | None:
        """Call it before the filter takes the reading. After "outlier", give it a missing one."""
        ahead = None if time is None or self._time is None else np.array([time - self._time])
        if ahead is not None and ahead[0] <= 0:
            return None
        self._time = time
        outputs = filters.run(np.array([row]), None, ahead).outputs.ravel()
        self.forecast, self.scale = outputs[[_FORECAST, _SCALE]].tolist()
        if not self.scale > 0 or not math.isfinite(value):
            return None
        signal = self._weigh(error := max(-1e6, min((value - self.forecast) / self.scale, 1e6)))
        if self._discount is not None and signal is not None:
            self._runs = [(0.0, 0)] * len(_ALTERNATIVES)
            if signal != "outlier":
                self._was_outlier = [False] * len(_ALTERNATIVES)
            # If the noise never heard of large errors, it would stay too small and cause more.
            factor = 1.0 if signal == "outlier" else 1 / self._discount
            filters.rows.inflate(row, factor, min(error**2, _MOST_SURPRISE))
        return signal

    def _weigh(self, error: float) -> Signal | None:
        strongest = 0
        for k, (mean, sd) in enumerate(_ALTERNATIVES):
            single = math.log(sd) + (((error - mean) / sd) ** 2 - error**2) / 2
            total, run = self._runs[k]
            total, run = self._runs[k] = (total + single, run + 1) if total < 0 else (single, 1)
            outlier = single < self._threshold
            if outlier:
                rank = 4 if self._was_outlier[k] else 2
            else:
                rank = 3 if total < self._threshold else int(total < 0 and run >= _LONG_RUN)
            strongest, self._was_outlier[k] = max(strongest, rank), outlier
        least, self.run = min(self._runs)
        self.factor = math.exp(min(least, 700))
        return _SIGNALS[strongest]


class BayesMonitor:
    """A filter whose forecasts are weighed against five alternatives, a reading at a time.

    It signals when a Bayes factor falls below `threshold`: an "outlier", two "outliers" in a row,
    or a "change" over several readings. A "tendency" is a long run of weaker evidence. A lone
    outlier is then left out, and after any other signal the state keeps only the share `discount`
    of its information. With `discount=None` it only watches.
    """

    def __init__(
        self, model: Model | str, *, threshold: float = 0.12, discount: float | None = 0.1
    ) -> None:
        self.filter = Filter(model, robust=False)
        if self.filter.model._series > 1 or self.filter.model._regressors:
            raise ConfigError("BayesMonitor takes one number a reading. Leave out Regression.")
        threshold = checks.number(threshold, "threshold", 1e-300, 1, "a number between 0 and 1")
        if discount is not None:
            discount = checks.number(discount, "discount", 1e-12, 1, "a number between 0 and 1")
        self._evidence, self._intervenes = Evidence(threshold, discount), discount is not None

    def update(self, y: float | None, t: float | None = None) -> Verdict:
        evidence = self._evidence
        signal = evidence.judge(self.filter._streams, 0, math.nan if y is None else y, t)
        estimate = self.filter.update(None if signal == "outlier" and self._intervenes else y, t)
        return Verdict(estimate, signal, evidence.factor, evidence.run)
