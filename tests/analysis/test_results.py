"""What a result offers: named states, dated forecasts, a plot, and pickling."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.api import OLS
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.structural import UnobservedComponents

import streamkf as kf
from support.models import KINDS

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2015-01-01", periods=72, freq="MS")
X = pd.DataFrame(RNG.normal(size=(72, 2)), MONTHS, ["price", "rain"])
Y = (X @ [2.0, -1.0] + RNG.normal(size=72).cumsum() + RNG.normal(size=72)).rename("sales")
MODEL = kf.Trend(variance=[1, 0.01]) + kf.Regression(2, variance=0) + kf.Noise(variance=1)


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.999])
def test_the_forecast_frame_is_that_of_statsmodels(level):
    theirs = UnobservedComponents(
        Y[:60], "lltrend", exog=X[:60], mle_regression=False, use_exact_diffuse=True
    )
    expected = theirs.smooth([1, 1, 0.01]).get_forecast(12, exog=X[60:]).summary_frame(0, 1 - level)
    for ahead, x in (12, X[60:].to_numpy()), ("1y", X), ("2020-12-01", X[["rain", "price"]][::-1]):
        found = kf.filter(MODEL, Y[:60], x=X).forecast_frame(ahead, x=x, level=level)
        assert found.index.equals(expected.index)
        assert_allclose(found[["forecast", "forecast_sd", "lower", "upper"]], expected, rtol=1e-8)


def test_with_a_learnt_noise_it_is_the_prediction_interval_of_least_squares():
    y = X @ [2.0, -1.0] + RNG.normal(size=72)
    model = kf.Regression(2, discount=1) + kf.Noise(discount=1)
    found = kf.filter(model, y[:9], x=X).forecast_frame(3, x=X, level=0.8)
    expected = OLS(y[:9], X[:9]).fit().get_prediction(X[9:12]).conf_int(obs=True, alpha=0.2)
    assert_allclose(found[["lower", "upper"]], expected, rtol=1e-6)


HOURS = pd.date_range("2026-03-27", periods=80, freq="h", tz="Europe/Oslo")


@pytest.mark.parametrize(
    ("index", "t", "following"),
    [
        (None, None, [72, 73]),
        (pd.Index(np.arange(1871, 1943)), None, [1943, 1944]),
        (pd.Index([f"row {n}" for n in range(72)]), None, [72, 73]),
        (None, 60.0 * np.arange(72), [4320, 4380]),
        (None, HOURS[:72], HOURS[72:74]),
        (None, list(HOURS[:72].to_pydatetime()), HOURS[72:74]),
        (HOURS[:72], HOURS[:72], HOURS[72:74]),
        (HOURS[:72] - HOURS[0], None, HOURS[72:74] - HOURS[0]),
    ],
)
@pytest.mark.parametrize("model", [None, kf.Trend()], ids=str)
def test_its_index_goes_on_from_the_index_or_the_times(model, index, t, following):
    y = Y.to_numpy() if index is None else Y.set_axis(index)
    result = kf.filter(model, y, t)
    frame = result.forecast_frame(2)
    assert list(frame.index) == list(following)
    assert frame["mean"].iloc[0] == result.final.forecast().mean


def test_several_series_each_have_their_columns():
    vector = kf.StateSpace(
        design=np.eye(2), obs_cov=[1, 1], transition=np.eye(2), state_cov=np.eye(2)
    )
    alone = kf.StateSpace(design=1, obs_cov=1, transition=1, state_cov=1)
    for together, apart in (vector, alone), (kf.Trend(), kf.Trend()):
        found = kf.filter(together, X).forecast_frame(3, level=0.5)["rain"]
        assert_allclose(found, kf.filter(apart, X["rain"]).forecast_frame(3, level=0.5), rtol=1e-12)


def test_going_on_with_the_final_filter_leaves_the_forecasts_alone():
    result = kf.filter(kf.Trend(), Y)
    before = result.forecast_frame(3)
    result.final.update(1e6)
    assert result.forecast_frame(3).equals(before)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.forecast_frame(3, x=X, level=95), "level is 95"),
        (lambda r: r.forecast_frame(0, x=X), "ahead is 0"),
        (lambda r: r.forecast_frame([1, 2], x=X), "final.forecast"),
        (lambda r: r.forecast_frame(13, x=X), "no row for 2021-01-01"),
        (lambda r: r.forecast_frame(3, x=X[["price"]]), "no column 'rain'"),
        (lambda r: kf.filter(None, Y).states, "no single state"),
    ],
)
def test_a_wrong_request_names_its_fix(call, words):
    with pytest.raises(ValueError, match=words):
        call(kf.filter(MODEL, Y[:60], x=X))


def test_states_have_names_and_the_values_of_statsmodels():
    theirs = UnobservedComponents(
        Y, "lltrend", exog=X, mle_regression=False, use_exact_diffuse=True
    ).smooth([1, 1, 0.01])
    found = kf.smooth(MODEL, Y, x=X)
    assert list(found.states) == ["level", "slope", "price", "rain"]
    assert found.states.index.equals(MONTHS)
    assert_allclose(found.states, theirs.smoothed_state.T, rtol=1e-7)
    assert_allclose(found.states_sd["slope"][5:] ** 2, theirs.trend.smoothed_cov[5:], rtol=1e-7)
    bare = kf.filter(MODEL, Y.to_numpy(), x=X.to_numpy())
    assert_allclose(bare.states["x_1"][5:], theirs.filtered_state[3, 5:], rtol=1e-7)


NAMED = {name: model for name, model in KINDS.items() if model != kf.Auto()}
NAMED |= {"counts": kf.Poisson(kf.Trend()), "volatility": kf.Volatility(count=50)}
NAMED |= {"power": kf.PoissonGamma(), "wishart": kf.Wishart(1)}


@pytest.mark.parametrize("model", NAMED.values(), ids=NAMED)
def test_every_state_has_one_name(model):
    result = kf.filter(
        model, np.arange(60.0) % 7, 3600 * np.arange(60) if model._needs_time else None
    )
    assert_array_equal(np.transpose(list(result.states.values())), result.filtered_mean)


@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_results_can_be_pickled(duplicate):
    y = Y.drop(MONTHS[[5, 6, 30]])[:-12]
    for result in (
        kf.filter(MODEL, y, x=X),
        kf.smooth(MODEL, y, x=X),
        kf.smooth(MODEL, y, x=X, lag=2),
    ):
        other = duplicate(result)
        assert (type(other), other.loglik) == (type(result), result.loglik)
        assert other.states.equals(result.states)
        assert other.forecast_frame(3, x=X).equals(result.forecast_frame(3, x=X))
        assert duplicate(result.diagnostics).msse == result.diagnostics.msse
    for model in None, kf.Poisson(), kf.Volatility(count=50):
        result = kf.filter(model, Y.abs().round())
        assert duplicate(result).upper.equals(result.upper)
        assert_array_equal(
            duplicate(result.final.forecast([1, 2])).mean, result.final.forecast([1, 2]).mean
        )
    flow = nile.load().data["volume"]
    fit = kf.fit(kf.Level(variance=1) + kf.Noise(variance=1), flow)
    assert (duplicate(fit).model, duplicate(fit).loglik) == (fit.model, fit.loglik)
    assert duplicate(kf.steady_state(fit.model)).gain == kf.steady_state(fit.model).gain
    monitor = kf.BayesMonitor(kf.Level())
    verdicts = [monitor.update(value) for value in flow]
    assert duplicate(verdicts[-1]).factor == verdicts[-1].factor
    assert duplicate(monitor).update(500).factor == monitor.update(500).factor


def test_the_plot_has_the_signal_its_band_the_forecasts_and_each_component():
    result = kf.smooth(MODEL, Y[:60], x=X)
    figure = result.plot(12, x=X, level=0.8)
    pyplot.close(figure)
    top, trend, _ = figure.axes
    assert [axes.get_ylabel() for axes in figure.axes] == ["sales", "trend", "regression"]
    lines = {line.get_label(): line for line in top.lines}
    assert_array_equal(lines["smoothed"].get_ydata(), result.mean)
    assert_array_equal(lines["forecast"].get_xdata(), MONTHS[60:])
    assert_array_equal(trend.lines[0].get_ydata(), result.components["trend"])
    highest = top.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx((result.mean + stats.norm.ppf(0.9) * result.sd).max())


@pytest.mark.parametrize("y", [Y.to_numpy(), X, Y.to_period(), Y.set_axis(HOURS[:72])])
@pytest.mark.parametrize("model", [None, kf.Level() + kf.Seasonal(12)], ids=str)
def test_any_series_can_be_plotted(model, y):
    figure = kf.filter(model, y).plot(3)
    pyplot.close(figure)
    assert_array_equal(figure.axes[0].lines[0].get_ydata(), np.reshape(y, (72, -1))[:, 0])


def counts_forecast(frame):
    """The negative binomial with the forecast's two moments."""
    mean, variance = frame["forecast"], frame["forecast_sd"] ** 2
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


