"""Masks, pandas' missing values, and arguments that have an index of their own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import streamkf as kf

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2026-01-01", periods=40)
X = pd.DataFrame(RNG.normal(size=(40, 2)), DAYS, ["price", "rain"])
Y = X @ [2.0, -1.0] + RNG.normal(0, 0.1, 40)
HIDDEN = np.arange(40) % 7 == 3
REGRESSION = kf.Regression(2, variance=0) + kf.Noise(variance=0.01)
PAIR = kf.StateSpace(design=[1, 1], obs_cov=[1, 1], transition=1, state_cov=1)


def masked(values):
    hidden = np.broadcast_to(HIDDEN, np.shape(values)[::-1]).T
    return np.ma.masked_equal(np.where(hidden, -9999, values), -9999)


COUNTS = RNG.poisson(5, 40)
MISSING = {
    "mask": masked(COUNTS.astype(float)),
    "mask on integers": masked(COUNTS),
    "list with masked": list(masked(COUNTS)),
    "list with NA": [pd.NA if gone else n for n, gone in zip(COUNTS, HIDDEN, strict=True)],
    "Int64": pd.Series(COUNTS, dtype="Int64").mask(HIDDEN),
    "objects": pd.Series(COUNTS, dtype="Int64").mask(HIDDEN).astype(object),
}


@pytest.mark.parametrize("y", MISSING.values(), ids=MISSING)
@pytest.mark.parametrize("model", [None, kf.Trend(), kf.Poisson()], ids=str)
def test_a_masked_reading_is_a_missing_one(model, y):
    expected = kf.filter(model, np.where(HIDDEN, np.nan, COUNTS))
    assert_array_equal(kf.filter(model, y).mean, expected.mean)
    assert kf.loglik(model, y) == expected.loglik
    assert_array_equal(kf.Bank(model).update(np.zeros(40, int), y).mean, expected.mean)
    f = kf.Filter(model)
    assert [f.update(value).status for value in y] == list(expected.status)


def test_so_it_is_to_the_monitor_in_vectors_and_in_inputs():
    monitor = kf.BayesMonitor(kf.Level())
    assert monitor.update(np.ma.masked).estimate.status == "missing"
    rows = masked(X.to_numpy())
    for given in rows, list(rows):
        assert kf.loglik(PAIR, given) == kf.loglik(PAIR, rows.filled(np.nan))
        assert kf.loglik(REGRESSION, Y, x=given) == kf.loglik(REGRESSION, Y.mask(HIDDEN), x=X)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: kf.filter(None, COUNTS, masked(np.arange(40))), r"t\[3\] is missing"),
        (lambda: kf.filter(None, COUNTS, np.ma.array(DAYS, mask=HIDDEN)), r"t\[3\] is missing"),
        (lambda: kf.filter(None, COUNTS).final.forecast(np.ma.masked), "ahead is .*missing"),
        (lambda: kf.Bank().update(masked(COUNTS), COUNTS), "ids has a masked entry"),
        (lambda: kf.Level(variance=np.ma.masked), "masked"),
        (lambda: kf.survival(masked(COUNTS + 1.0), COUNTS > 2), "masked"),
    ],
)
def test_a_mask_where_nothing_may_be_missing_is_an_error(call, words):
    with pytest.raises(ValueError, match=words):
        call()


LONGER = pd.concat([X, X.shift(40, freq="D")])
MATCHED = {
    "shuffled": X.sample(frac=1, random_state=0),
    "longer": LONGER,
    "numbered": X.reset_index(drop=True),
}


@pytest.mark.parametrize("x", MATCHED.values(), ids=MATCHED)
def test_inputs_are_matched_by_their_index(x):
    expected = kf.filter(REGRESSION, Y.to_numpy(), x=X.to_numpy())
    assert_array_equal(kf.filter(REGRESSION, Y, x=x).filtered_mean, expected.filtered_mean)
    found = kf.Bank(REGRESSION).update(np.zeros(40, int), Y, x=x)
    assert_array_equal(found.mean, expected.mean)


def test_so_are_times_and_rows_that_were_dropped():
    table = X.assign(y=Y.mask(HIDDEN), t=60.0 * np.arange(40)).reset_index(drop=True)
    kept, inputs = table.dropna(), ["price", "rain"]
    expected = kf.loglik(REGRESSION, kept["y"], kept["t"], x=kept[inputs])
    assert kf.loglik(REGRESSION, kept["y"], table["t"][::-1], x=table[inputs]) == expected
    renumbered = kept[inputs].reset_index(drop=True)
    assert kf.loglik(REGRESSION, kept["y"], kept["t"], x=renumbered) == expected


def test_inputs_that_lack_a_label_show_both_ways_to_match():
    with pytest.raises(ValueError, match=r"no row for 2026-02-09.*x.reindex.*x.to_numpy"):
        kf.filter(REGRESSION, Y[1:], x=X[:-1])
