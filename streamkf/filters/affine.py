"""A step that is linear about a point, which can be repeated any number of times at little cost.

A belief here is a mean and then a root: rows whose outer products sum to the covariance.
"""

from typing import NamedTuple

import numpy as np

from streamkf.kernel._native import compress
from streamkf.models.checks import Array


def split(belief: Array, size: int) -> tuple[Array, Array]:
    """Views of its mean and its root."""
    return belief[:size], belief[size:].reshape(size, size)


def joint_root(first: Array, second: Array) -> Array:
    """A square root of the sum of the covariances that two sets of rows stand for."""
    size = first.shape[-1]
    belief = np.empty(size * (size + 1))
    compress(belief, size, first, second)
    return split(belief, size)[1]


class Affine(NamedTuple):
    """state' = `moved` + `slopes` (state - `point`) + noise, whose root is `noise`."""

    point: Array
    moved: Array
    slopes: Array
    noise: Array

    def after(self, belief: Array, count: int) -> Array:
        """A new belief, `count` steps later. The step is doubled for each bit of `count`."""
        size, belief = len(self.point), belief.copy()
        mean, root = split(belief, size)
        shift, slopes, noise = self.moved - self.point, self.slopes, self.noise
        apart = mean - self.point
        while count:
            if count & 1:
                apart = slopes.dot(apart) + shift
                compress(belief, size, root.dot(slopes.T), noise)
            if count := count >> 1:
                noise = joint_root(noise, noise.dot(slopes.T))
                shift, slopes = shift + slopes.dot(shift), slopes.dot(slopes)
        mean[:] = self.point + apart
        return belief
