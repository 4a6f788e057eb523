"""The actor of one stream: its row in the kernel, its watches, and its open alerts."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.quantities import Angle, Counter
from streamkf.engine.records import Alert, Estimate, Reading, Record, alert_id
from streamkf.engine.rules import Rule
from streamkf.filters.streams import Readings, Results, Streams
from streamkf.kernel._native import OUTPUTS, STATUSES, Detectors
from streamkf.models.base import WARMUP_READINGS
from streamkf.monitor import wording
from streamkf.monitor.bayes import Evidence
from streamkf.monitor.changes import Change, Kind, Report
from streamkf.monitor.limits import LimitWatch
from streamkf.monitor.rhythm import Rhythm

_MEAN, _EXPECTED = OUTPUTS.index("mean"), OUTPUTS.index("expected")
LEVELS = [OUTPUTS.index(name) for name in ("mean", "forecast", "expected", "lower", "upper")]
_BAYES_CALM_READINGS = 5


class Feed(NamedTuple):
    """One reading as the kernel was given it."""

    value: float
    time: float | None
    arrived: bool
    inputs: tuple[float, ...] = ()
    noise_ratio: float = 1.0
    offset: float = 0.0  # What its estimate's figures have above the kernel's.


# What makes something more of a stream's readings, and adds its own records.
User = Callable[[Estimate, Feed, list[Record]], None]


def as_readings(feeds: Sequence[Feed]) -> Readings:
    values, times, arrived, inputs, ratios, _ = zip(*feeds, strict=True)
    regressors = np.array(inputs, float) if inputs[0] else None
    return Readings(
        np.array(values), np.array(times, float), regressors, np.array(arrived), np.array(ratios)
    )


class Group:
    """The filters and detectors of the streams that follow one rule."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.filters = Streams(rule.model, rule.robust and rule.bayes_threshold is None)
        self._detectors = Detectors(rule.seconds_between_false_alarms)

    def detect(self, rows: NDArray[np.int64], given: Readings, found: Results) -> dict[int, Report]:
        assert given.times is not None
        return self._detectors.observe(rows, given.values, given.times, *found)


class Stream:
    __slots__ = (
        *("_calm", "_evidence", "_limits", "estimate", "firing", "group", "name"),
        *("quantity", "readings", "rhythm", "row", "rule", "users"),
    )

    def __init__(self, name: str, group: Group) -> None:
        self.name, self.group, self.rule = name, group, (rule := group.rule)
        self.row = len(group.filters.rows)
        group.filters.rows.grow(self.row + 1)
        self.readings = self._calm = 0
        self.estimate: Estimate | None = None
        self.users: tuple[User, ...] = ()
        # Each open alert's id and kind. The statistical kinds share one incident, under "".
        self.firing: dict[str, tuple[str, Kind]] = {}
        self.rhythm: Rhythm | None = None
        self.quantity = Counter() if rule.counter else Angle(rule.turn) if rule.turn else None
        self._limits = rule.bounds and LimitWatch(rule.bounds)
        self._evidence = Evidence(rule.bayes_threshold, 0.1) if rule.bayes_threshold else None

    def take(self, feed: Feed) -> tuple[str, list[float], Report | None]:
        """The status, outputs and finding, for a stream that is fed one reading at a time."""
        group, signal = self.group, None
        if self._evidence and self.readings >= WARMUP_READINGS:
            signal = self._evidence.judge(group.filters, self.row, feed.value, feed.time)
        readings = as_readings([feed._replace(value=math.nan) if signal == "outlier" else feed])
        results = group.filters.trace(self.row, readings, output_count=len(OUTPUTS)).results
        status, outputs = STATUSES[results.statuses.item()], results.outputs.ravel().tolist()
        if self._evidence:
            status = "outlier" if signal == "outlier" else status
            return status, outputs, self._from_bayes(signal, feed.value, outputs[_MEAN])
        # What the inputs explain is no news, so a regression's detector is shown only the rest.
        explained = outputs[_EXPECTED] if feed.inputs else 0.0
        results.outputs[LEVELS] -= explained
        rest = readings._replace(values=readings.values - explained)
        found = group.detect(np.array([self.row]), rest, results).get(0)
        if found and found[0] not in ("noise", "stuck"):
            moved = explained + feed.offset
            found = found[0], found[1] + moved, found[2] + moved, found[3]
        return status, outputs, found

    def _from_bayes(self, signal: str | None, value: float, mean: float) -> Report | None:
        assert self._evidence
        usual, is_open = 2 * self._evidence.scale, "" in self.firing
        self._calm = 0 if signal else self._calm + 1
        if signal is None:
            return (
                ("calm", 0, mean, usual) if is_open and self._calm >= _BAYES_CALM_READINGS else None
            )
        kind = {"outlier": "spike", "tendency": "drift"}.get(signal, "shift")
        renames = is_open and kind == "shift" and self.firing[""][1] == "spike"
        return (kind, self._evidence.forecast, value, usual) if renames or not is_open else None

    def report(
        self,
        reading: Reading,
        status: str,
        outputs: list[float],
        found: Report | None,
        records: list[Record],
        feed: Feed | None = None,
    ) -> None:
        """Add to `records` what the kernel's outputs for one reading amount to."""
        mean, sd, rate, forecast, _, lower, upper = outputs[:7]
        time, value = reading.time, reading.value
        estimate = Estimate(self.name, time, value, mean, sd, rate, forecast, lower, upper, status)
        if turn := self.rule.turn:
            found = _wrap(estimate, found, turn)
            feed = Feed(value, time, reading.arrived, offset=estimate.mean - mean)
        records.append(estimate)
        if status in ("late", "duplicate"):
            return
        self.estimate = estimate
        self.readings += status != "missing"
        if found:
            calm = found[0] == "calm"
            kind = self.firing[""][1] if calm else cast(Kind, found[0])
            change = Change(kind, "resolved" if calm else "firing", wording.describe(*found))
            records.append(self.alert(change, time))
        if self._limits and status != "missing":
            trusted = rate if status != "warmup" else math.nan
            if breach := self._limits.observe(estimate.value, estimate.mean, sd, trusted):
                records.append(self.alert(breach, time))
        for user in self.users:
            user(estimate, feed or Feed(value, time, reading.arrived), records)

    def alert(self, change: Change, time: float | None) -> Alert:
        slot = change.kind if change.kind in ("limit", "silence") else ""
        if change.state == "resolved":
            identity, _ = self.firing.pop(slot)
        else:
            # From the readings alone, so that the same readings give the same id again.
            new = alert_id(self.name, change.kind, time, self.readings)
            identity = self.firing[slot][0] if slot in self.firing else new
            self.firing[slot] = identity, change.kind
        message = f"{self.name} {change.text}"
        return Alert(identity, self.name, time, change.kind, change.state, message)


def _wrap(estimate: Estimate, found: Report | None, turn: float) -> Report | None:
    """Into one turn. An interval moves with its forecast, and may reach past the ends."""
    moved = estimate.forecast % turn - estimate.forecast
    estimate.value, estimate.mean = estimate.value % turn, estimate.mean % turn
    estimate.forecast %= turn
    estimate.lower, estimate.upper = estimate.lower + moved, estimate.upper + moved
    if found is None or found[0] == "noise":
        return found
    finding, before, after, usual = found
    if finding in ("stuck", "calm"):
        return finding, before, after % turn, usual
    return finding, before % turn, after + before % turn - before, usual
