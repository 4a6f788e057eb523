"""The filter and smoother against independent answers."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, linalg, stats

import streamkf as kf
from support import models, oracle

FIELDS = "smoothed_mean smoothed_cov obs_disturbance obs_disturbance_cov".split()
FIELDS += ["state_disturbance", "state_disturbance_cov"]


def close(got, expected, tolerance=1e-9):
    assert_allclose(got, expected, rtol=0, atol=tolerance * max(1, np.abs(expected).max()))


@pytest.mark.parametrize("seed", range(100, 220))
def test_awkward_models_agree_with_400_digits_in_any_units(seed):
    """Diffuse and singular starts, noiseless and correlated series, gaps, changing matrices."""
    rng = np.random.default_rng(seed)
    given, y = oracle.awkward_case(rng)
    expected = oracle.smooth(given, y)
    if expected is None:
        try:
            assert np.isinf(kf.smooth(kf.StateSpace(**given), y).smoothed_cov).any()
        except ValueError as error:
            assert "can't identify" in str(error)  # noqa: PT017
        return
    r = kf.smooth(kf.StateSpace(**given), y)
    for field in (*FIELDS, "loglik", "n_diffuse"):
        close(getattr(r, field), expected[field])
    unknown = np.einsum("tii->ti", expected["filtered_cov"]) > 1e40
    assert_array_equal(np.isnan(r.filtered_mean), unknown)
    close(np.nan_to_num(r.filtered_mean), np.where(unknown, 0, expected["filtered_mean"]))

    states, series = (10 ** rng.uniform(-9, 9, n) for n in (len(given["diffuse"]), y.shape[1]))
    scaled = kf.smooth(kf.StateSpace(**oracle.in_units(given, states, series)), y * series)
    close(scaled.smoothed_mean / states, expected["smoothed_mean"])
    close(scaled.smoothed_cov / np.outer(states, states), expected["smoothed_cov"])


@pytest.mark.parametrize(
    ("period", "harmonics", "missing"),
    [(24, 12, 0), (52, 26, 0.4), (24, 4, 0), (365.25, 4, 0), (365.25, 10, 0.2), (1440, 3, 0)],
)
def test_a_diffuse_cycle_loses_no_digits_while_its_harmonics_look_alike(period, harmonics, missing):
    rng, t = np.random.default_rng(0), np.arange(int(2 * period) + 600)
    y = np.where(rng.random(len(t)) < missing, np.nan, 100 + 0.1 * t + rng.normal(size=len(t)))
    angles = 2 * np.pi * np.outer(t, np.arange(1, harmonics + 1)) / period
    x = np.column_stack([t**0, t, np.cos(angles), np.sin(angles)[:, : int((period - 1) // 2)]])
    seen = ~np.isnan(y)
    coefficients, (squares,), *_ = np.linalg.lstsq(x[seen], y[seen], rcond=None)
    model = kf.Trend(variance=0) + kf.Seasonal(period, harmonics, variance=0)
    r = kf.smooth(model + kf.Noise(variance=1), y)
    close(r.mean, x @ coefficients, 1e-11)
    spread = seen.sum() * np.log(2 * np.pi) + np.linalg.slogdet(x[seen].T @ x[seen])[1]
    close(r.loglik, -(spread + squares) / 2, 1e-11)


def joint_posterior(given, y):
    """Of all the states at once, by conditioning one large Gaussian. Also the readings' weights."""
    count, size, transition = len(y), len(given["transition"]), given["transition"]
    noise = given["selection"] @ given["state_cov"] @ given["selection"].T
    sums = np.linalg.inv(np.eye(count * size) - np.kron(np.eye(count, k=-1), transition))
    mean = sums[:, :size] @ given["initial_mean"]
    cov = sums @ linalg.block_diag(given["initial_cov"], *[noise] * (count - 1)) @ sums.T
    seen = ~np.isnan(y.ravel())
    design = np.kron(np.eye(count), given["design"])[seen]
    obs_cov = np.kron(np.eye(count), given["obs_cov"])[np.ix_(seen, seen)]
    weights = np.zeros((count * size, y.size))
    weights[:, seen] = gain = cov @ design.T @ np.linalg.inv(design @ cov @ design.T + obs_cov)
    precision = np.linalg.inv(design @ cov @ design.T + obs_cov)
    cov = cov - gain @ design @ cov
    if given["diffuse"]:  # The first state is then fitted by generalised least squares.
        shown = design @ sums[:, :size]
        rest, spread = sums[:, :size] - gain @ shown, np.linalg.inv(shown.T @ precision @ shown)
        weights[:, seen] = gain = gain + rest @ spread @ shown.T @ precision
        cov = cov + rest @ spread @ rest.T
    mean = mean + gain @ (y.ravel()[seen] - design @ mean)
    shape = count, size
    return mean.reshape(shape), cov.reshape(*shape, *shape), weights.reshape(*shape, *y.shape)


