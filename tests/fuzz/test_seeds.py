"""A short, seeded run of what `make fuzz` does at length."""

import random

import pytest

from fuzz.damage import damaged, with_a_wrong_byte
from fuzz.targets import TARGETS

_CHANGES_A_SEED = 40
# These set up a daemon's worth of objects for each input, so their seeds share so many changes.
_CHANGES_IN_ALL = {"settings": 20, "command": 10, "folder": 20, "changelog": 20, "shipment": 20}
_CHANGES_IN_ALL |= {"conversation": 40, "prometheus": 20, "influxdb": 20, "phrase": 40}


@pytest.mark.filterwarnings("ignore:ARMA takes", "ignore:The reading was not taken")
@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.__name__)
def test_damaged_input_raises_only_what_callers_expect(target):
    rng, seeds = random.Random(0), TARGETS[target]()
    for seed in seeds:
        target(seed)
    few = _CHANGES_IN_ALL.get(target.__name__)
    for seed in rng.choices(seeds, k=few) if few else seeds * _CHANGES_A_SEED:
        if rng.random() < 0.3:
            target(damaged(seed, rng))
        else:
            size = rng.choice([len(seed), rng.randrange(len(seed)) + 1])
            target(with_a_wrong_byte(seed[:size], rng))
