"""Two simulated prices whose ratio drifts. One is traded against the other when they part."""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

rng, spread = np.random.default_rng(0), np.zeros(750)
for day in range(1, 750):
    spread[day] = 0.7 * spread[day - 1] + 0.4 * rng.normal()
truth = 1.5 + 0.05 * np.sin(np.arange(750) / 200)
other = 50 * np.exp(np.cumsum(rng.normal(0, 0.01, 750)))
price = truth * other + spread

r = kf.filter(kf.Regression(1, discount=0.95), price, x=other)

ratio, surprise = r.filtered_mean[:, 0], r.standardized_residuals
held = np.where(np.abs(surprise) > 1, -np.sign(surprise), 0)  # From each day's close to the next.
gains = held[:-1] * (np.diff(price) - ratio[:-1] * np.diff(other))
print(f"It gains {gains.sum():.1f} on {np.count_nonzero(held)} days in the market, before costs.")
_, (ratios, total) = plt.subplots(2, sharex=True, layout="constrained")
ratios.plot(truth, "k", linewidth=1, label="truth")
ratios.plot(ratio, label="estimate")
ratios.set(title="Pairs trading", ylabel="hedge ratio")
ratios.legend()
total.plot(np.cumsum(gains))
total.set(xlabel="days", ylabel="gain before costs")
plt.savefig("pairs_trading.png")
