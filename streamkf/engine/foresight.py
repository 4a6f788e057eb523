"""What a rule asks of its streams' forecasts. native/foresight.cpp works the figures out."""

from collections.abc import Sequence
from typing import NamedTuple

from streamkf.engine.records import Estimate, Forecast, TimeToLimit, foreseen_figures

_FIGURES = 3  # Of a Forecast, and of a TimeToLimit.


class Foresight(NamedTuple):
    """Horizons, each with its name and its seconds, and whether the time to a limit is wanted."""

    horizons: tuple[tuple[str, float], ...] = ()
    time_to_limit: bool = False

    @property
    def size(self) -> int:
        """The count of its figures."""
        return _FIGURES * (len(self.horizons) + self.time_to_limit)

    def flat_names(self) -> list[str]:
        """Those that `foreseen_figures` gives."""
        blank = Estimate("", None, 0, 0, 0, 0, 0, 0, 0, "")
        self.add_to(blank, [0.0] * self.size)
        return list(foreseen_figures(blank))

    def add_to(self, estimate: Estimate, figures: Sequence[float]) -> None:
        parts = (figures[i : i + _FIGURES] for i in range(0, self.size, _FIGURES))
        if self.horizons:
            estimate.forecasts = {name: Forecast(*next(parts)) for name, _ in self.horizons}
        if self.time_to_limit:
            estimate.time_to_limit = TimeToLimit(*next(parts))
