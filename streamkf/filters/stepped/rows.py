"""Streams of a stepped model: their rows, clocks, statuses and outliers.

Each step works on a copy, so one that fails changes nothing. Its log-likelihood is then -inf, or a
model could win by refusing the readings that it can't explain.
"""

import math
import threading
import traceback
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamkf.filters.stepped.paths import LostError, Path
from streamkf.filters.stepped.steps import (
    FORECAST,
    INTERVAL,
    NOISE,
    SCORE,
    Inputs,
    NotFiniteError,
    StepError,
    Steps,
)
from streamkf.kernel import _native
from streamkf.kernel._native import OUTPUTS, STATUSES, Depth
from streamkf.models.base import WARMUP_READINGS, Stepped
from streamkf.models.checks import Array
from streamkf.storage.layout import Layout

_WARMUP, _OK, _OUTLIER, _MISSING, _FORECAST, _INVALID = map(
    STATUSES.index, "warmup ok outlier missing forecast invalid".split()
)
# A row starts with these, and the model's belief follows. `taken` is -1 before the first reading.
_HEAD = Layout([("taken", 1), ("outlier_run", 1), *_native.CLOCK_LAYOUT])
_TAKEN, _RUN, _CLOCK = (_HEAD.places[n].start for n in ("taken", "outlier_run", "clock.last_time"))
_SAMPLES, _BELIEF = _HEAD.places["clock.samples"].start, _HEAD.width
_MOST_NEW_STREAMS = 1 << 20  # At once. A serial number given as an id would take all memory.
_LONGEST_STEP = 1.5  # Intervals. So a path takes as many steps as the nearest whole number of them.
_Paths = dict[tuple[int, bytes], Path]  # The latest one, by the identity of its row and its x.


class Outcome(NamedTuple):
    """What one reading makes of a row."""

    row: Array  # It is never changed in place.
    outputs: Array  # (outputs, series)
    status: int
    loglik: float = 0.0
    failure: str = ""


