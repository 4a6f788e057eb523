"""No result rests on the units or origin of an input, or on the value that happens to be first."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.othermod.betareg import BetaModel

import streamkf as kf
from support.laws import LAWS, each_law

X = np.random.default_rng(0).normal(size=(400, 2))
NOISE = np.random.default_rng(1).normal(size=400)
SLOPES = np.array([0.5, -0.3])
COUNTS = LAWS["poisson"].draw(1 + X @ SLOPES, 2)
FIXED = {"discount": {"discount": 1}, "variance": {"variance": 0}}
each_way = pytest.mark.parametrize("fixed", FIXED.values(), ids=FIXED)


def regression(**fixed):
    return kf.Level(**fixed) + kf.Regression(2, **fixed)


def last(found, states=slice(1, None)):
    return found.filtered_mean[-1, states], np.sqrt(np.diag(found.filtered_cov[-1]))[states]


def glm(law, y, x):
    """The slopes, and their standard errors from the observed information."""
    x = sm.add_constant(x)
    if law.family is None:
        peer = BetaModel(y, x)
        best = np.append(
            peer.fit(disp=False).params[:3], np.log(30)
        )  # Ours is given its precision.
        return best[1:3], np.sqrt(np.diag(np.linalg.inv(-peer.hessian(best)[:3, :3])))[1:]
    y = np.column_stack([y, 8 - y]) if law is LAWS["binomial"] else y
    peer = sm.GLM(y, x, law.family)
    best = peer.fit().params
    return best[1:], np.sqrt(np.diag(np.linalg.inv(-peer.hessian(best, 1.0, observed=True))))[1:]


@each_way
@each_law
def test_a_regression_is_the_glm_for_any_units_and_origins(law, fixed):
    y, model = law.draw(1 + X @ SLOPES, 2), law.model(regression(**fixed))
    plain, (slopes, errors) = kf.filter(model, y, x=X), glm(law, y, X)
    assert (abs(last(plain)[0] - slopes) < 0.5 * errors).all()
    assert_allclose(last(plain)[1], errors, rtol=0.05)
    for unit, origin in [([1, 0.01], [2000, 0]), ([1e-12, 1e12], 0), (60, [1.7e7, -5e3])]:
        moved = kf.filter(model, y, x=X * unit + origin)
        assert_allclose(np.array(last(moved)) * unit, last(plain), rtol=1e-6)
        assert_allclose(moved.forecast, plain.forecast, rtol=1e-5)
        assert moved.loglik == pytest.approx(plain.loglik, rel=1e-7)


@each_way
def test_the_level_may_come_last_or_be_an_input_of_ones(fixed):
    expected = last(kf.filter(kf.Poisson(regression(**fixed)), COUNTS, x=X))
    turned = kf.Poisson(kf.Regression(2, **fixed) + kf.Level(**fixed))
    assert_allclose(last(kf.filter(turned, COUNTS, x=X + 2000), slice(2)), expected, rtol=1e-6)
    ones = kf.filter(kf.Poisson(kf.Regression(3, **fixed)), COUNTS, x=sm.add_constant(X + 2000))
    assert_allclose(last(ones), expected, rtol=1e-6)


@each_way
@pytest.mark.parametrize("first", [0, 1e-30, 1e-17, 1e-9, 12])
def test_a_glm_takes_any_first_input(first, fixed):
    x = np.vstack([[first, -first], X])
    y = LAWS["poisson"].draw(1 + x @ SLOPES, 3)
    slopes, errors = glm(LAWS["poisson"], y, x)
    found = last(kf.filter(kf.Poisson(regression(**fixed)), y, x=x))
    assert (abs(found[0] - slopes) < 0.5 * errors).all()


@pytest.mark.parametrize("level", [0, -2.5])
def test_zeros_and_ones_are_near_the_glm_in_whatever_order(level):
    misses = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(400, 2))
        y = rng.binomial(1, special.expit(level + x @ SLOPES))
        peer = sm.GLM(y, sm.add_constant(x), sm.families.Binomial()).fit()
        found = kf.filter(kf.Binomial(regression(discount=1), trials=1), y, x=x + 50)
        misses.append((last(found)[0] - peer.params[1:]) / peer.bse[1:])
    assert np.sqrt(np.square(misses).mean()) < 0.5


@each_way
def test_an_input_that_starts_late_is_unknown_until_then(fixed):
    x = np.column_stack([X[:, 0], 1e-6 * (np.arange(400) >= 300)])
    y = LAWS["poisson"].draw(4 + x @ [0.5, -2e5], 4)
    found = kf.filter(kf.Poisson(regression(**fixed)), y, x=x)
    slopes, errors = glm(LAWS["poisson"], y, x)
    assert (abs(last(found)[0] - slopes) < 0.1 * errors).all()
    assert np.flatnonzero(np.isnan(found.forecast)).tolist() == [0, 1, 300]
    assert (found.status[300], found.n_diffuse) == ("warmup", 3)


def test_shares_of_several_counts_take_any_units_too():
    chances = special.softmax(np.column_stack([X * SLOPES, 0 * NOISE]), axis=1)
    y = np.random.default_rng(5).multinomial(6, chances)
    model = kf.Multinomial(regression(discount=1), categories=3)
    plain, moved = kf.filter(model, y, x=X), kf.filter(model, y, x=X / 100 + 20)
    assert_allclose(moved.mean, plain.mean, rtol=1e-6)
    assert np.abs(plain.mean - 6 * chances)[100:].mean() < 0.2


def test_streams_in_other_units_share_a_bank_and_are_saved_while_young():
    model = kf.Poisson(regression(discount=1))
    bank = kf.Bank(model)
    for i, (y, x) in enumerate(zip(COUNTS[:60], X, strict=False)):
        found = bank.update([0, 1], [y, y], x=[x, x / 100 + 2000])
        bank = kf.Bank.from_bytes(bank.to_bytes()) if i < 4 else bank
    assert found.mean[0] == kf.filter(model, COUNTS[:60], x=X[:60]).mean[-1]
    assert found.mean[1] == pytest.approx(found.mean[0], rel=1e-6)


@pytest.mark.parametrize("origin", [0, 2000, 1e9])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("counts", [True, False])
def test_a_level_still_forgets_beside_an_input_far_from_zero(counts, order, origin):
    signal = 2 + 0.5 * X[:, 0] + 1.5 * (np.arange(400) > 150)
    first, second = (kf.Level(), kf.Regression())[::order]
    if counts:
        y = LAWS["poisson"].draw(signal, 6)
        found = np.log(kf.filter(kf.Poisson(first + second), y, x=X[:, 0] + origin).mean)
    else:
        found = kf.filter(first + second, signal + NOISE / 5, x=X[:, 0] + origin).mean
    assert np.abs(found - signal)[300:].mean() < 0.1


@pytest.mark.parametrize("origin", [0, 50])
@pytest.mark.parametrize("rate", [0, 0.01])
def test_rare_events_do_not_wind_up_a_regression(rate, origin):
    rng = np.random.default_rng(7)
    model = kf.Poisson(kf.Level(discount=0.98) + kf.Regression())
    found = kf.filter(model, rng.poisson(rate, 6000), x=origin + rng.random(6000))
    assert found.forecast[100:].mean() < 0.01 + 4 * rate


def test_a_huge_variance_is_not_let_off_its_forecasts():
    def loglik(variance):
        return kf.loglik(kf.Poisson(regression(variance=variance)), COUNTS, x=X)

    assert loglik(0) > loglik(1) > loglik(1e7) > loglik(1e20)


@pytest.mark.parametrize("missing", [[], [0, 1], [1, 2, 3]])
def test_a_slope_has_any_unit_of_time_though_early_readings_are_missing(missing):
    steps = np.arange(60)
    y = LAWS["poisson"].draw(1 + steps / 15, 8)
    y[missing] = np.nan
    plain, hourly = (kf.smooth(kf.Poisson(kf.Trend()), y, steps * unit) for unit in (1, 3600))
    assert_allclose([hourly.mean, hourly.rate * 3600], [plain.mean, plain.rate], rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_waits_have_any_unit_with_no_level_to_take_it(unit):
    y, model = LAWS["gamma"].draw(NOISE / 9, 9), kf.Gamma(kf.ARMA(differences=1, variance=0.01))
    assert_allclose(kf.filter(model, y * unit).upper, kf.filter(model, y).upper * unit, rtol=1e-8)


def least_squares(x, y):
    inputs = sm.add_constant(x - np.median(x, axis=0))
    sizes = np.abs(inputs).max(axis=0)
    basis, triangle = np.linalg.qr(inputs / sizes)
    return (np.linalg.solve(triangle, basis.T @ (y - np.median(y))) / sizes)[1:]


@each_way
@pytest.mark.parametrize(
    ("first", "origin"), [(0, 0), (1e-30, 0), (1e-17, 0), (1e9, 0), (1, 1e3), (1, 1e9)]
)
def test_a_gaussian_regression_is_least_squares_from_any_start(first, origin, fixed):
    x = np.vstack([[first, first], X[1:]])
    y, model = x @ SLOPES + NOISE, regression(**fixed) + kf.Noise(variance=1)
    found = kf.filter(model, y, x=x + origin)
    assert_allclose(last(found)[0], least_squares(x + origin, y), rtol=1e-4)


@pytest.mark.parametrize("first", [np.cos(np.pi / 2), 1e-40])
def test_a_lone_input_may_start_at_all_but_zero(first):
    x = np.append(first, X[1:, 0])
    y = 0.5 * x + NOISE
    found = kf.filter(kf.Regression(discount=1), y, x=x).filtered_mean[-1, 0]
    assert found == pytest.approx(x @ y / (x @ x), rel=1e-8)


@pytest.mark.parametrize(("first", "origin"), [(0, 0), (1e-30, 0), (1e9, 0), (1, 1e9)])
def test_an_autoregression_is_least_squares_from_any_start(first, origin):
    y = np.append(first, np.convolve(NOISE, 0.7 ** np.arange(30), "valid")) + origin
    found = kf.filter(kf.Level(discount=1) + kf.AR(2, discount=1), y)
    expected = least_squares(np.column_stack([y[1:-1], y[:-2]]), y[2:])
    assert_allclose(last(found)[0], expected, atol=1e-4)


def test_the_sampler_has_the_glm_posterior_for_any_units_and_origins():
    slopes, errors = glm(LAWS["poisson"], COUNTS[:150], X[:150])
    for unit, origin in [([1, 0.01], [2000, 0]), ([1e-12, 1e12], [1e-6, 0])]:
        model, x = kf.Poisson(regression(variance=0)), X[:150] * unit + origin
        found = kf.fit(model, COUNTS[:150], x=x, method="metropolis", iterations=250, seed=1)
        draws = found.draws["state"][:, -1, 1:] * unit
        assert (abs(draws.mean(axis=0) - slopes) < 0.3 * errors).all()
        assert_allclose(draws.std(axis=0), errors, rtol=0.2)


def test_survival_takes_any_units_and_an_input_that_stands_still():
    life = np.exp(-X[:100, 0] / 2) * np.random.default_rng(10).exponential(size=100)

    def curve(unit, origin, still):
        x = np.column_stack([X[:100, 0] * unit + origin, np.full(100, still)])
        found = kf.survival(life * unit, life < 2, x=x, iterations=20, seed=1)
        return found.curve([unit], [unit + origin, still])

    assert_allclose(curve(1e-6, 2000, 0.1), curve(1, 0, 0), rtol=1e-4)


@pytest.mark.parametrize("start", [[1e-9], [0, 1e-4], [1e3], [0.01, 1e-9, 1e-9], [1e9, 1e-9]])
def test_volatility_does_not_rest_on_its_first_returns(start):
    y = np.append(start, 0.01 * NOISE[:250])
    found = kf.filter(kf.Volatility(count=300), y)
    assert 0.91 < ((found.lower < y) & (y < found.upper))[20:].mean() < 0.99
    assert np.median(found.mean[20:]) == pytest.approx(0.01, rel=0.2)


def test_wishart_has_any_units_and_forgets_a_tiny_first_return():
    units, plain = np.array([1e-12, 1e12]), kf.filter(kf.Wishart(2), X)
    assert_allclose(kf.filter(kf.Wishart(2), X * units).upper, plain.upper * units, rtol=1e-9)
    tiny = kf.filter(kf.Wishart(2), np.vstack([1e-9 * X[0], X[1:]]))
    assert_allclose(tiny.upper[20:], plain.upper[20:], rtol=0.05)
