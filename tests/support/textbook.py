"""The kernel's twin: plain NumPy, full covariances, and no code shared with streamkf."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass
class Part:
    """One component of a discount model."""

    kind: str
    mean: np.ndarray
    cov: np.ndarray
    discount: float
    period: float = 0.0

    def transition(self, seconds):
        if self.kind == "trend":
            return np.array([[1.0, seconds], [0.0, 1.0]])
        if self.kind == "seasonal":
            angles = 2 * np.pi * seconds / self.period * np.arange(1, len(self.mean) // 2 + 1)
            turns = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles]
            return _block_diagonal(turns)
        return np.eye(len(self.mean))

    def design(self, x):
        if self.kind == "regression":
            return x
        return np.resize([1.0, 0.0], len(self.mean))


def discount_filter(parts, variance, dof, noise_discount, y, x=None, seconds=None, steps=None):
    """West and Harrison's recursion. Reading t comes `seconds[t]` and `steps[t]` after the last."""
    seconds = np.ones(len(y)) if seconds is None else seconds
    steps = seconds if steps is None else steps
    mean = np.concatenate([part.mean for part in parts])
    cov = _block_diagonal([part.cov for part in parts])
    rows = []
    for t, value in enumerate(y):
        if t:
            transition = _block_diagonal([part.transition(seconds[t]) for part in parts])
            mean, cov = transition @ mean, transition @ cov @ transition.T
            cov = (cov + cov.T) / 2
            start = 0
            for part in parts:
                block = slice(start, start + len(part.mean))
                cov[block, block] /= part.discount ** steps[t]
                start = block.stop
        design = np.concatenate([part.design(None if x is None else x[t]) for part in parts])
        forecast, spread = design @ mean, design @ cov @ design + variance
        row = _interval(forecast, spread, special.stdtrit(dof, 0.975)) | {"dof": dof}
        if not np.isnan(value):
            error, gain = value - forecast, cov @ design / spread
            ratio = (dof + error**2 / spread) / (dof + 1)
            mean, cov = mean + gain * error, ratio * (cov - np.outer(gain, gain) * spread)
            variance, dof = ratio * variance, noise_discount * (dof + 1)
        signal = {"mean": design @ mean, "sd": np.sqrt(design @ cov @ design)}
        rows.append(row | signal | {"noise": np.sqrt(variance)})
    return _columns(rows), mean, cov


def kalman_filter(matrices, y, steps=None):
    """The vector update, with an inverse. Reading t comes `steps[t]` after the last."""
    design, obs_cov, transition = (matrices[k] for k in ("design", "obs_cov", "transition"))
    noise = matrices["selection"] @ matrices["state_cov"] @ matrices["selection"].T
    mean, cov, rows = matrices["initial_mean"], matrices["initial_cov"], []
    for t, values in enumerate(y):
        for _ in range(0 if t == 0 else 1 if steps is None else steps[t]):
            mean, cov = transition @ mean, transition @ cov @ transition.T + noise
        forecast, spread = design @ mean, design @ cov @ design.T + obs_cov
        row = _interval(forecast, np.diag(spread), special.ndtri(0.975))
        seen = ~np.isnan(values)
        gain = cov @ design[seen].T @ np.linalg.inv(spread[np.ix_(seen, seen)])
        mean, cov = mean + gain @ (values - forecast)[seen], cov - gain @ design[seen] @ cov
        rows.append(row | {"mean": design @ mean, "sd": np.sqrt(np.diag(design @ cov @ design.T))})
    return _columns(rows), mean, cov


def _block_diagonal(blocks):
    """SciPy's takes ten times as long."""
    whole, start = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        stop = start + len(block)
        whole[start:stop, start:stop], start = block, stop
    return whole


def _interval(forecast, variance, quantile):
    sd = np.sqrt(variance)
    bounds = {"lower": forecast - quantile * sd, "upper": forecast + quantile * sd}
    return {"forecast": forecast, "forecast_sd": sd, **bounds}


def _columns(rows):
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
