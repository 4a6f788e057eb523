"""A short, seeded run of what `make fuzz` does at length."""

import random

import pytest

from fuzz.targets import SEEDS


@pytest.mark.parametrize("target", SEEDS, ids=lambda target: target.__name__)
def test_damaged_input_raises_only_what_callers_expect(target):
    rng = random.Random(0)
    for seed in SEEDS[target]:
        target(seed)
        for _ in range(40):
            damaged = bytearray(seed[: rng.choice([len(seed), rng.randrange(len(seed)) + 1])])
            damaged[rng.randrange(len(damaged))] = rng.randrange(256)
            target(bytes(damaged))
