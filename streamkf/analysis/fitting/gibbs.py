"""The Gibbs sampler for unknown covariances: the states by forward filtering and backward sampling,
and then each block of a covariance from its inverse Wishart."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from streamkf.analysis.disturbances import patterns, upto
from streamkf.analysis.parameters import COVARIANCES
from streamkf.analysis.sampling.chain import burn_in, halves_agree
from streamkf.analysis.series import Series
from streamkf.analysis.transforms import blocks
from streamkf.errors import ConfigError
from streamkf.kernel._native import Depth
from streamkf.models.checks import Array
from streamkf.models.factors import root_of
from streamkf.models.statespace import StateSpace


def sample(
    series: Series, model: StateSpace, free: Collection[str], count: int, rng: np.random.Generator
) -> tuple[dict[str, Array], list[float], bool]:
    """The draws, the log-likelihood of each, and whether the chain's two halves agree."""
    if not free or not set(free) <= set(COVARIANCES):
        raise ConfigError('The method "gibbs" draws obs_cov and state_cov. Name no others in free.')
    if np.any(np.linalg.matrix_rank(model.selection) < model.selection.shape[-1]):
        raise ConfigError("selection has columns that depend on each other. Merge those noises.")
    guesses = {name: getattr(model, name) for name in COVARIANCES if name in free}
    groups = {name: blocks(guess, name) for name, guess in guesses.items()}
    draws = {name: np.zeros((count, *guess.shape)) for name, guess in guesses.items()}
    history = []
    for i in range(count):
        trace = series.run(Depth.LINKS, output_count=0, model=model)[1][0]
        history.append(trace.loglik)
        path = trace.tape.moments().mean + trace.tape.draw_errors(1, rng)[0]
        for name, guess in guesses.items():
            noises = (_errors if name == "obs_cov" else _shocks)(series, model, path, rng)
            for block in groups[name]:
                where = block if guess.ndim == 1 else np.ix_(block, block)
                prior = len(block) * np.atleast_2d(guess[where])
                scatter = prior + noises[:, block].T @ noises[:, block]
                draws[name][i][where] = _inverse_wishart(scatter, len(block) + len(noises), rng)
        model = model._replace(**{name: each[i] for name, each in draws.items()})
    kept = {name: each[burn_in(count) :] for name, each in draws.items()}
    return kept, history, all(map(halves_agree, kept.values()))


def _errors(series: Series, model: StateSpace, path: Array, rng: np.random.Generator) -> Array:
    """A missing element's noise is drawn given the others. Rows with none present are left out."""
    errors = series.table - (upto(model.design, len(path)) @ path[..., None])[..., 0]
    errors = errors[~np.isnan(errors).all(axis=1)]
    if np.isnan(errors).any():
        for steps, _, _, spread, rest_cov in patterns(model._matrices().obs_cov(), errors):
            fresh = rng.standard_normal(errors[steps].shape) @ root_of(rest_cov, "obs_cov").T
            errors[steps] = np.nan_to_num(errors[steps]) @ spread.T + fresh
    return np.asarray(errors)


def _shocks(_: Series, model: StateSpace, path: Array, __: np.random.Generator) -> Array:
    moved = path[1:, :, None] - upto(model.transition, len(path) - 1) @ path[:-1, :, None]
    return np.asarray((np.linalg.pinv(upto(model.selection, len(path) - 1)) @ moved)[..., 0])


def _inverse_wishart(scatter: Array, dof: int, rng: np.random.Generator) -> Array:
    """By Bartlett's decomposition."""
    size = len(scatter)
    lower = np.tril(rng.standard_normal((size, size)), -1)
    lower += np.diag(np.sqrt(rng.chisquare(dof - np.arange(size))))
    root = np.linalg.solve(lower, np.linalg.cholesky(scatter).T)
    return np.asarray(root.T @ root)
