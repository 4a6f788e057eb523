"""A regression whose errors are autocorrelated. Least squares is then far too sure of its slope."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

import streamkf as kf

SLOPE, TRIALS = 2.0, 30

rng = np.random.default_rng(0)
inputs = lfilter([0.3], [1, -0.95], rng.normal(size=(TRIALS, 200)))
outputs = 10 + SLOPE * inputs + lfilter([0.5], [1, -0.9], rng.normal(size=(TRIALS, 200)))

line = kf.Regression(1, variance=0) + kf.Level(variance=0)
starts = {
    "independent errors": line + kf.Noise(variance=1),
    "AR(1) errors": line + kf.ARMA(ar=[0.5], variance=1),
}
covered = {}
for name, start in starts.items():
    pairs = zip(inputs, outputs, strict=True)
    ends = [kf.filter(kf.fit(start, y, x=x).model, y, x=x).final for x, y in pairs]
    slope, sd = np.transpose([(f.state_mean[0], np.sqrt(f.state_cov[0, 0])) for f in ends])
    covered[name] = np.mean(np.abs(slope - SLOPE) < 2 * sd)
    print(f"With {name}, {covered[name]:.0%} of the intervals hold the true slope.")
    plt.errorbar(np.arange(TRIALS) + 0.3 * len(covered), slope, 2 * sd, fmt=".", label=name)

plt.axhline(SLOPE, color="k", linewidth=1, label="truth")
plt.gca().set(title="Regression with autocorrelated errors", xlabel="trial", ylabel="slope ± 2 sd")
plt.legend()
plt.savefig("autocorrelated_errors.png")
