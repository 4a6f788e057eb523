"""The EM algorithm, with the states and the missing readings as the hidden data."""

from collections.abc import Collection

import numpy as np

from streamkf.analysis.disturbances import Disturbances
from streamkf.analysis.series import Series
from streamkf.analysis.transforms import blocks
from streamkf.errors import ConfigError
from streamkf.models.checks import Array
from streamkf.models.factors import pseudo_inverse
from streamkf.models.statespace import StateSpace

_LEAST_GAIN = 1e-11  # Log-likelihood for each reading. Tiny, since EM creeps near the maximum.


def checked_model(series: Series, method: str) -> StateSpace:
    model = series.model
    if not isinstance(model, StateSpace) or series.times is not None or series.robust:
        raise ConfigError(f'The method "{method}" takes a StateSpace, and neither t nor robust.')
    if model._stationary or model.dof:
        raise ConfigError(
            f'The method "{method}" needs a start that the fit leaves alone. '
            "Give initial_cov as numbers, and no dof."
        )
    if len(series.y) < 2:
        raise ValueError("y has one reading. Expected more to fit a model.")
    return model


def climb(
    series: Series, model: StateSpace, free: Collection[str], most: int
) -> tuple[StateSpace, list[float], bool]:
    if "transition" in free and not np.array_equal(model.selection, np.eye(len(model.diffuse))):
        raise ConfigError("EM fits a transition only if the model has no selection. Drop it.")
    for name, noise in {"design": model.obs_cov, "transition": model.state_cov}.items():
        if name in free and noise.ndim == 3:
            raise ConfigError(f"EM fits {name} only if its noise doesn't change with time.")
    kept = {name: _pattern(getattr(model, name), name) for name in free if name.endswith("_cov")}
    history: list[float] = []
    while True:
        expected = Disturbances(series, model)
        history.append(expected.loglik)
        settled = len(history) > 1 and history[-1] - history[-2] < _LEAST_GAIN * len(series.y)
        if settled or len(history) > most:
            return model, history, settled
        model = model._replace(**_maximise(model, expected, free, kept))


def _pattern(cov: Array, name: str) -> Array:
    kept = np.zeros((len(cov), len(cov)))
    for block in blocks(cov, name):
        kept[np.ix_(block, block)] = 1
    return kept


def _maximise(
    model: StateSpace, expected: Disturbances, free: Collection[str], kept: dict[str, Array]
) -> dict[str, Array]:
    """A matrix moves by the regression of its equation's noise on the state."""
    mean, cov = expected.smoothed.mean, expected.smoothed.cov
    squares = {"obs_cov": expected.observation_squares(), "state_cov": expected.state_squares()}
    changes = {}
    if "design" in free:
        shared = expected.observation_with_state()
        step = shared @ pseudo_inverse(mean.T @ mean + cov.sum(axis=0))
        changes["design"] = model.design + step
        squares["obs_cov"] -= step @ shared.T
    if "transition" in free:
        spread = cov[:-1].sum(axis=0)
        shared = expected.state[0][:-1].T @ mean[:-1]
        shared += expected.tape.lag_one_cov().sum(axis=0) - model.transition @ spread
        step = shared @ pseudo_inverse(mean[:-1].T @ mean[:-1] + spread)
        changes["transition"] = model.transition + step
        squares["state_cov"] -= step @ shared.T
    for name, pattern in kept.items():
        count = len(mean) if name == "obs_cov" else len(mean) - 1
        fitted = pattern * (squares[name] + squares[name].T) / (2 * count)
        changes[name] = np.diag(fitted) if getattr(model, name).ndim == 1 else fitted
    return changes
