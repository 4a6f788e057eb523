"""A message tells of a real change, and its figures show that change."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

from streamkf.monitor.kinds import TROUBLES
from streamkf.monitor.wording import Phrases, Subject
from support import sensors
from support.engine import engine_of, run

FIGURES = "level reference spread usual_spread usual_low usual_high seconds usual_seconds readings"


def message(name, peers=(), **figures):
    found = SimpleNamespace(**dict.fromkeys(FIGURES.split(), math.nan) | figures, is_gain=False)
    found.rise = found.level - found.reference
    return TROUBLES[name].words.format_map(Phrases(Subject("s", peers=peers), found))


@pytest.mark.parametrize("name", ["spike", "shift", "drift", "off_profile", "limit_ahead"])
def test_two_levels_are_shown_apart_and_in_their_order_at_any_scale(name):
    rng = np.random.default_rng(0)
    for _ in range(300):
        reference = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 15)
        level = reference * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-11, 0))
        spread = abs(level - reference) * 10 ** rng.uniform(-2, 3)
        text = message(name, level=level, reference=reference, usual_spread=spread)
        first, second, *_ = map(float, re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", text))
        rise = second - first if " from " in text else first - second
        assert np.sign(rise) == np.sign(level - reference), text


@pytest.mark.parametrize(
    ("name", "figures", "words"),
    [
        (
            "spike",
            {"reference": 18.1, "level": 16.1, "usual_low": 16.4, "usual_high": 23.2},
            "to 16.10; it is usually between 16.40 and 23.20",
        ),
        (
            "spike",
            {"reference": 0, "level": 0.1 + 0.2, "usual_low": 0, "usual_high": 0.3},
            "jumped from 0.000 to 0.300; a reading is usually",
        ),
        (
            "slow_drift",
            {"reference": 20, "level": 90, "usual_low": 19.9, "usual_high": 20.2},
            "where 19.9 to 20.2 is usual",
        ),
        ("noise", {"spread": 4.4, "usual_spread": 3.6}, "by 4.4, where it used to vary by 3.6"),
        (
            "off_peers",
            {"reference": 10, "level": 14.4, "usual_spread": 3.6, "peers": ("a",)},
            "4.4 more than expected; it usually keeps within 3.6",
        ),
        (
            "runs_long",
            {"level": 80, "seconds": 4.4 * 3600, "usual_seconds": 3.6 * 3600},
            "4.4 hours, at about 80; a run is usually up to about 3.6 hours",
        ),
        (
            "limit_passed",
            {"reference": 1234567, "level": 1234568},
            "is at 1234568, above its limit of 1234567",
        ),
    ],
)
def test_figures_that_are_set_against_each_other_have_the_digits_to_differ(name, figures, words):
    assert words in message(name, **figures)


@pytest.mark.parametrize("excursion", [[0.92, 1], [1, 1], [0.9, 1.1]])
def test_a_stream_that_is_back_after_two_readings_has_not_shifted(excursion):
    """Its small steps have lasted, so its estimate leaps to the second of those readings."""
    y = np.full(600, 0.5)
    for start in range(20, 400, 40):
        y[start : start + 4] = 0.51
    y[540:542] = excursion
    alerts = run(engine_of(), sensors.T + 300.0 * np.arange(len(y)), y)[1]
    assert {alert.kind for alert in alerts} == {"spike"}
