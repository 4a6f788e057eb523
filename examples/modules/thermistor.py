"""Functions for a settings file's `modules`: a temperature that is read as a resistance."""

import numpy as np


def hold(celsius, dt):
    return celsius


def ohms(celsius):
    return 10_000 * np.exp(3950 * (1 / (celsius + 273.15) - 1 / 298.15))
