"""The reference cases, from statsmodels and from mpmath."""

import json
import runpy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import streamkf as kf
from support.skips import SHARED, shared

NAMES = sorted(path.stem for path in SHARED.glob("reference/cases/*.json")) or ["nile"]


@pytest.fixture(params=NAMES)
def case(request):
    return json.loads(shared(f"reference/cases/{request.param}.json").read_text())


def test_the_case_passes_at_its_tolerance(case):
    r = kf.smooth(kf.StateSpace(**case["model"]), case["y"])
    got = {
        "filtered_mean": r.filtered_mean,
        "filtered_cov_last": r.filtered_cov[-1],
        "smoothed_mean": r.smoothed_mean,
        "smoothed_var": np.diagonal(r.smoothed_cov, axis1=1, axis2=2),
        "n_diffuse": r.n_diffuse,
        "loglik": r.loglik,
    }
    errors = runpy.run_path(str(shared("reference/compare.py")))["errors"](case, got)
    assert max(errors.values()) <= case["rtol"], errors


def test_every_way_to_run_the_case_gives_the_same_bits(case):
    model = kf.StateSpace(**case["model"])
    whole, f = kf.filter(model, case["y"]), kf.Filter(model)
    assert kf.loglik(model, case["y"]) == whole.loglik == kf.smooth(model, case["y"]).loglik
    for t, y in enumerate(case["y"]):
        f = kf.Filter.from_bytes(f.to_bytes())
        e = f.update(y)
        assert_array_equal(f.state_mean, whole.filtered_mean[t])
        for field in ("mean", "sd", "forecast", "upper"):
            assert_array_equal(getattr(e, field), getattr(whole, field)[t])
