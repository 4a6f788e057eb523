"""The default model."""

from collections.abc import Mapping

from streamkf.kernel._native import VAGUE, Candidate, Family, Program
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.checks import Array

# State variance a step, over the noise variance. In its steady state a level with ratio q is
# the discount model with (1 - discount)^2 / discount = q, but across a gap its variance grows
# in proportion to the time, not exponentially, so error bars stay useful on uneven streams.
LEVEL_RATIOS = (1e-5, 2e-4, 3e-3, 0.03, 0.2, 1.0, 5.0, 50.0)
TREND_RATIOS = (1e-8, 5e-7, 2e-5, 1e-3, 0.03, 1.0)
NOISE_DISCOUNT = 0.98


class Auto(Model):
    """Levels and trends from sluggish to quick, weighted by how well each one forecasts."""

    def _arguments(self) -> Mapping[str, object]:
        return {}

    def _rates(self, states: Array) -> Array:
        return states[:, 1]

    def _program(self) -> Program:
        # Each is a weight, a noise with no degrees of freedom, a mean and a factor. A trend needs
        # one more reading than a level, so it starts without weight.
        level = [1 / len(LEVEL_RATIOS), 0, 0, 0, VAGUE]
        trend = [0, 0, 0, 0, 0, VAGUE, VAGUE, 0]
        return Program(
            family=Family.MIXTURE,
            states=2,
            learns_noise=True,
            restartable=True,
            noise_discount=NOISE_DISCOUNT,
            vague_variance=VAGUE**0.5,
            warmup=WARMUP_READINGS,
            belief=level * len(LEVEL_RATIOS) + trend * len(TREND_RATIOS),
            obs_var=[1.0],
            candidates=[Candidate(1, ratio) for ratio in LEVEL_RATIOS]
            + [Candidate(2, ratio) for ratio in TREND_RATIOS],
        )
