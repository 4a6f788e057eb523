"""A filter and smoother in 400 digits, with no square roots and no diffuse recursion.

A diffuse state has the plain variance KAPPA, and the observation noise is put in the state.
"""

import math
from decimal import Decimal, localcontext

import numpy as np

KAPPA = Decimal(10) ** 80


def _exact(values):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(values, float))


def smooth(given, y):
    """None if the data leave a state unknown."""
    with localcontext(prec=400):
        return _smooth({name: _exact(value) for name, value in given.items()}, y)


def _smooth(given, y):
    def at(name, t):
        return given[name][t] if given[name].ndim == 3 else given[name]

    (count, series), states = y.shape, len(given["initial_mean"])
    own, noise, size = slice(states), slice(states, None), states + series
    mean, cov = _exact(np.zeros(size)), _exact(np.zeros((size, size)))
    mean[own], cov[own, own] = given["initial_mean"], given["initial_cov"]
    cov[own, own] += KAPPA * np.diag(given["diffuse"])
    steps, filtered, loglik, n_diffuse = [], [], 0.0, 0
    for t in range(count):
        n_diffuse += max(np.diag(cov)) > KAPPA.sqrt()
        cov[noise, noise] = at("obs_cov", t)
        prior, updates = (mean, cov), []
        for k in np.flatnonzero(~np.isnan(y[t])):
            row = np.concatenate([at("design", t)[k], _exact(np.eye(series)[k])])
            error, gain = Decimal(y[t, k]) - row @ mean, cov @ row
            if (variance := row @ gain) < Decimal(10) ** -200:
                continue
            mean, cov = mean + gain * error / variance, cov - np.outer(gain, gain) / variance
            updates.append((row, error, gain, variance))
            scale = variance / KAPPA if variance > KAPPA.sqrt() else variance
            loglik -= (math.log(2 * math.pi) + math.log(scale) + float(error**2 / variance)) / 2
        filtered.append((mean[own], cov[own, own]))
        move, loading = _exact(np.zeros((size, size))), at("selection", t)
        move[own, own] = at("transition", t)
        steps.append((*prior, updates, move))
        mean, cov = move @ mean, move @ cov @ move.T
        cov[own, own] += loading @ at("state_cov", t) @ loading.T

    score, information, found = _exact(np.zeros(size)), _exact(np.zeros((size, size))), []
    for t, (mean, cov, updates, move) in reversed(list(enumerate(steps))):
        spread = at("state_cov", t) @ at("selection", t).T
        shock = spread @ score[own], at("state_cov", t) - spread @ information[own, own] @ spread.T
        score, information = move.T @ score, move.T @ information @ move
        for row, error, gain, variance in reversed(updates):
            keep = _exact(np.eye(size)) - np.outer(gain, row) / variance
            score = row * error / variance + keep.T @ score
            information = np.outer(row, row) / variance + keep.T @ information @ keep
        mean, cov = mean + cov @ score, cov - cov @ information @ cov
        found.append((mean[own], cov[own, own], mean[noise], cov[noise, noise], *shock))
    names = "smoothed_mean smoothed_cov obs_disturbance obs_disturbance_cov state_disturbance"
    names += " state_disturbance_cov filtered_mean filtered_cov"
    columns = [*zip(*reversed(found), strict=True), *zip(*filtered, strict=True)]
    result = {name: np.array(c, float) for name, c in zip(names.split(), columns, strict=True)}
    if result["smoothed_cov"].max() > 1e40:
        return None
    return result | {"loglik": loglik, "n_diffuse": n_diffuse}


def awkward_case(rng):
    """Small whole numbers and quarters, so that whatever is singular is exactly so."""
    states, series, count = rng.integers(1, 7), rng.integers(1, 5), 14

    def sparse(*shape, varies=False):
        shape = (count, *shape) if varies and rng.random() < 0.2 else shape
        return rng.integers(-3, 4, shape) * (rng.random(shape) < rng.uniform(0.4, 1)) / 1.0

    def root(size, varies=False):
        if rng.random() < 0.4:
            return np.diag(rng.integers(0, 4, size)) / 1.0
        return sparse(size, rng.integers(1, size + 2), varies=varies)

    shocks = rng.integers(1, states + 2)
    roots = {"obs": root(series, True), "state": root(shocks, True), "initial": root(states)}
    given = {f"{name}_cov": r @ r.swapaxes(-1, -2) for name, r in roots.items()} | {
        "design": sparse(series, states, varies=True),
        "transition": np.diag(rng.integers(0, 2, states)) + sparse(states, states, varies=True) / 8,
        "selection": sparse(states, shocks, varies=True),
        "initial_mean": sparse(states),
        "diffuse": rng.random(states) < rng.choice([0, 0.5, 1]),
    }

    def at(matrix, t):
        return matrix[t] if matrix.ndim == 3 else matrix

    def draw(name, t):
        return at(roots[name], t) @ rng.integers(-2, 3, roots[name].shape[-1])

    state, y = given["initial_mean"] + draw("initial", 0), np.empty((count, series))
    for t in range(count):
        y[t] = at(given["design"], t) @ state + draw("obs", t)
        state = at(given["transition"], t) @ state + at(given["selection"], t) @ draw("state", t)
    y[rng.random(y.shape) < rng.choice([0, 0.3])] = np.nan
    return given, y


def in_units(given, states, series):
    """The same model, with each state and series multiplied by its own factor."""
    return given | {
        "design": given["design"] * series[:, None] / states,
        "obs_cov": given["obs_cov"] * np.outer(series, series),
        "transition": given["transition"] * (states[:, None] / states),
        "selection": given["selection"] * states[:, None],
        "initial_mean": given["initial_mean"] * states,
        "initial_cov": given["initial_cov"] * np.outer(states, states),
    }
