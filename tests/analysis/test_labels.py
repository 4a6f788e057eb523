"""What pandas labels mean: the names of inputs, the kinds of index, and columns of times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamkf as kf

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2015-01-01", periods=40, freq="MS")
X = pd.DataFrame(RNG.normal(size=(40, 2)), MONTHS, ["price", "rain"])
Y = X @ [2.0, -1.0] + RNG.normal(size=40)
MODEL = kf.Level(variance=1) + kf.Regression(2, variance=0) + kf.Noise(variance=1)


@pytest.mark.parametrize(
    ("x", "names"),
    [
        (X, ["price", "rain"]),
        (X.to_numpy(), ["x_0", "x_1"]),
        (X.set_axis(["a", "a"], axis=1), ["a", "a'"]),
    ],
)
def test_an_input_has_one_name_among_the_states_and_the_estimates(x, names):
    found = kf.fit(MODEL, Y, x=x, iterations=1)
    last = kf.filter(found.model, Y, x=x).states.iloc[-1]
    for name in names:
        assert found.estimates[f"regression {name}"] == pytest.approx(last[name])


def test_an_unnamed_input_is_numbered_by_its_column_also_after_the_trials():
    model = kf.Binomial(kf.Level() + kf.Regression(discount=1))
    found = kf.filter(model, RNG.binomial(30, 0.4, 40), x=np.c_[np.full(40, 30), X["rain"]])
    assert list(found.states) == ["level", "x_1"]
    assert "regression x_1 " in str(found.summary())


def test_the_final_filter_takes_inputs_by_their_names():
    by_name, by_place = (kf.filter(MODEL, Y, x=x).final for x in (X, X.to_numpy()))
    turned, plain = X[["rain", "price"]][:3], X.to_numpy()[:3]
    expected = by_place.forecast([1, 2, 3], x=plain).mean
    assert_array_equal(by_name.forecast([1, 2, 3], x=turned).mean, expected)
    others = X[:3].set_axis(["a", "b"], axis=1)
    assert_array_equal(by_name.forecast([1, 2, 3], x=others).mean, expected)
    assert by_name.update(1, x=turned.iloc[0]).forecast == expected[0]


@pytest.mark.parametrize(("y", "x"), [(Y, X.to_period()), (Y.to_period(), X)])
def test_periods_and_dates_are_matched_by_label(y, x):
    assert kf.loglik(MODEL, y, x=x[::-1]) == kf.loglik(MODEL, Y, x=X)
    with pytest.raises(ValueError, match="no row for 2015-01"):
        kf.loglik(MODEL, y, x=x.set_axis(x.index.shift(1)))


def test_a_column_of_dates_is_no_series():
    with pytest.raises(TypeError, match=r"y.set_index\('day'\)"):
        kf.filter(kf.Level(), Y.rename_axis("day").reset_index())


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_a_column_of_lengths_of_time_is_in_seconds(unit):
    seconds = np.arange(40) % 7
    waits = X.assign(rain=pd.to_timedelta(seconds, "s").as_unit(unit))
    expected = kf.filter(MODEL, Y, x=X.assign(rain=seconds)).states
    assert_allclose(kf.filter(MODEL, Y, x=waits).states, expected, rtol=1e-12)


def test_three_minutes_are_not_taken_for_a_month():
    found = kf.filter(kf.Level(), Y)
    with pytest.raises(ValueError, match='"m" is minutes'):
        found.forecast_frame("3m")
    assert len(found.forecast_frame("30d")) == 1


def test_a_spline_of_several_series_asks_for_a_penalty_for_each():
    with pytest.raises(ValueError, match="a penalty for each series"):
        kf.Spline(obs_cov=np.eye(2))