@pytest.fixture(params=[False, True], ids=["proper", "diffuse"])
def small(request):
    rng = np.random.default_rng(5)
    given = models.matrices(rng, 3, 2) | {"obs_cov": models.covariance(rng, 2)}
    y = rng.normal(size=(12, 2))
    y[0, 0] = y[1] = y[5, 1] = y[8] = np.nan
    given["diffuse"] = request.param
    return kf.StateSpace(**given), given, y


def test_lag_one_covariances_and_weights(small):
    model, given, y = small
    r, (_, cov, weights) = kf.smooth(model, y), joint_posterior(given, y)
    close(r.lag_one_cov, [cov[t + 1, :, t] for t in range(11)])
    for t in (0, 6, -1):
        close(r.weights(t), weights[t].swapaxes(0, 1))


def test_fixed_point_and_fixed_lag_are_the_smoother_of_fewer_readings(small):
    model, _, y = small
    whole, lagged = kf.smooth(model, y), kf.smooth(model, y, lag=3)
    means, covs = whole.fixed_point(1)
    for last in range(3, 12):
        part = kf.smooth(model, y[: last + 1])
        close(means[last - 1], part.smoothed_mean[1])
        close(covs[last - 1], part.smoothed_cov[1])
        close(lagged.smoothed_mean[last - 3], part.smoothed_mean[-4])
        close(lagged.smoothed_cov[last - 3], part.smoothed_cov[-4])
    assert_array_equal(lagged.smoothed_mean[-4:], whole.smoothed_mean[-4:])


@pytest.mark.parametrize("count", [3, 12], ids=["start still open", "start closed"])
def test_sampled_paths_have_the_joint_posterior(small, count):
    model, given, y = small
    mean, cov, _ = joint_posterior(given, y[:count])
    draws = kf.smooth(model, y[:count]).sample(40_000, seed=1).reshape(40_000, -1)
    cov = cov.reshape(mean.size, -1)
    sd = np.sqrt(np.diag(cov))
    assert np.abs((draws.mean(axis=0) - mean.ravel()) / sd).max() < 4.5 / 200
    assert np.abs((np.cov(draws.T) - cov) / np.outer(sd, sd)).max() < 6 / 200


@pytest.mark.parametrize("correlated", [False, True])
def test_a_long_vector_is_collapsed_with_the_same_results(correlated):
    rng = np.random.default_rng(0)
    given = models.matrices(rng, 3, 30)
    given["design"][:, 2] = 0
    if correlated:
        given["obs_cov"] = models.covariance(rng, 30) + np.eye(30)
    y = rng.normal(size=(25, 30))
    y[7, 3] = np.nan
    short = kf.StateSpace(**given, diffuse=[1, 0, 0])
    long = short._replace(design=np.tile(given["design"], (25, 1, 1)))
    assert short._matrices()._collapse()
    assert not long._matrices()._collapse()
    got, expected = kf.smooth(short, y), kf.smooth(long, y)
    for field in ("loglik", "smoothed_mean", "smoothed_cov", "sd"):
        close(getattr(got, field), getattr(expected, field), 1e-11)


def test_vectors_may_have_any_length_and_a_noise_may_be_a_diagonal():
    given = {"design": np.ones((3, 1)), "transition": 1, "state_cov": 0.5}
    ragged = kf.smooth(kf.StateSpace(**given, obs_cov=[1, 2, 3]), [[1, 2, 3], [2], [], [4, 5]])
    padded = [[1, 2, 3], [2, None, None], [None] * 3, [4, 5, None]]
    full = kf.smooth(kf.StateSpace(**given, obs_cov=np.diag([1, 2, 3])), padded)
    assert_array_equal(ragged.smoothed_mean, full.smoothed_mean)