def shares_forecast(frame):
    mean, variance = frame["forecast"], frame["forecast_sd"] ** 2
    total = mean * (1 - mean) / variance - 1
    return stats.beta(total * mean, total * (1 - mean))


def successes_forecast(frame):
    share, variance = frame["mean"] / 40, (frame["sd"] / 40) ** 2
    total = share * (1 - share) / variance - 1
    return stats.betabinom(40, total * share, total * (1 - share))


def waits_forecast(frame):
    shape = 2 + (frame["mean"] / frame["sd"]) ** 2
    return stats.lomax(shape, scale=frame["mean"] * (shape - 1))


LAWS = [
    (kf.Poisson(), RNG.poisson(6, 60), counts_forecast),
    (kf.Beta(precision=10), RNG.beta(2, 8, 60), shares_forecast),
    (kf.Binomial(trials=40), RNG.binomial(40, 0.8, 60), successes_forecast),
    (kf.Gamma(), RNG.exponential(3, 60), waits_forecast),
]


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.9999])
@pytest.mark.parametrize(("model", "y", "law"), LAWS, ids=[repr(each[0]) for each in LAWS])
def test_a_law_gives_its_own_quantiles_at_any_level(model, y, law, level):
    frame = kf.filter(model, y).forecast_frame(20, level=level)
    assert_allclose([frame["lower"], frame["upper"]], law(frame).interval(level), rtol=1e-6)


def test_so_do_particles():
    waits = kf.Particles(
        initial=lambda rng, count: np.ones(count),
        transition=lambda rng, states, dt: states,
        log_density=lambda y, states: -y / states - np.log(states),
        simulate=lambda rng, states: rng.exponential(states),
    )
    result = kf.filter(waits, [1.0, 2.0])
    ends = result.forecast_frame(1, level=0.6)[["lower", "upper"]].iloc[0]
    three_errors = 3 * np.sqrt(0.2 * 0.8 / 1000)  # Of a share of 1,000 draws.
    assert_allclose(stats.expon.cdf(ends), [0.2, 0.8], atol=three_errors)
    with pytest.raises(ValueError, match=r"Give at most 0\.998"):
        result.forecast_frame(1, level=0.999)
