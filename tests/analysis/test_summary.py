"""Standard errors, criteria and the summary."""

import math
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import streamkf as kf
from support.published import MACRO, NILE

LEVEL = kf.Level(variance=1) + kf.Noise(variance=1)


@pytest.fixture(scope="module")
def nile():
    return kf.fit(LEVEL, NILE)


def figures(summary, label):
    (line,) = [line for line in str(summary).splitlines() if line.startswith(f"{label}  ")]
    return [float(cell) for cell in line.removeprefix(label).split()]


def peer(y, found, **options):
    model = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True, **options)
    return model.smooth([found.estimates["noise variance"], found.estimates["level variance"]])


def test_errors_criteria_and_tests_are_those_of_statsmodels(nile):
    theirs, summary = peer(NILE, nile), nile.summary()
    assert_allclose(list(nile.standard_errors.values()), theirs.bse[::-1], rtol=1e-6)
    assert (nile.aic, nile.bic) == pytest.approx((theirs.aic, theirs.bic))
    ljung_box = theirs.test_serial_correlation("ljungbox")[0]
    jarque_bera, chance, skew, kurtosis = theirs.test_normality("jarquebera")[0]
    for label, expected in {
        "AIC": [theirs.aic],
        "BIC": [theirs.bic],
        "Ljung-Box, to lag 1": ljung_box[:, 0],
        "Ljung-Box, to lag 10": ljung_box[:, -1],
        "Heteroskedasticity": theirs.test_heteroskedasticity("breakvar")[0],
        "Jarque-Bera": [jarque_bera, chance],
        "Skew": [skew],
        "Kurtosis": [kurtosis],
    }.items():
        assert_allclose(figures(summary, label), expected, atol=0.005, err_msg=label)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_errors_scale_with_the_data(nile, unit):
    expected = {name: error * unit**2 for name, error in nile.standard_errors.items()}
    assert kf.fit(LEVEL, NILE * unit).standard_errors == pytest.approx(expected, rel=1e-3, abs=0)


def test_missing_readings_at_the_ends_change_nothing(nile):
    padded = kf.fit(LEVEL, np.pad(NILE, 30, constant_values=np.nan))
    assert padded.bic == pytest.approx(nile.bic)
    assert padded.standard_errors == pytest.approx(nile.standard_errors, rel=1e-3)


def test_a_coefficient_that_shows_only_late_has_its_name_and_error():
    x = MACRO[["infl"]].assign(late=np.arange(203) > 150).astype(float)
    found = kf.fit(LEVEL + kf.Regression(2, variance=0), MACRO.infl.shift(-1), x=x)
    theirs = peer(MACRO.infl.shift(-1).to_numpy(), found, exog=x.to_numpy(), mle_regression=False)
    assert list(found.estimates)[2:] == ["regression infl", "regression late"]
    errors = [*theirs.bse[::-1], *np.sqrt(np.diag(theirs.filtered_state_cov[1:, 1:, -1]))]
    assert_allclose(list(found.estimates.values())[2:], theirs.filtered_state[1:, -1], rtol=1e-6)
    assert_allclose(list(found.standard_errors.values()), errors, rtol=1e-5)
    assert found.aic == pytest.approx(theirs.aic)


def test_a_filtered_regression_has_the_table_of_least_squares():
    y, x = MACRO.tbilrate[:25], sm.add_constant(MACRO.infl[:25])
    summary = kf.filter(kf.Regression(2, discount=1) + kf.Noise(discount=1), y, x=x).summary()
    ols = sm.OLS(y, x).fit()
    for name in x:
        found = figures(summary, f"regression {name}")
        assert found[2:4] == pytest.approx([ols.tvalues[name], ols.pvalues[name]], abs=0.005)
        expected = [ols.params[name], ols.bse[name], *ols.conf_int().loc[name]]
        assert found[:2] + found[4:] == pytest.approx(expected, rel=5e-4)
    assert "AIC" not in str(summary)


def test_a_drift_has_the_error_of_the_mean_change():
    changes = np.diff(NILE)
    model = kf.Trend(variance=[4, 0]) + kf.Noise(variance=1e-20)
    found = figures(kf.filter(model, NILE).summary(), "trend slope")[:2]
    assert found == pytest.approx([changes.mean(), 2 / math.sqrt(99)], rel=5e-4)


def test_a_variance_at_zero_has_no_error_and_leaves_the_others_as_if_it_were_fixed():
    found = kf.fit(kf.Trend(variance=[1, 1]) + kf.Noise(variance=1), NILE)
    fixed = kf.fit(kf.Trend(variance=[1, 0]) + kf.Noise(variance=1), NILE).standard_errors
    errors = found.standard_errors
    assert math.isnan(errors.pop("trend variance[1]"))
    assert errors == pytest.approx({name: fixed[name] for name in errors}, rel=1e-3)
    assert re.search(r"trend variance\[1\] +\S+ +at an edge\n", str(found.summary()))