def test_a_linear_restriction_is_a_series_without_noise():
    y = np.random.default_rng(0).normal(0.3, 0.1, (40, 3))
    design = np.vstack([np.eye(3), np.ones(3)])
    model = kf.StateSpace(
        design=design, obs_cov=[0.01] * 3 + [0], transition=np.eye(3), state_cov=np.zeros((3, 3))
    )
    r = kf.smooth(model, np.column_stack([y, np.ones(40)]))
    close(r.filtered_mean.sum(axis=1), 1, 1e-14)
    close(r.smoothed_mean[0], y.mean(axis=0) + (1 - y.mean(axis=0).sum()) / 3, 1e-14)


@pytest.mark.parametrize("penalty", [1e-3, 1.0, 300.0])
def test_a_spline_is_scipys(penalty):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.02, 1, 150) ** 2)
    y = np.sin(t) + rng.normal(0, 0.3, 150)
    expected, r = (
        interpolate.make_smoothing_spline(t, y, lam=penalty),
        kf.smooth(kf.Spline(penalty), y, t),
    )
    close(r.mean, expected(t), 1e-7)
    close(r.rate, expected(t, 1), 1e-7)


def test_a_vector_spline_minimises_its_criterion():
    rng = np.random.default_rng(1)
    t, y = np.cumsum(rng.uniform(0.3, 1, 30)), rng.normal(size=(30, 2))
    obs_cov, penalty = np.array([[1, 0.6], [0.6, 2]]), np.array([0.5, 8])
    # A unit penalty has the smoother matrix inverse(I + K), where K gives the integral of f''^2.
    smoother = np.transpose([interpolate.make_smoothing_spline(t, e, lam=1)(t) for e in np.eye(30)])
    precision = np.kron(np.eye(30), np.linalg.inv(obs_cov))
    roughness = np.kron(np.linalg.inv(smoother) - np.eye(30), np.diag(penalty))
    expected = np.linalg.solve(precision + roughness, precision @ y.ravel())
    close(kf.smooth(kf.Spline(penalty, obs_cov), y, t).mean.ravel(), expected)


@pytest.mark.parametrize("differences", [0, 1, 2])
def test_arima_has_the_exact_likelihood(differences):
    w = np.random.default_rng(0).normal(size=60)
    process = sm.tsa.ArmaProcess([1, -0.5, 0.2], [1, 0.4, 0.1, -0.3])
    expected = stats.multivariate_normal(cov=2 * linalg.toeplitz(process.acovf(60))).logpdf(w)
    y = w
    for _ in range(differences):
        y = np.cumsum([3.0, *y])
    model = kf.ARMA([0.5, -0.2], [0.4, 0.1, -0.3], variance=2, differences=differences)
    close(kf.loglik(model, y), expected - differences * np.log(2 * np.pi) / 2, 1e-12)


def test_a_structural_model_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    y, x = np.cumsum(rng.normal(size=90)), rng.normal(size=(90, 2))
    parts = {"freq_seasonal": [{"period": 7.5, "harmonics": 2}], "autoregressive": 1, "exog": x}
    theirs = sm.tsa.UnobservedComponents(
        y, "lltrend", **parts, mle_regression=False, use_exact_diffuse=True
    ).smooth([1.0, 0.3, 0.01, 0.05, 0.4, 0.6])
    model = kf.Trend(variance=[0.3, 0.01]) + kf.Seasonal(7.5, 2, variance=0.05)
    model += kf.ARMA([0.6], variance=0.4) + kf.Regression(2, variance=0) + kf.Noise(variance=1)
    r = kf.smooth(model, y, x=x)
    close(r.loglik, theirs.llf)
    close(r.smoothed_mean, theirs.smoothed_state.T, 1e-7)
    assert list(r.components) == ["trend", "seasonal 7.5", "arma", "regression"]
    close(r.components["seasonal 7.5"], theirs.freq_seasonal[0]["smoothed"], 1e-7)
    close(sum(r.components.values()), r.mean)


