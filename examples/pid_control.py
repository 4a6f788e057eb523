"""A PID controller moves a cart to a mark. On the filtered state, its motor stops chattering."""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

DT, FRICTION, NOISE = 0.02, 0.5, 0.01
CART = kf.Continuous(
    drift=[[0, 1], [0, -FRICTION]],
    control=[0, 1],
    design=[1, 0],
    state_cov=[0, 1e-3],
    obs_cov=NOISE**2,
    initial_mean=[0, 0],
    initial_cov=[1, 0.01],
)


def drive(filtered):
    rng, cart, history = np.random.default_rng(0), kf.Filter(CART), []
    place = speed = force = owed = last = 0.0
    for step in range(600):
        reading = place + rng.normal(0, NOISE)
        cart.update(reading, t=step * DT, x=force)
        seen, rate = cart.state_mean if filtered else (reading, (reading - last) / DT)
        owed, last = owed + (1 - seen) * DT, reading
        force = 6 * (1 - seen) + 2 * owed - 4 * rate
        gained = (force - FRICTION * speed) * DT
        place, speed = place + (speed + gained / 2) * DT, speed + gained
        history.append((place, force))
    return np.transpose(history)


runs = {"on the readings": drive(False), "on the filtered state": drive(True)}
_, (places, forces) = plt.subplots(2, sharex=True)
for name, (place, force) in runs.items():
    print(f"At rest {name}, the force varies by {force[400:].std():.3f}.")
    places.plot(DT * np.arange(600), place, label=name)
    forces.plot(DT * np.arange(600), force, linewidth=1)
places.set(title="PID control", ylabel="place (m)")
places.legend()
forces.set(xlabel="seconds", ylabel="force (N)")
plt.savefig("pid_control.png")
