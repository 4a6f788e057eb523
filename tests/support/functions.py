"""A user's module of functions."""

import time

import numpy as np

import streamkf as kf


def same(state, *_):
    return state


def fussy(state):
    if state[0] > 50:
        raise ZeroDivisionError("too large")
    return state


def slow(state):
    time.sleep(0.2)
    return state


def one(*_):
    return [[1.0]]


def initial(rng, count):
    return rng.normal(size=(count, 1))


def wander(rng, states, dt):
    return 0.9 * states + 0.5 * rng.normal(size=states.shape)


def log_density(y, states):
    return -0.5 * (np.log(2 * np.pi) + (y - states[:, 0]) ** 2)


def simulate(rng, states):
    return states[:, 0] + rng.normal(size=len(states))


def particles(**changes):
    given = dict(initial=initial, transition=wander, log_density=log_density, simulate=simulate)
    return kf.Particles(**given | changes)


def extended(kind=kf.Extended, **changes):
    given = dict(transition=same, observation=same, state_cov=0.1, obs_cov=1)
    return kind(**given | dict(initial_mean=0, initial_cov=10) | changes)
