"""The default model."""

import math
from collections import defaultdict
from collections.abc import Mapping

from streamkf.kernel._native import VAGUE, Candidate, Family, ModelData
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.checks import Array

# State variance a step, over the noise variance. In its steady state a level with ratio q is
# the discount model with (1 - discount)^2 / discount = q, but across a gap its variance grows
# in proportion to the time, not exponentially, so error bars stay useful on uneven streams.
# They are close enough to stay within 15% of the true ratio's error (benchmarks/quality.py).
LEVEL_RATIOS = (2e-5, 5e-4, 6e-3, 0.04, 0.2, 1.0, 5.0, 50.0)
TREND_RATIOS = (1e-8, 2e-7, 4e-6, 6e-5, 1e-3, 0.02, 0.5)
DAILY_RATIOS = (1e-3, 0.05, 2.0)  # Levels under the stream's daily cycle.
# Deviations from a slow level: the share that outlasts a step, and the variance over the noise's.
DEVIATIONS = ((0.6, 3.0), (0.92, 10.0))
NOISE_DISCOUNT = 0.98  # A reading. The noise then rests on the last 50 or so.
# The ratios below which a level averages over 30 readings or more, and over two or more.
_STEADY_RATIO, _SLOW_RATIO = 1e-3, 0.5


def _members() -> dict[str, Candidate]:
    """By the names under which they are stored, each of which starts with the member's kind.

    Only the plain levels start with weight, and the others earn theirs.
    """
    members = {}
    for ratio in LEVEL_RATIOS:
        kind = "steady" if ratio < _STEADY_RATIO else "slow" if ratio < _SLOW_RATIO else "quick"
        members[f"{kind} {ratio}"] = Candidate(1, ratio, first_weight=1 / len(LEVEL_RATIOS))
    members |= {f"daily {ratio}": Candidate(1, ratio, daily=True) for ratio in DAILY_RATIOS}
    members |= {f"trend {ratio}": Candidate(2, ratio) for ratio in TREND_RATIOS}
    for kept, ratio in DEVIATIONS:
        members[f"reverting {kept} {ratio}"] = Candidate(2, ratio, -math.log(kept))
    return members


class Auto(Model):
    """Levels, trends, mean reversion and a daily cycle, weighted by how well each forecasts.

    It also learns a sensor's switches, error codes and floor, and forecasts hours and days ahead.
    """

    _has_state = False

    def _arguments(self) -> Mapping[str, object]:
        return {}

    def _rates(self, states: Array) -> Array:
        return states[:, 1]

    def _weights_by_kind(self, row: Mapping[str, Array]) -> dict[str, float]:
        """The weight that a stream's row, given by its fields, has on each kind of member."""
        weights = defaultdict[str, float](float)
        for name in _members():
            weights[name.split()[0]] += row[f"{name}.weight"].item()
        return weights

    def _kernel_data(self) -> ModelData:
        members = _members()
        return ModelData(
            family=Family.MIXTURE,
            states=2,
            learns_noise=True,
            restartable=True,
            noise_discount=NOISE_DISCOUNT,
            vague_variance=VAGUE**0.5,
            warmup=WARMUP_READINGS,
            obs_var=[1.0],
            candidates=list(members.values()),
            member_names=list(members),
        )
