"""Five simulated assets, weighted each day for the least risk at a target return.

The two rules are Triantafyllopoulos's, in section 7.4.3. Each takes tomorrow's covariance from a
Wishart model. The constrained weights must also sum to 1. Two of the assets go through a crisis.
"""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

DAYS, WARMUP, CRISIS = 1000, 100, slice(450, 700)
MEANS = np.array([2, 3, 4, 5, 6]) * 1e-4  # Taken as known: years of returns hardly show them.
TARGET = MEANS.mean()

rng, sizes = np.random.default_rng(0), np.tile([0.006, 0.008, 0.01, 0.012, 0.014], (DAYS, 1))
sizes[CRISIS, [1, 3]] *= 5
returns = MEANS + sizes * (0.5 * rng.normal(size=(DAYS, 1)) + 0.85 * rng.normal(size=(DAYS, 5)))

# The state's covariance after one day's returns is that of the next day's.
covs = kf.filter(kf.Wishart(5, discount=0.97), returns - MEANS).filtered_cov[WARMUP - 1 : -1]


def least_risk(constraints, values):
    """Each day's weights w with the least w' cov w for which constraints @ w = values."""
    directions = np.linalg.solve(covs, constraints.T[None])
    return directions @ np.linalg.inv(constraints @ directions) @ values


weights = {
    "equal": np.full((DAYS - WARMUP, 5), 1 / 5),
    "unconstrained": least_risk(MEANS[None], [TARGET]),
    "constrained": least_risk(np.array([MEANS, np.ones(5)]), [TARGET, 1]),
}
gains = {name: (each * returns[WARMUP:]).sum(axis=1) for name, each in weights.items()}

days = np.arange(WARMUP, DAYS)
_, (total, shares) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
for name, each in gains.items():
    print(f"With {name} weights, a day's return has an sd of {each.std():.2%}.")
    total.plot(days, 100 * each.cumsum(), linewidth=1, label=f"{name}: sd {each.std():.2%} a day")
total.set(title="Portfolios with the same expected return", ylabel="cumulative return (%)")
shares.plot(days, weights["constrained"], linewidth=1, label=list("ABCDE"))
shares.set(xlabel="days", ylabel="constrained weights")
for axes in total, shares:
    axes.axvspan(CRISIS.start, CRISIS.stop, color="0.9")
total.legend()
shares.legend(ncols=5, loc="lower center", title="The crisis, in grey, is in B and D")
shares.set_ylim(bottom=-0.4)
plt.savefig("portfolio.png")
