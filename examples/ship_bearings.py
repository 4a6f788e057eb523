"""A ship is tracked from the bearings that two stations on the shore take of it, once a minute."""

import matplotlib.pyplot as plt
import numpy as np

import streamkf as kf

STATIONS = np.array([[0.0, 0.0], [6.0, 0.0]])


def sail(state, dt):
    """The state is east and north in km, and then their speeds in km a minute."""
    return np.concatenate([state[:2] + dt * state[2:], state[2:]])


def bearings(state):
    east, north = (state[:2] - STATIONS).T
    return np.degrees(np.arctan2(east, north)) % 360


rng = np.random.default_rng(0)
heading = np.linspace(1.0, 2.1, 80)
truth = np.column_stack([0.15 * np.sin(heading).cumsum() - 3, 0.15 * np.cos(heading).cumsum() + 4])
y = [bearings(place) + rng.normal(0, 1.5, 2) for place in truth]

ship = kf.Filter(
    kf.Unscented(
        transition=sail,
        observation=bearings,
        turn=[360, 360],  # The ship passes due north of each station, where 359 is next to 0.
        state_cov=[0, 0, 1e-4, 1e-4],
        obs_cov=[1.5**2, 1.5**2],
        initial_mean=[-2, 3, 0, 0],
        initial_cov=[1, 1, 0.04, 0.04],
    )
)
track = []
for reading in y:
    ship.update(reading)
    track.append(ship.state_mean[:2])

error = np.median(np.linalg.norm(track - truth, axis=1))
print(f"The track is typically {1000 * error:.0f} m from the ship.")
plt.plot(*truth.T, "k", linewidth=1, label="truth")
plt.plot(*np.transpose(track), ".", label="estimate")
plt.plot(*STATIONS.T, "^", label="stations")
plt.gca().set(title="A ship, by bearings", xlabel="km east", ylabel="km north", aspect=1)
plt.legend()
plt.savefig("ship_bearings.png")
