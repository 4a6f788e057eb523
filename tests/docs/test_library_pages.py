"""The figures and the translations on the library's pages are true."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import SARIMAX, UnobservedComponents

import streamkf as kf
from support.skips import ROOT

RNG = np.random.default_rng(0)
Y, X = RNG.normal(size=60).cumsum(), RNG.normal(size=60)
LEVEL = kf.Level(variance=1) + kf.Noise(variance=1)


def test_the_summary_is_printed_as_shown(capsys):
    page = (ROOT / "docs/fitting.md").read_text()
    code, shown = re.findall(r"^```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[:2]
    exec(code, {})
    assert capsys.readouterr().out == shown


def structural(*spec, **options):
    theirs = UnobservedComponents(Y, *spec, **options, use_exact_diffuse=True)
    return theirs.smooth(np.ones(len(theirs.param_names)))


@pytest.mark.parametrize(
    ("level", "options", "model"),
    [
        ("llevel", {}, LEVEL),
        ("lltrend", {}, kf.Trend(variance=[1, 1]) + kf.Noise(variance=1)),
        (
            "llevel",
            {"freq_seasonal": [{"period": 12, "harmonics": 3}]},
            LEVEL + kf.Seasonal(12, harmonics=3, variance=1),
        ),
        ("llevel", {"exog": X, "mle_regression": False}, LEVEL + kf.Regression(variance=0)),
    ],
)
def test_a_structural_model_has_the_likelihood_of_statsmodels(level, options, model):
    found = kf.loglik(model, Y, x=options.get("exog"))
    assert found == pytest.approx(structural(level, **options).llf, rel=1e-9)


def test_all_the_harmonics_are_a_fixed_dummy_seasonal():
    theirs = structural("llevel", seasonal=12, stochastic_seasonal=False)
    found = kf.smooth(LEVEL + kf.Seasonal(12, harmonics=6, variance=0), Y)
    assert_allclose(found.mean, theirs.level.smoothed + theirs.seasonal.smoothed, atol=1e-9)


def test_an_order_is_a_number_of_coefficients():
    theirs = SARIMAX(Y, order=(2, 1, 1), use_exact_diffuse=True).loglike([0.3, 0.1, 0.2, 1])
    assert kf.loglik(kf.ARMA([0.3, 0.1], [0.2], differences=1), Y) == pytest.approx(theirs)


def test_a_wide_prior_is_negligible_for_an_input_1e10_sds_from_0():
    model = kf.Level(discount=1) + kf.Regression(discount=1)
    near, far = (kf.filter(model, Y + 9 * X, x=X + mean).states["x_0"][-1] for mean in (0, 1e10))
    assert far == pytest.approx(near, rel=0.01)
