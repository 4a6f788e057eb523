"""What a fit returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from streamkf.analysis import summary
from streamkf.analysis.filtering import Filtered
from streamkf.analysis.inference import Coefficient
from streamkf.models.base import Model
from streamkf.models.checks import Array


class Findings(NamedTuple):
    """The fitted numbers, and the series as the fitted model filters it."""

    run: Filtered
    fitted: list[Coefficient]
    notes: list[str]


class _Report(NamedTuple):
    """All that is said of a fit, as plain values."""

    coefficients: list[Coefficient]
    summary: summary.Summary


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, and how the search for it went."""

    model: Model
    loglik: float
    converged: bool
    """Whether the model is at a peak of the likelihood, or a sampler's two halves agree."""
    history: Array = field(repr=False)
    """The log-likelihood at the start and after each iteration that has bettered it."""
    parameters: Array | None = field(default=None, repr=False)
    """Where the model was a function: the best vector to call it with."""
    draws: dict[str, Array] = field(default_factory=dict, repr=False)
    """A sampler's draws of each unknown, less the first quarter."""
    _unknowns: int = field(default=0, repr=False)  # The fitted numbers and the diffuse states.
    _readings: int = field(default=1, repr=False)
    _examine: Callable[[], Findings] | None = field(default=None, repr=False)

    @property
    def aic(self) -> float:
        """Akaike's criterion. As in statsmodels, each diffuse state counts as a parameter."""
        return 2 * self._unknowns - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, for the rows of y that have any number."""
        return math.log(self._readings) * self._unknowns - 2 * self.loglik

    @property
    def estimates(self) -> dict[str, float]:
        """Each fitted number, and each fixed regression coefficient, constant and drift."""
        return {each.name: each.estimate for each in self._report.coefficients}

    @property
    def standard_errors(self) -> dict[str, float]:
        """Those of `estimates`. It is NaN where one would mislead, and `summary` says why."""
        return {each.name: each.error for each in self._report.coefficients}

    def summary(self) -> summary.Summary:
        """The estimates, the criteria and tests of the residuals, as tables to print."""
        return self._report.summary

    @cached_property
    def _report(self) -> _Report:
        if self._examine is None:
            raise ValueError("This Fit has no readings. Use one that fit has returned.")
        run, fitted, notes = self._examine()
        figures = {"Log-likelihood": self.loglik, "AIC": self.aic, "BIC": self.bic}
        tables = summary.summarise(run, figures, fitted, notes)
        return _Report([*fitted, *summary.constants(run)], tables)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds what was found, and neither the readings nor any function."""
        report = {"_report": self._report} if self._examine else {}
        return self.__dict__ | report | {"_examine": None}
