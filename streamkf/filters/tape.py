"""What the kernel keeps of each reading of one stream, laid out as its tape.hpp says."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamkf.kernel._native import TAPE_DESIGN, Depth, Rows
from streamkf.models.checks import Array

_HUGE_PAGE = 2**21  # Bytes. NumPy asks Linux for such pages in an array of two or more.


def empty_table(*shape: int) -> Array:
    """An array that, if it is large, starts on a huge page.

    The first use of each small page costs a fault, which takes longer than the steps that fill it.
    """
    size = 8 * math.prod(shape)
    if size < _HUGE_PAGE // 2:  # It would waste more memory than it uses.
        return np.empty(shape)
    pages = np.empty((math.ceil(size / _HUGE_PAGE) + 1) * _HUGE_PAGE, np.uint8)
    start = -pages.__array_interface__["data"][0] % _HUGE_PAGE
    return pages[start : start + size].view(np.float64).reshape(shape)


class Moments(NamedTuple):
    """The means and covariances of the state and the signal, at each reading."""

    mean: Array  # (readings, states)
    cov: Array  # (readings, states, states)
    signal: Array  # (readings, series)
    signal_sd: Array
    noise_variance: Array  # (readings)


class Tape(NamedTuple):
    """The record of a run of readings, from which the smoother works."""

    rows: Rows
    depth: Depth
    records: Array
    open_records: Array  # For the first readings, while a diffuse start is open.

    @classmethod
    def of_now(cls, rows: Rows, row: int) -> Self:
        """One record, of a stream as it stands."""
        return cls(rows, Depth.STATES, *rows.snapshot(row))

    def followed_by(self, later: Self) -> Self:
        records, open_records = map(np.concatenate, zip(self[2:], later[2:], strict=True))
        return self._replace(records=records, open_records=open_records)

    def without_first(self, count: int) -> Self:
        return self._replace(records=self.records[count:], open_records=self.open_records[count:])

    def moments(self, lag: int | None = None, **more: Array | None) -> Moments:
        """At each reading, given `lag` more readings, or all. `signal=None` leaves that empty."""
        mean, cov = self._empty(len(self.records))
        shape = 2, len(mean), 0 if "signal" in more else self.rows.series
        signal, noise = np.empty(shape), np.empty(len(mean))
        lag = len(mean) if lag is None else min(lag, len(mean))
        wanted = {"mean": mean, "cov": cov, "signal": signal, "noise": noise, **more}
        self.rows.smooth_backward(self.depth, self.records, self.open_records, lag, **wanted)
        return Moments(mean, cov, signal[0], np.sqrt(signal[1]), noise)

    def moments_and_shocks(self) -> tuple[Moments, Array, Array]:
        """Also the mean and covariance of the state noise after each reading but the last."""
        mean, cov = map(np.zeros_like, self._empty(len(self.records)))
        return self.moments(shock_mean=mean, shock_cov=cov), mean, cov

    def lag_one_cov(self) -> Array:
        _, cov = self._empty(len(self.records))
        self.rows.smooth_backward(*self[1:], len(cov), lag_cov=cov)
        return cov[:-1]

    def fixed_point(self, reading: int) -> tuple[Array, Array]:
        mean, cov = self._empty(len(self.records) - reading)
        self.rows.fix_point(*self[1:], reading, mean, cov)
        return mean, cov

    def draw_errors(self, draws: int, rng: "np.random.Generator") -> Array:
        """Paths of the smoother's error, in units of the noise."""
        paths = np.empty((draws, len(self.records), self.rows.states))
        normals = rng.standard_normal((draws, paths[0].size + self.rows.unknowns))
        self.rows.draw_errors(*self[1:], normals, paths)
        return paths

    def design(self) -> Array:
        """Of a lone series, at each reading."""
        return self.records[:, TAPE_DESIGN:][:, : self.rows.states]

    def last_dof(self) -> float:
        return float(self.records[-1, self.rows.tape_dof])

    def _empty(self, count: int) -> tuple[Array, Array]:
        states = self.rows.states
        return np.empty((count, states)), empty_table(count, states, states)
