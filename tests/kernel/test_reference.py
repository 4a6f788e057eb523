"""Discount runs computed by pybats."""

import json
import runpy

import numpy as np
import pytest
from scipy import stats

import streamkf as kf
from support.skips import shared

COMPONENTS = {
    "level": [kf.Level],
    "linear_growth": [kf.Trend],
    "level_regression": [kf.Level, lambda **given: kf.Regression(2, **given)],
    "trend_seasonal": [kf.Trend, lambda **given: kf.Seasonal(12, harmonics=2, **given)],
}


@pytest.mark.parametrize("name", COMPONENTS)
def test_discount_run_is_matched(name):
    case = json.loads(shared(f"reference/discount/{name}.json").read_text())
    given, y = case["model"], np.ravel(case["y"])
    model = kf.Noise(
        variance=given["initial_variance"],
        dof=given["initial_dof"],
        discount=given["variance_discount"],
    )
    for build, block in zip(COMPONENTS[name], given["blocks"], strict=True):
        states = block["states"]
        model += build(
            discount=block["discount"],
            initial_mean=np.array(given["initial_mean"])[states],
            initial_cov=np.array(given["initial_cov"])[np.ix_(states, states)],
        )
    f, estimates, means, variances = kf.Filter(model), [], [], []
    for t, value in enumerate(y):
        x = given["design"][t][0][1:] if name == "level_regression" else None
        estimates.append(f.update(value, x=x))
        means.append(f.state_mean)
        variances.append(np.diag(f.state_cov))
    forecast, sd, dof, noise = (
        np.array([getattr(e, field) for e in estimates])
        for field in ("forecast", "forecast_sd", "dof", "noise")
    )
    got = {
        "forecast_mean": forecast,
        "forecast_var": sd**2,
        "forecast_dof": dof,
        "filtered_mean": means,
        "filtered_var": variances,
        "variance_estimate": noise**2,
        "filtered_cov_last": f.state_cov,
        "loglik": stats.t.logpdf(y, dof, forecast, sd).sum(),
    }
    errors = runpy.run_path(str(shared("reference/compare.py")))["errors"](case, got)
    assert max(errors.values()) <= case["rtol"], errors
