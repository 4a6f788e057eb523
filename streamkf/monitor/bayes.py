"""West's Bayes-factor monitor with intervention, as in Triantafyllopoulos, section 4.6."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct, field

from streamkf.errors import ConfigError
from streamkf.filters.core import FilterCore
from streamkf.filters.estimates import Estimate
from streamkf.filters.filter import Filter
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


@dataclass(frozen=True)
class Verdict:
    estimate: Estimate
    signal: Signal | None
    factor: float
    """The least cumulative Bayes factor of the model against an alternative."""
    run: int
    """How many of the latest readings that factor is of."""


class Evidence(Struct, array_like=True):
    """For each alternative: L = B min(1, L), over a run that starts afresh when L reaches 1."""

    threshold: float  # Its logarithm.
    discount: float | None
    # log L, and the run's length
    runs: list[tuple[float, int]] = field(default_factory=lambda: [(0.0, 0)] * len(_ALTERNATIVES))
    was_outlier: list[bool] = field(default_factory=lambda: [False] * len(_ALTERNATIVES))
    time: float | None = None
    factor: float = 1.0
    run: int = 0
    forecast: float = math.nan
    scale: float = math.nan

    def judge(
        self, filters: FilterCore, row: int, value: float, time: float | None
    ) -> Signal | None:
        """Call it before the filter takes the reading. After "outlier", give it a missing one."""
        ahead = None if time is None or self.time is None else np.array([time - self.time])
        if ahead is not None and ahead[0] <= 0:
            return None
        self.time = time
        outputs = filters.run(np.array([row]), None, ahead).outputs.ravel()
        self.forecast, self.scale = outputs[[_FORECAST, _SCALE]].tolist()
        if not self.scale > 0 or not math.isfinite(value):
            return None
        signal = self._weigh(error := max(-1e6, min((value - self.forecast) / self.scale, 1e6)))
        if self.discount is not None and signal is not None:
            self.runs = [(0.0, 0)] * len(_ALTERNATIVES)
            if signal != "outlier":
                self.was_outlier = [False] * len(_ALTERNATIVES)
            # If the noise never heard of large errors, it would stay too small and cause more.
            factor = 1.0 if signal == "outlier" else 1 / self.discount
            filters.rows.inflate(row, factor, min(error**2, _MOST_SURPRISE))
        return signal

    def _weigh(self, error: float) -> Signal | None:
        strongest = 0
        for k, (mean, sd) in enumerate(_ALTERNATIVES):
            single = math.log(sd) + (((error - mean) / sd) ** 2 - error**2) / 2
            total, run = self.runs[k]
            total, run = self.runs[k] = (total + single, run + 1) if total < 0 else (single, 1)
            outlier = single < self.threshold
            if outlier:
                rank = 4 if self.was_outlier[k] else 2
            else:
                rank = 3 if total < self.threshold else int(total < 0 and run >= _LONG_RUN)
            strongest, self.was_outlier[k] = max(strongest, rank), outlier
        least, self.run = min(self.runs)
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
        self._evidence = Evidence(math.log(threshold), discount)
        self._intervenes = discount is not None

    def update(self, y: float | None, t: float | None = None) -> Verdict:
        evidence = self._evidence
        signal = evidence.judge(self.filter._core, 0, math.nan if y is None else y, t)
        estimate = self.filter.update(None if signal == "outlier" and self._intervenes else y, t)
        return Verdict(estimate, signal, evidence.factor, evidence.run)
