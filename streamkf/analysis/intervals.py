"""Intervals at any level. The filters themselves give the one of 95%."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamkf.extras import require
from streamkf.filters.core import FilterCore
from streamkf.filters.estimates import Estimates
from streamkf.models import checks
from streamkf.models.checks import Array

USUAL_LEVEL = 0.95


def checked_level(level: object) -> float:
    return checks.number(level, "level", 1e-6, 1 - 1e-6, "a share between 0 and 1, such as 0.8")


def half_width(level: float, dof: Array) -> Array:
    """Of the central interval of Student's t in scales, or with no finite `dof` of the normal."""
    special = require("scipy.special", "An interval at another level")
    chance = (1 + level) / 2
    quantiles = np.where(np.isfinite(dof), special.stdtrit(dof, chance), special.ndtri(chance))
    return np.asarray(quantiles, np.float64)


def forecasts_at(
    core: FilterCore, ids: NDArray[np.int64], ahead: Any, x: Any, level: float
) -> Estimates:
    """Forecasts, as readings by series, whose `lower` and `upper` are at this level.

    A law or a cloud of particles gives its own quantiles, and `core` is left at that level. Any
    other interval is scaled as Student's t is. That is exact, but for the default model.
    """
    model, is_usual = core.model, level == USUAL_LEVEL
    has_quantiles = model._scored and not model._has_t_forecasts
    if has_quantiles and not is_usual:
        core.rows.set_tail((1 - level) / 2)
    found = core.forecast(ids, ahead, x).shaped((len(ids), model._series))
    if not (has_quantiles or is_usual):
        ratio = half_width(level, found.dof) / half_width(USUAL_LEVEL, found.dof)
        found.lower = found.forecast + ratio * (found.lower - found.forecast)
        found.upper = found.forecast + ratio * (found.upper - found.forecast)
    return found
