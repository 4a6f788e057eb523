"""A damped stochastic cycle, as a part of a sum."""

import math
from collections.abc import Mapping

import numpy as np

from streamkf.errors import ConfigError
from streamkf.models import checks
from streamkf.models.components import checked_damping
from streamkf.models.sums import Part, Piece


class Cycle(Part):
    """A cycle whose size and phase wander, such as a business cycle.

    At each step its two states turn by 2 pi / `period`, shrink by the factor `damping`, and each
    gain this `variance`. It starts stationary, or with a damping of 1 diffuse. Unlike a Seasonal's,
    its period can be fitted.
    """

    _name, _has_variance = "cycle", True
    _design = [1.0, 0.0]  # noqa: RUF012

    def __init__(self, period: float, *, damping: float = 0.9, variance: float = 1.0) -> None:
        steps = "a number of steps above 2, since a Cycle moves in whole steps"
        self.period = checks.number(period, "Cycle's period", math.nextafter(2, 3), 1e15, steps)
        self.damping = checked_damping(damping, "Cycle")
        self.variance = checks.number(variance, "Cycle's variance", 0, 1e300, "at least 0")
        self._can_be_noise = self.variance > 0
        if not self.variance and self.damping < 1:
            raise ConfigError(
                "A damped Cycle with a variance of 0 is always 0. Give it a variance, or damping=1 "
                "for a fixed wave."
            )

    def _arguments(self) -> Mapping[str, object]:
        return {"period": self.period, "damping": self.damping, "variance": self.variance}

    def _lengths(self) -> Mapping[str, float]:
        return {"period": self.period}

    def _piece(self) -> Piece:
        angle, is_damped = 2 * math.pi / self.period, self.damping < 1
        cos, sin = math.cos(angle), math.sin(angle)
        settled = self.variance / (1 - self.damping**2) if is_damped else 0.0
        return Piece(
            design=np.array(self._design),
            transition=self.damping * np.array([[cos, sin], [-sin, cos]]),
            selection=np.eye(2),
            state_cov=self.variance * np.eye(2),
            initial_mean=np.zeros(2),
            initial_cov=settled * np.eye(2),
            diffuse=np.full(2, float(not is_damped)),
        )
