"""A tank that drains through a pipe and is filled by a pump, read by a poor gauge at odd times."""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

DRAIN, PUMP = 1 / 600, 0.004  # The share of the level lost a second, and metres gained a second.

rng = np.random.default_rng(0)
t = np.cumsum(rng.uniform(2, 40, 200))
pumping = (t // 900 % 2 == 0).astype(float)
truth = np.ones(len(t))
for i, kept in enumerate(np.exp(-DRAIN * np.diff(t)), start=1):
    splash = rng.normal(0, np.sqrt(1e-5 * (1 - kept**2) / (2 * DRAIN)))
    truth[i] = kept * truth[i - 1] + (1 - kept) * pumping[i] * PUMP / DRAIN + splash
y = truth + rng.normal(0, 0.2, len(t))

tank = kf.Continuous(
    drift=-DRAIN,
    control=PUMP,
    design=1,
    state_cov=1e-5,
    obs_cov=0.2**2,
    initial_mean=1.5,
    initial_cov=1,
)
r = kf.filter(tank, y, t, x=pumping)

error, raw_error = np.std(r.mean - truth), np.std(y - truth)
print(f"The gauge is off by {raw_error:.3f} m, and the estimate by {error:.3f} m.")
plt.plot(t / 60, y, ".", color="0.7", label="gauge")
plt.plot(t / 60, truth, "k", linewidth=1, label="truth")
plt.fill_between(t / 60, r.mean - 2 * r.sd, r.mean + 2 * r.sd, alpha=0.5, label="estimate ± 2 sd")
plt.gca().set(title="A water tank", xlabel="minutes", ylabel="level (m)")
plt.legend()
plt.savefig("water_tank.png")