@pytest.mark.parametrize(
    ("model", "y", "start", "name"),
    [
        (kf.ARMA(ma=[0], differences=2), NILE, None, "arma ma[0]"),
        (kf.Poisson(), np.resize([3, 4, 5], 90), None, "level discount"),
        (lambda p: LEVEL[1] + kf.Level(variance=p[0] ** 2), [1, -1] * 20, [1], "parameters[0]"),
        (lambda p: LEVEL[1] + kf.Level(variance=p[0]), [1, -1] * 20, [1], "parameters[0]"),
    ],
    ids=["a unit root", "a discount of 1", "a root of 0", "a wall"],
)
def test_other_edges_have_no_error(model, y, start, name):
    found = kf.fit(model, y, start=start)
    assert found.converged
    assert [key for key, error in found.standard_errors.items() if math.isnan(error)] == [name]
    assert "at an edge" in str(found.summary())


def test_numbers_that_the_data_cant_tell_apart_have_no_errors(nile):
    errors = (found := kf.fit(LEVEL + kf.ARMA(), NILE)).standard_errors
    assert np.isnan([errors["noise variance"], errors["arma variance"]]).all()
    assert errors["level variance"] == pytest.approx(nile.standard_errors["level variance"], 1e-3)
    assert "undetermined" in str(found.summary())


def test_series_that_begin_apart_get_their_errors_from_the_curvature():
    """For a constant and noise, that of the variance is known exactly."""
    y = np.random.default_rng(0).normal(size=(80, 2)) * [1, 3]
    y[:40, 1] = np.nan
    eye = np.eye(2)
    found = kf.fit(kf.StateSpace(design=eye, obs_cov=[1, 1], transition=eye, state_cov=0 * eye), y)
    expected = np.nanvar(y, axis=0, ddof=1) * np.sqrt(2 / np.array([79, 39]))
    assert_allclose(list(found.standard_errors.values()), expected, rtol=1e-4)
    assert "39 standardised errors of series 1" in str(found.summary())


def test_a_covariance_has_the_errors_of_its_scores():
    y = np.random.default_rng(0).normal(size=(100, 2)) @ [[1, 0.6], [0, 2]]
    eye = np.eye(2)
    still = dict(design=eye, transition=0 * eye, state_cov=0 * eye, initial_cov=0 * eye)
    found = kf.fit(kf.StateSpace(obs_cov=eye + 0.1, **still), y)
    precision = np.linalg.inv(y.T @ y / 100)
    u = y @ precision
    scores = np.c_[(u**2 - np.diag(precision)) / 2, u.prod(axis=1) - precision[1, 0]]
    assert list(found.estimates) == ["obs_cov[0, 0]", "obs_cov[1, 1]", "obs_cov[1, 0]"]
    expected = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert_allclose(list(found.standard_errors.values()), expected, rtol=1e-3)


def test_a_samplers_errors_are_the_sds_of_its_draws():
    start = kf.StateSpace(design=1, obs_cov=1e4, transition=1, state_cov=1e3)
    found = kf.fit(start, NILE, method="gibbs", iterations=40, seed=0)
    assert found.standard_errors["obs_cov[0, 0]"] == found.draws["obs_cov"].std()
    assert "sampler's draws" in str(found.summary())


@pytest.mark.parametrize(
    ("options", "words"), [({"iterations": 1}, "not converged"), ({"robust": True}, "robust")]
)
def test_a_fit_with_no_errors_says_why(options, words):
    found = kf.fit(LEVEL, NILE, **options)
    assert np.isnan(list(found.standard_errors.values())).all()
    assert words in str(found.summary())


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (None, NILE),
        (kf.Level(), NILE[:5]),
        (kf.Level(), np.c_[NILE, NILE[::-1]]),
        (kf.Spline(), NILE[:, None]),
        (kf.Multinomial(categories=2), np.c_[NILE, NILE[::-1]]),
        (kf.Wishart(1), NILE),
    ],
    ids=["default", "short", "columns", "one column", "shares", "returns"],
)
def test_any_filtered_series_has_a_summary(model, y):
    r = kf.filter(model, y)
    assert figures(r.summary(), "Log-likelihood") == pytest.approx([r.loglik], abs=5e-4)


def test_a_notebook_gets_the_same_figures_as_well_formed_html():
    x = MACRO[["infl"]].rename(columns={"infl": "<a & b>"})
    summary = kf.filter(LEVEL + kf.Regression(variance=0), MACRO.unemp, x=x).summary()
    shown = " ".join(ElementTree.fromstring(summary._repr_html_()).itertext())
    assert "regression <a & b>" in shown
    assert shown.split() == repr(summary).split()


def test_a_fit_keeps_its_summary_when_pickled_or_when_y_is_changed():
    y = NILE.copy()
    found = kf.fit(lambda p: kf.ARMA(variance=math.exp(p[0]), differences=1), y, start=[9])
    y[:] = 0
    restored = pickle.loads(pickle.dumps(found))
    assert figures(restored.summary(), "Mean square (1 is right)") == [1]
    assert restored.estimates == {"parameters[0]": found.parameters[0]}
