"""What filters return."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamkf.kernel._native import STATUSES
from streamkf.kernel._native import Estimate as Estimate
from streamkf.models.checks import Array

_STATUS_NAMES = np.array(STATUSES)


@dataclass(eq=False)
class Estimates:
    """The fields of `Estimate` as arrays, with an entry for each reading."""

    mean: Array
    sd: Array
    rate: Array
    forecast: Array
    forecast_sd: Array
    lower: Array
    upper: Array
    noise: Array
    dof: Array
    _status_codes: NDArray[np.uint8] = field(repr=False)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        return _STATUS_NAMES[self._status_codes]
