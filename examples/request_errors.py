"""The share of requests that fail, when a minute has anything from a few requests to a thousand."""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

rng, minute = np.random.default_rng(0), np.arange(720)
requests = 1 + rng.poisson(510 - 500 * np.cos(2 * np.pi * minute / 480))
truth = np.where((minute > 250) & (minute < 370), 0.03, 0.01)
errors = rng.binomial(requests, truth)

r = kf.filter(kf.Binomial(kf.Level(discount=0.9)), errors, x=requests)

share = r.mean / requests
error, raw_error = np.abs(share - truth).mean(), np.abs(errors / requests - truth).mean()
print(f"The plain ratio is off by {raw_error:.2%}, and the estimate by {error:.2%}.")
_, (counts, shares) = plt.subplots(2, sharex=True)
counts.fill_between(minute[5:], r.lower[5:], r.upper[5:], alpha=0.4, label="95% forecast")
counts.plot(minute, errors, "k.", markersize=2, label="errors")
counts.set(title="Request errors", ylabel="a minute")
counts.legend()
shares.plot(minute, 100 * errors / requests, ".", color="0.7", markersize=2, label="plain ratio")
shares.plot(minute, 100 * truth, "k", linewidth=1, label="truth")
shares.plot(minute, 100 * share, label="estimate")
shares.set(xlabel="minutes", ylabel="% of requests", ylim=(0, 6))
shares.legend()
plt.savefig("request_errors.png")
