"""The linear models beside the results of KFAS and Stata."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.tests.results import results_sarimax as stata
from statsmodels.tsa.statespace.tests.results import results_structural

import streamkf as kf
from support.published import AIRLINE, DIFFUSE_CONSTANT, MACRO, WPI, table

GROWTH = 400 * np.diff(np.log(MACRO[["realgdp", "realcons"]].to_numpy()), axis=0)[:20]
GAPPY = GROWTH.copy()
GAPPY[:5, 0] = GAPPY[8:12] = np.nan
PAIR = np.vstack([[10.2394, 8.2304], np.ones((9, 2))])
TREND = kf.Trend(variance=[8.253, 2.334]) + kf.Noise(variance=1.993)


def var(obs_cov=(0, 0), **start):
    matrices = dict(transition=[[0.5, 0.3], [0.2, 0.4]], state_cov=np.diag([2, 3]))
    return kf.StateSpace(design=np.eye(2), obs_cov=obs_cov, **matrices, **start)


EXACT_DIFFUSE = {
    "local_level": (kf.Level(variance=8.253) + kf.Noise(variance=1.993), PAIR[:, 0]),
    "local_linear_trend": (TREND, [10.2394, 4.2039, 6.123123, *[1] * 7]),
    "local_linear_trend_missing": (TREND, [10.2394, np.nan, 6.123123, *[1] * 7]),
    "common_level": (
        kf.StateSpace(
            design=[[1, 0], [0.1111, 1]],
            obs_cov=[1, 1],
            transition=np.eye(2),
            selection=[1, 0],
            state_cov=3.2324,
        ),
        PAIR,
    ),
    "common_level_restricted": (
        kf.StateSpace(design=[[1], [0.1111]], obs_cov=[1, 1], transition=1, state_cov=3.2324),
        PAIR,
    ),
    "var1": (var(), GROWTH),
    "var1_missing": (var(), GAPPY),
    "var1_mixed": (var(diffuse=[1, 0], initial_cov=np.diag([0, 25 / 7])), GROWTH),
    "var1_measurement_error": (var([4, 5]), GROWTH),
    "dfm": (
        kf.StateSpace(
            design=[[0.5, 0], [1, 0]],
            obs_cov=[1.5, 2],
            transition=[[0.9, 0.1], [1, 0]],
            selection=[1, 0],
            state_cov=1,
        ),
        GROWTH,
    ),
}


@pytest.mark.parametrize("name", EXACT_DIFFUSE)
def test_the_exact_diffuse_filter_and_smoother_are_those_of_kfas(name):
    kfas, r = table(f"results_exact_initial_{name}_R"), kf.smooth(*EXACT_DIFFUSE[name])
    count, states = r.smoothed_mean.shape

    def check(ours, column, first=0):
        theirs = kfas.filter(regex=f"^{column}(_|$)").to_numpy()[:count]
        assert_allclose(ours.reshape(count, -1)[first:], theirs[first:], rtol=1e-9, atol=1e-10)

    check(r.filtered_mean, "att", first=r.n_diffuse)
    # In these, KFAS's signal and noise don't add up to the reading while a state is diffuse.
    first = r.n_diffuse if name in ("common_level_restricted", "var1_mixed", "dfm") else 0
    check(r.smoothed_mean, "alphahat", first)
    check(r.mean, "muhat", first)
    check(r.obs_disturbance, "epshat")
    check(r.state_disturbance, "etahat")
    if "sumV" in kfas:
        check(r.smoothed_cov.sum(axis=(1, 2)), "sumV")
    else:
        check(r.smoothed_cov, "V")
    diffuse = states - (name == "var1_mixed")
    assert r.loglik - diffuse * DIFFUSE_CONSTANT == pytest.approx(kfas.llf[0], rel=1e-12)


def noise(variance):
    return kf.Noise(variance=variance)


STRUCTURAL = {
    "deterministic_constant": lambda p: kf.Level(variance=0) + noise(p[0]),
    "local_level": lambda p: kf.Level(variance=p[1]) + noise(p[0]),
    "random_walk": lambda p: kf.ARMA(variance=p[0], differences=1),
    "deterministic_trend": lambda p: kf.Trend(variance=0) + noise(p[0]),
    "local_linear_trend": lambda p: kf.Trend(variance=p[1:]) + noise(p[0]),
    "smooth_trend": lambda p: kf.Trend(variance=[0, p[1]]) + noise(p[0]),
    "random_trend": lambda p: kf.ARMA(variance=p[0], differences=2),
    "cycle": lambda p: kf.Cycle(10, damping=1, variance=p[1]) + noise(p[0]),
    "freq_seasonal": lambda p: kf.Seasonal(5, 2, variance=p[1]) + noise(p[0]),
    "reg": lambda p: kf.Regression(variance=0) + noise(p[0]),
    "rtrend_ar1": lambda p: kf.Trend(variance=[0, p[0]]) + kf.ARMA([p[2]], variance=p[1]),
}


@pytest.mark.parametrize("name", STRUCTURAL)
def test_structural_models_have_the_likelihoods_of_kfas(name):
    kfas = getattr(results_structural, name)
    x = np.log(MACRO.realgdp) if name == "reg" else None
    r = kf.filter(STRUCTURAL[name](kfas["params"]), MACRO.unemp, x=x)
    assert r.loglik - r.n_diffuse * DIFFUSE_CONSTANT == pytest.approx(kfas["llf"], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "start"),
    [("local_linear_trend", [1, 1, 1]), ("smooth_trend", [1, 1])],
)
def test_fits_reach_those_of_kfas(name, start):
    kfas, found = getattr(results_structural, name), kf.fit(STRUCTURAL[name](start), MACRO.unemp)
    assert found.converged
    assert found.loglik - 2 * DIFFUSE_CONSTANT == pytest.approx(kfas["llf"], abs=1e-3)
    assert found.loglik - 2 * DIFFUSE_CONSTANT > kfas["llf"]


def stata_arimas():
    """Those with no regressors, started stationary."""
    form = r"arima wpi, (?:arima\((\S*)\) )?(?:sarima\((\S*)\) )?noconstant vce\(oim\)"
    for command, loglik, parameters in table("results_sarimax_coverage").to_numpy():
        # Stata's seasonal AR for this one is not stationary.
        if (found := re.fullmatch(form, command)) and found.groups() != ("0,2,0", "3,2,2,4"):
            orders = f"{found[1] or '0,0,0'},{found[2] or '0,0,0,0'}".split(",")
            numbers = np.array(parameters.split(","), float)
            yield pytest.param(list(map(int, orders)), numbers, loglik, id=command[11:-20])


@pytest.mark.parametrize(("orders", "numbers", "loglik"), list(stata_arimas()))
def test_seasonal_arimas_have_the_likelihoods_of_stata(orders, numbers, loglik):
    p, d, q, seasonal_p, seasonal_d, seasonal_q, period = orders
    ar, ma, seasonal_ar, seasonal_ma, (sd,) = np.split(
        numbers, np.cumsum([p, q, seasonal_p, seasonal_q])
    )
    seasonal = dict(seasonal_ar=seasonal_ar, seasonal_ma=seasonal_ma, period=period or None)
    model = kf.ARMA(
        ar, ma, variance=sd**2, differences=d, seasonal_differences=seasonal_d, **seasonal
    )
    ours = kf.loglik(model, WPI) - (d + seasonal_d * period) * DIFFUSE_CONSTANT
    assert ours == pytest.approx(loglik, abs=1e-4)


def test_the_airline_model_has_the_estimates_and_standard_errors_of_stata():
    start = kf.ARMA(ma=[0], differences=1, period=12, seasonal_ma=[0], seasonal_differences=1)
    found, theirs = kf.fit(start, AIRLINE), stata.air2_stationary
    variance = theirs["params_variance"][0]
    variance_error = 2 * variance**0.5 * theirs["se_stddev_opg"][0]
    assert list(found.estimates) == ["arma ma[0]", "arma seasonal_ma[0]", "arma variance"]
    estimates = [*theirs["params_ma"], *theirs["params_seasonal_ma"], variance]
    errors = [*theirs["se_ma_opg"], *theirs["se_seasonal_ma_opg"], variance_error]
    assert_allclose(list(found.estimates.values()), estimates, rtol=1e-4)
    assert_allclose(list(found.standard_errors.values()), errors, rtol=1e-4)
    assert found.loglik - 13 * DIFFUSE_CONSTANT == pytest.approx(theirs["loglike"], abs=1e-4)


def test_an_autoregression_has_the_criteria_of_stata():
    found, theirs = kf.fit(kf.ARMA([0, 0, 0]), np.diff(WPI)), stata.wpi1_ar3
    criteria = found.loglik, found.aic, found.bic
    assert criteria == pytest.approx((theirs["loglike"], theirs["aic"], theirs["bic"]), abs=1e-4)
    assert_allclose(found.model.ar, theirs["params_ar"], rtol=1e-3)