class SteppedRows:
    """The rows of a model whose step is Python, with the methods of the kernel's Rows."""

    unknowns = 0

    def __init__(self, model: Stepped, steps: Steps, robust: bool) -> None:
        self.states, self.series, self._steps = model._states, model._series, steps
        self._stamped_steps = steps.with_time_stamps()
        self._robust, self._inputs = robust, model._regressors
        belief = steps.initial()
        self._initial = np.concatenate([[-1, 0], np.frombuffer(_native.new_clock()), belief])
        self._blank = np.full((len(OUTPUTS), self.series), np.nan)
        self._nothing = np.full(self.series, np.nan)
        self.layout = [*_HEAD.fields, ("belief", len(belief))]
        self.initial = self._initial.tobytes()
        self.all: list[Array] = []
        self._turn = threading.Lock()

    def __len__(self) -> int:
        return len(self.all)

    def set_tail(self, tail: float) -> None:
        self._steps.set_tail(tail)

    def grow(self, count: int) -> None:
        if not 0 < count <= len(self.all) + _MOST_NEW_STREAMS:
            raise ValueError(f"ids has {count - 1}. Number the streams 0, 1, 2, ...")
        self.all += [self._initial] * (count - len(self.all))

    def outcome(
        self,
        old: Array,
        y: Array | None,
        time: float,
        arrived: bool,
        x: Inputs,
        paths: _Paths | None = None,
    ) -> Outcome:
        """What a reading makes of a row, or with no `y` a forecast `time` ahead."""
        row, outputs = old.copy(), self._blank.copy()
        values = [] if y is None else y.tolist()
        plain = values[0] if len(values) == 1 and not x else math.nan
        status, seconds, steps, interval = _native.elapse(
            row[_CLOCK:], time, arrived, plain, y is None
        )
        taken, present = row.item(_TAKEN), sum(map(math.isfinite, values))
        if taken < 0 or status != _OK:
            seconds = steps = 0.0
        if x and not np.isfinite(x[0]).all():  # Time can't pass without its inputs.
            return Outcome(old, outputs, _MISSING if status == _OK else status)
        if y is None or status != _OK:
            given = self._nothing
        else:
            given = y if present == len(values) else np.where(np.isfinite(y), y, np.nan)
        # A clock that was given its interval counts the steps of an index, and not seconds.
        counts_steps = math.isnan(old.item(_CLOCK)) or math.isinf(old.item(_SAMPLES))
        stepper = self._steps if counts_steps else self._stamped_steps
        start = None
        try:
            if steps >= _LONGEST_STEP and seconds > 0:
                unit = seconds / steps if y is not None else interval if interval > 0 else 1.0
                if path := _path(stepper, old, unit, x, {} if paths is None else paths):
                    whole = math.floor(steps - _LONGEST_STEP) + 1
                    row[_BELIEF:] = start = path.after(whole)
                    seconds, steps = (steps - whole) * unit, steps - whole
            loglik = stepper.step(row[_BELIEF:], seconds, steps, given, x, outputs)
            if math.isnan(loglik):
                raise NotFiniteError
            held = self._robust and given is y and self._holds(row, outputs.item(SCORE))
            if held:
                score = outputs.item(SCORE)
                row[_BELIEF:] = old[_BELIEF:] if start is None else start
                stepper.step(row[_BELIEF:], seconds, steps, self._nothing, x, outputs)
                outputs[SCORE] = score
        except LostError as lost:
            if y is not None:
                return self._resumed(old, lost, y, time, arrived, x)
            return Outcome(old, outputs, _INVALID, failure=f"{lost}. Give a nearer horizon.")
        except (Exception, SystemExit) as error:
            loglik = -math.inf if status == _OK else 0.0
            return Outcome(old, self._blank.copy(), _INVALID, loglik, _describe(error))
        outputs[INTERVAL] = interval
        if y is None:
            return Outcome(old, outputs, _FORECAST)
        if status != _OK:
            outputs[FORECAST:NOISE] = np.nan
            return Outcome(old, outputs, status)
        row[_TAKEN] = max(taken, 0) + (present > 0)
        status = _OUTLIER if held else _WARMUP if taken < WARMUP_READINGS else _OK
        return Outcome(row, outputs, status if present else _MISSING, loglik)

    def _resumed(
        self, old: Array, lost: LostError, y: Array, time: float, arrived: bool, x: Inputs
    ) -> Outcome:
        """A reading after a gap that is too long. To refuse it would leave the gap for the next."""
        row, is_lost = old.copy(), lost.farthest is None
        row[_TAKEN] = -1  # So no time passes.
        row[_BELIEF:] = self._initial[_BELIEF:] if is_lost else lost.farthest
        found = self.outcome(row, y, time, arrived, x)
        if found.failure:
            return found._replace(row=old)
        then = "starts again" if is_lost else "goes on from there"
        return found._replace(failure=f"{lost}. Its filter {then}.")

    @staticmethod
    def _holds(row: Array, score: float) -> bool:
        """A run of outliers is a change, and is taken for as long as it lasts."""
        side = math.copysign(1, score) if abs(score) > _native.WILD_SCORE else 0
        row[_RUN] = run = row.item(_RUN) + side if side * row.item(_RUN) > 0 else side
        return 0 < abs(run) < _native.LASTING_RUN

    def _take(
        self, id: int, y: Array | None, time: float, arrived: bool, x: Inputs, paths: _Paths | None
    ) -> Outcome:
        if abs(time) > _native.LARGEST_TIME:
            raise ValueError("a time is infinite or beyond 1e13. Give times in seconds.")
        with self._turn:
            if not 0 <= id < len(self.all):
                self.grow(id + 1)
            found = self.outcome(self.all[id], y, time, arrived, x, paths)
            self.all[id] = found.row
        if found.failure:
            what = "There is no forecast" if y is None else "The reading was not taken"
            what = what if found.status == _INVALID else "A gap was too long"
            warnings.warn(f"{what}: {found.failure}", RuntimeWarning, stacklevel=4)
        return found

    def run(
        self,
        ids: NDArray[np.int64],
        values: Array | None,
        times: Array | None,
        arrived: NDArray[np.bool_] | None,
        regressors: Array | None,
        outputs: Array,
        statuses: NDArray[np.uint8],
        keep: Callable[[int, Outcome], None] | None = None,
    ) -> None:
        ys = None if values is None else values.reshape(-1, self.series)
        xs = None if regressors is None else regressors.reshape(-1, self._inputs)
        order: Iterable[int] = range(len(ids))
        paths: _Paths | None = None
        wanted = len(outputs)
        if ys is None and times is not None:  # Horizons that share a path come together, rising.
            order, paths = np.lexsort([times.ravel(), *([] if xs is None else xs.T), ids]), {}
        for i in order:
            found = self._take(
                ids.item(i),
                None if ys is None else ys[i],
                math.nan if times is None else times.item(i),
                arrived is not None and arrived.item(i),
                () if xs is None else (xs[i],),
                paths,
            )
            if wanted:
                outputs[:, i], statuses[i] = found.outputs[:wanted], found.status
            if keep:
                keep(i, found)

    def trace(
        self,
        id: int,
        values: Array,
        times: Array | None,
        arrived: NDArray[np.bool_] | None,
        regressors: Array | None,
        _: Array | None,
        outputs: Array,
        statuses: NDArray[np.uint8],
        logliks: Array | None,
        tape: Array,
        depth: Depth,
    ) -> tuple[float, int, Array]:
        each = np.empty(len(tape)) if logliks is None else logliks

        def keep(i: int, found: Outcome) -> None:
            each[i] = found.loglik
            if depth is not Depth.NONE:
                tape[i] = self._record(found.row)

        self.run(
            np.full(len(tape), id), values, times, arrived, regressors, outputs, statuses, keep
        )
        return float(each.sum()), 0, np.empty((0, 0))

    # A record on a tape is the state's mean and covariance.
    def tape_width(self, _: Depth) -> int:
        return self.states * (self.states + 1)

    def _record(self, row: Array) -> Array:
        return np.concatenate(self._steps.moments(row[_BELIEF:]), axis=None)

    def snapshot(self, id: int) -> tuple[Array, Array]:
        return self._record(self.all[id])[None], np.empty((0, 0))

    def smooth_backward(self, _: Depth, records: Array, *__: object, **wanted: Any) -> None:
        wanted["mean"][:] = records[:, : self.states]
        wanted["cov"].flat = records[:, self.states :]
        if wanted["signal"] is not None:
            wanted["signal"][:] = np.nan

    def dump(self, first: int, count: int) -> bytes:
        return b"".join(row.tobytes() for row in self.all[first : first + count])

    def restore(self, first: int, saved: bytes) -> None:
        if rows := list(np.frombuffer(saved).reshape(-1, len(self._initial))):
            self.grow(first + len(rows))
            self.all[first : first + len(rows)] = rows

    def reset(self, id: int) -> None:
        self.grow(id + 1)
        self.all[id] = self._initial


def _path(steps: Steps, row: Array, seconds: float, x: Inputs, paths: _Paths) -> Path | None:
    key = id(row), x[0].tobytes() if x else b""
    if key not in paths:
        if (legs := steps.legs(row[_BELIEF:], seconds, x)) is None:
            return None
        paths.clear()
        paths[key] = Path(row[_BELIEF:], legs)
    return paths[key]


def _describe(error: BaseException) -> str:
    if isinstance(error, StepError):
        return str(error)
    where = traceback.extract_tb(error.__traceback__)[-1]
    return f"{where.name} raised {error!r:.200}, in line {where.lineno} of {where.filename}."