def test_a_stationary_start_solves_lyapunovs_equation():
    transition, noise = np.array([[0.9, 0.5, 0], [-0.2, 0.7, 0], [1, 0, 1]]), np.diag([1.0, 2, 3])
    given = {"design": [1, 0, 1], "obs_cov": 1, "transition": transition, "state_cov": noise}
    model = kf.StateSpace(**given, initial_cov="stationary", diffuse=[0, 0, 1])
    expected = linalg.solve_discrete_lyapunov(transition[:2, :2], noise[:2, :2])
    close(model.initial_cov[:2, :2], expected, 1e-13)
    assert 'initial_cov="stationary"' in repr(model)


def test_a_transition_splits_into_its_modes_in_any_basis():
    parts = kf.Trend(variance=0.1) + kf.Seasonal(4, 2, variance=0.1) + kf.Noise(variance=1)
    y, plain = np.cumsum(np.random.default_rng(0).normal(size=40)), parts._matrices().model
    basis = np.random.default_rng(1).normal(size=(5, 5))
    mixed = plain._replace(
        design=plain.design @ np.linalg.inv(basis),
        transition=basis @ plain.transition @ np.linalg.inv(basis),
        selection=basis,
    )
    got, expected = kf.smooth(mixed, y).components, kf.smooth(parts, y).components
    assert list(got) == ["trend", "cycle 4", "cycle 2"]
    close(got["trend"], expected["trend"])
    close(got["cycle 4"] + got["cycle 2"], expected["seasonal 4"])


def test_the_steady_state_solves_riccatis_equation():
    given = models.matrices(np.random.default_rng(0), 4, 2)
    for transition in (given["transition"], np.triu(np.ones((4, 4))), 1.5 * given["transition"]):
        model = kf.StateSpace(**given | {"transition": transition})
        noise = model.selection @ model.state_cov @ model.selection.T
        expected = linalg.solve_discrete_are(transition.T, model.design.T, noise, model.obs_cov)
        assert model.observable
        close(kf.steady_state(model).predicted_cov, expected)
    sluggish = kf.steady_state(kf.Level(variance=1e-16) + kf.Noise(variance=1))
    assert_allclose(sluggish.gain, 1e-8, rtol=1e-6)
    close(kf.steady_state(kf.ARMA([0.5], [0.4])).gain.ravel(), [1, 0.4])
    growing = kf.StateSpace(design=1, obs_cov=1, transition=2, state_cov=0)
    close(kf.steady_state(growing).predicted_cov, 3)


def test_two_levels_are_not_observable_and_never_settle():
    model = kf.StateSpace(design=[1, 1], obs_cov=1, transition=np.eye(2), state_cov=np.eye(2))
    assert not model.observable
    with pytest.raises(ValueError, match="doesn't settle"):
        kf.steady_state(model)


@pytest.mark.parametrize("diffuse", [False, True])
def test_a_common_factor_of_the_covariances_is_learnt(diffuse):
    """The likelihood is that of known covariances, averaged over the factor's gamma prior."""
    rng = np.random.default_rng(2)
    given, y = models.matrices(rng, 2, 3) | {"diffuse": diffuse}, 3 * rng.normal(size=(9, 3))
    factors = np.exp(np.linspace(-3, 6, 300))
    scaled = [
        kf.StateSpace(**given | {n: given[n] * f for n in ("obs_cov", "state_cov", "initial_cov")})
        for f in factors
    ]
    mass = np.exp([kf.loglik(m, y) for m in scaled]) * stats.invgamma.pdf(factors, 2, scale=2)
    mass *= factors * np.log(factors[1] / factors[0])
    r = kf.smooth(kf.StateSpace(**given, dof=4), y)
    close(r.loglik, np.log(mass.sum()), 1e-7)
    close(
        r.smoothed_cov,
        kf.smooth(scaled[0], y).smoothed_cov / factors[0] / (mass @ (1 / factors)) * mass.sum(),
        1e-6,
    )


def test_a_spline_counts_a_point_that_is_given_twice():
    t, y = np.arange(6.0), np.array([1.0, 3, 2, 5, 4, 4])
    expected = interpolate.make_smoothing_spline(t, y, w=[1, 1, 2, 1, 1, 1], lam=1)(t)
    twice = [0, 1, 2, 2, 3, 4, 5]
    close(kf.smooth(kf.Spline(1), y[twice], t[twice]).mean, expected[twice])
