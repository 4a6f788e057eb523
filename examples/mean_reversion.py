"""The spread of two simulated prices, traded only while it is known to return to its mean.

The model is Triantafyllopoulos's, in section 7.5.3: spread = A + B (last spread) + noise, where A
and B drift. The spread reverts while |B| < 1. Here the two prices part company on day 700.
"""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

DAYS, PARTING, MARGIN, WARMUP = 850, 700, 0.1, 100

rng, gap = np.random.default_rng(0), np.zeros(DAYS)
truth = np.where(np.arange(DAYS) < PARTING, 0.6, 1.01)
for day in range(1, DAYS):
    gap[day] = truth[day] * gap[day - 1] + 0.4 * rng.normal()
other = 50 * np.exp(np.cumsum(rng.normal(0, 0.01, DAYS)))
price = 5 + 1.5 * other + gap

# Recursive least squares. Each day's spread is measured from the line that was known by then.
line = kf.filter(kf.Level(discount=1) + kf.Regression(1, discount=1), price, x=other)
spread = np.where(np.arange(DAYS) < WARMUP // 2, np.nan, price - line.mean)
r = kf.filter(kf.Level(discount=0.992) + kf.AR(1, discount=0.98), spread)

slope, doubt = r.filtered_mean[:, 1], 2 * np.sqrt(r.filtered_cov[:, 1, 1])
reverts = (np.abs(slope) + doubt < 1) & (np.arange(DAYS) >= WARMUP)
expected_move = r.forecast[1:] - spread[:-1]
held = np.where(reverts[:-1] & (np.abs(expected_move) > MARGIN), np.sign(expected_move), 0)
gains = np.nan_to_num(held * (np.diff(price) - line.filtered_mean[:-1, 1] * np.diff(other)))
stopped = PARTING + np.argmin(reverts[PARTING:])
print(f"It gains {gains.sum():.1f} before costs, and stops trading on day {stopped}.")

days = np.arange(WARMUP, DAYS)
_, (spreads, slopes, total) = plt.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
spreads.fill_between(days, r.lower[days], r.upper[days], alpha=0.4, label="95% forecast")
spreads.plot(days, spread[days], "k.", markersize=2, label="spread")
spreads.set(title="A spread that stops reverting", ylabel="spread")
spreads.legend()
slopes.fill_between(days, (slope - doubt)[days], (slope + doubt)[days], alpha=0.4, label="B ± 2 sd")
slopes.plot(days, truth[days], "k", linewidth=1, label="truth")
slopes.axhline(1, color="r", linestyle=":", label="no reversion")
slopes.set(ylabel="B")
slopes.legend(loc="lower right")
total.plot(days, np.cumsum(gains)[days - 1])
total.set(xlabel="days", ylabel="gain before costs")
plt.savefig("mean_reversion.png")
