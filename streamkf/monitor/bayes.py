"""The library's Bayes-factor monitor. native/bayes.hpp has the method, which the engine shares."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from streamkf.errors import ConfigError
from streamkf.filters.estimates import Estimate
from streamkf.filters.filter import Filter
from streamkf.kernel._native import BayesSignal, Evidence
from streamkf.models import checks
from streamkf.models.base import Model

Signal = Literal["outlier", "outliers", "change", "tendency"]
_SIGNALS: dict[BayesSignal, Signal] = {
    BayesSignal.TENDENCY: "tendency",
    BayesSignal.OUTLIER: "outlier",
    BayesSignal.CHANGE: "change",
    BayesSignal.OUTLIERS: "outliers",
}


@dataclass(frozen=True)
class Verdict:
    """A reading's estimate, and what the monitor makes of that reading."""

    estimate: Estimate
    signal: Signal | None
    factor: float
    """The least cumulative Bayes factor of the model against an alternative."""
    run: int
    """How many of the latest readings that factor is of."""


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
        self._evidence, self._threshold, self._discount = Evidence(), threshold, discount or 0.0

    def update(self, y: float | None, t: Any = None) -> Verdict:
        """Take a reading, as `Filter.update` does."""
        evidence, core = self._evidence, self.filter._core
        given = core.observations((), y, core.times(np.zeros((), np.int64), t), None)
        value, time = given.values.item(), math.nan if given.times is None else given.times.item()
        signal = evidence.judge(
            value, time, self._threshold, self._discount, self._forecast, self._inflate
        )
        is_left_out = signal is BayesSignal.OUTLIER and self._discount
        estimate = self.filter.update(None if is_left_out else y, t)
        return Verdict(estimate, _SIGNALS.get(signal), evidence.factor, int(evidence.run))

    def _forecast(self, ahead: float) -> tuple[float, float]:
        next_one = self.filter._core.run(np.zeros(1, np.int64), None, np.array([ahead])).shaped(())
        return float(next_one.forecast), float(next_one.forecast_sd)

    def _inflate(self, factor: float, surprise: float) -> None:
        self.filter._core.rows.inflate(0, factor, surprise)
