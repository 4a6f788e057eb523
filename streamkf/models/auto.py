"""The default model."""

import math
from collections.abc import Mapping

from streamkf.kernel._native import MIXTURE_FIELDS, VAGUE, Candidate, Family, ModelData
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.checks import Array

# State variance a step, over the noise variance. In its steady state a level with ratio q is
# the discount model with (1 - discount)^2 / discount = q, but across a gap its variance grows
# in proportion to the time, not exponentially, so error bars stay useful on uneven streams.
LEVEL_RATIOS = (2e-5, 5e-4, 6e-3, 0.04, 0.2, 1.0, 5.0, 50.0)
TREND_RATIOS = (1e-8, 2e-7, 4e-6, 6e-5, 1e-3, 0.02, 0.5)
DAILY_RATIOS = (1e-3, 0.05, 2.0)  # Levels under the stream's daily cycle.
# Deviations from a slow level: the share that outlasts a step, and the variance over the noise's.
DEVIATIONS = ((0.6, 3.0), (0.92, 10.0))
NOISE_DISCOUNT = 0.98


class Auto(Model):
    """Levels, trends, mean reversion and a daily cycle, weighted by how well each forecasts."""

    def _arguments(self) -> Mapping[str, object]:
        return {}

    def _rates(self, states: Array) -> Array:
        return states[:, 1]

    def _weights_by_kind(self, row: bytes) -> dict[str, float]:
        """The weight that a stream's row gives to each kind of member."""
        levels = ["steady" if r < 1e-3 else "slow" if r < 0.5 else "quick" for r in LEVEL_RATIOS]
        kinds = [(kind, 5) for kind in (*levels, *["daily"] * len(DAILY_RATIOS))]
        kinds += [("trend", 8)] * len(TREND_RATIOS) + [("reverting", 8)] * len(DEVIATIONS)
        numbers, at = memoryview(row).cast("d"), 1
        shares = dict.fromkeys((kind for kind, _ in kinds), 0.0)
        for kind, size in kinds:
            shares[kind] += numbers[at]
            at += size
        return shares

    _has_state = False

    def _kernel_data(self) -> ModelData:
        # Each is a weight, a noise with no degrees of freedom, a mean and a factor. Only the plain
        # levels start with weight, and the others earn theirs.
        members = [
            *[(Candidate(1, r), [1 / len(LEVEL_RATIOS), 0, 0, 0, VAGUE]) for r in LEVEL_RATIOS],
            *[(Candidate(1, r, daily=True), [0, 0, 0, 0, VAGUE]) for r in DAILY_RATIOS],
            *[(Candidate(2, r), [0, 0, 0, 0, 0, VAGUE, VAGUE, 0]) for r in TREND_RATIOS],
            *[(Candidate(2, r, -math.log(k)), [0, 0, 0, 0, 0, VAGUE, r, 0]) for k, r in DEVIATIONS],
        ]
        unstretched = [1.0] + [0.0] * (MIXTURE_FIELDS - 1)
        return ModelData(
            family=Family.MIXTURE,
            states=2,
            learns_noise=True,
            restartable=True,
            noise_discount=NOISE_DISCOUNT,
            vague_variance=VAGUE**0.5,
            warmup=WARMUP_READINGS,
            belief=[number for _, belief in members for number in belief] + unstretched,
            obs_var=[1.0],
            candidates=[candidate for candidate, _ in members],
        )
