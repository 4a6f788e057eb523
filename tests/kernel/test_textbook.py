"""The kernel against its twin: every fixed size, the dynamic one, and every instruction set."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import streamkf as kf
from streamkf.filters.core import FilterCore
from streamkf.filters.tape import Tape
from streamkf.kernel._native import LARGEST_FIXED_SIZE, instruction_sets
from support import models, textbook

STREAMS, STEPS = 11, 30  # 11 streams leave the last vector partly filled at every width.
every_size = pytest.mark.parametrize("states", [*range(1, LARGEST_FIXED_SIZE + 2), 14])


def run_kernel(model, instruction_set, y, t=None, x=None):
    """Arguments are (steps, streams, ...). Gives each stream's columns, mean and covariance."""
    streams = FilterCore(model, False, instruction_set)
    flat = [None if a is None else a.reshape(-1, *a.shape[2:]) for a in (y, t, x)]
    estimates = streams.update(np.tile(np.arange(STREAMS), STEPS), *flat).shaped(y.shape)
    for i in range(STREAMS):
        state = Tape.of_now(streams.rows, i).moments(lag=0)
        columns = {name: getattr(estimates, name)[:, i] for name in models.FIELDS}
        yield columns, state.mean[0], state.cov[0]


def assert_every_set_gives(expected, model, *data):
    for name in instruction_sets():
        for actual, wanted in zip(run_kernel(model, name, *data), expected, strict=True):
            assert_agree(actual, wanted, name)


def assert_agree(actual, expected, label):
    # Values are of order one; the margin covers rounding and the fitted t quantile.
    for name, column in expected[0].items():
        assert_allclose(
            actual[0][name], column.squeeze(), rtol=1e-8, atol=1e-9, err_msg=f"{label} {name}"
        )
    assert_allclose(actual[1], expected[1], rtol=1e-9, atol=1e-10, err_msg=label)
    assert_allclose(actual[2], expected[2], rtol=1e-9, atol=1e-10, err_msg=label)


def readings(rng, *shape):
    return np.where(rng.random(shape) < 0.15, np.nan, rng.normal(size=shape))


def whole_gaps(rng):
    """Steps between readings: mostly 1, so that the typical interval is known."""
    steps = np.ones((STEPS, STREAMS), int)
    for row in (12, 18, 24):
        steps[row] = rng.choice([0, 1, 2, 3, 6, 13], STREAMS)
    return steps


@every_size
@pytest.mark.parametrize("timed", [False, True])
def test_discount_models_agree_with_the_textbook(states, timed):
    for seed in range(3):
        rng = np.random.default_rng([states, seed])
        parts = models.parts(rng, states)
        inputs = sum(len(part.mean) for part in parts if part.kind == "regression")
        y, x = readings(rng, STEPS, STREAMS), rng.normal(size=(STEPS, STREAMS, inputs))
        steps = whole_gaps(rng) if timed else np.ones((STEPS, STREAMS))
        seconds = 0.5 * steps if timed else steps
        t = np.cumsum(seconds, axis=0) if timed else None
        noise = models.VARIANCE, models.DOF, models.NOISE_DISCOUNT
        data = [(y[:, i], x[:, i], seconds[:, i], steps[:, i]) for i in range(STREAMS)]
        expected = [textbook.discount_filter(parts, *noise, *each) for each in data]
        assert_every_set_gives(expected, models.model_of(parts), y, t, x if inputs else None)


@every_size
@pytest.mark.parametrize("series", [1, 3])
@pytest.mark.parametrize("timed", [False, True])
def test_matrix_models_agree_with_the_textbook(states, series, timed):
    rng = np.random.default_rng([states, series])
    matrices = models.matrices(rng, states, series)
    y = readings(rng, STEPS, STREAMS, series)
    steps = whole_gaps(rng) if timed else np.ones((STEPS, STREAMS), int)
    t = 60.0 * np.cumsum(steps, axis=0) if timed else None
    expected = [textbook.kalman_filter(matrices, y[:, i], steps[:, i]) for i in range(STREAMS)]
    assert_every_set_gives(expected, kf.StateSpace(**matrices), y[..., 0] if series == 1 else y, t)


@pytest.mark.parametrize("dof", [1, 1.5, 2, 3, 7.7, 30, 1000, 1e9])
def test_intervals_use_the_student_quantile(dof):
    model = kf.Level(initial_mean=0, initial_cov=1) + kf.Noise(variance=1, dof=dof)
    e = kf.Filter(model).update(0.0)
    assert e.upper / e.forecast_sd == pytest.approx(stats.t.ppf(0.975, dof), rel=2e-10)


def test_a_vague_prior_and_a_precise_sensor_lose_no_digits():
    """Here the twin's own subtraction leaves nothing, so the reference is in 60 digits."""
    y = 3 + 0.5 * np.arange(20) + np.random.default_rng(0).normal(0, 1e-6, 20)
    matrices = {"design": [1, 0], "transition": [[1, 1], [0, 1]], "state_cov": np.zeros((2, 2))}
    f = kf.Filter(kf.StateSpace(**matrices, obs_cov=1e-12, initial_cov=1e12 * np.eye(2)))
    for value in y:
        f.update(value)
    with mpmath.workdps(60):
        design = mpmath.matrix([[1, t - 19] for t in range(20)])
        cov = (design.T * design) ** -1
        mean = cov * design.T * mpmath.matrix(y.tolist())
    assert_allclose(f.state_mean, np.array(mean.tolist(), float).ravel(), rtol=1e-13)
    assert_allclose(f.state_cov, 1e-12 * np.array(cov.tolist(), float), rtol=1e-12)
