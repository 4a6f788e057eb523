"""The actor of one stream: its row in the kernel, its watches, and its open alerts."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Protocol, cast

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from streamkf.engine.group import Group
from streamkf.engine.quantities import Angle, Counter
from streamkf.engine.records import REFUSED, Alert, Estimate, Record, alert_id
from streamkf.engine.reorder import ReorderWindow
from streamkf.engine.timeline import Timeline
from streamkf.filters.core import KernelOutputs, Observations
from streamkf.kernel._native import OUTPUTS, STATUSES
from streamkf.models.base import WARMUP_READINGS
from streamkf.monitor import wording
from streamkf.monitor.bayes import Evidence
from streamkf.monitor.kinds import Change, Kind, Report
from streamkf.monitor.limits import LimitWatch
from streamkf.monitor.rhythm import Rhythm

_MEAN, _EXPECTED = OUTPUTS.index("mean"), OUTPUTS.index("expected")
LEVELS = [OUTPUTS.index(name) for name in ("mean", "forecast", "expected", "lower", "upper")]
_BAYES_CALM_READINGS = 5


class Feed(Struct, array_like=True, gc=False):
    """One reading as the kernel was given it."""

    value: float
    time: float | None
    arrived: bool
    inputs: tuple[float, ...] = ()
    noise_ratio: float = 1.0
    offset: float = 0.0  # What its estimate's figures have above the kernel's.


# What makes something more of a stream's readings, and adds its own records.
User = Callable[[Estimate, Feed, list[Record]], None]
# Gives a derived stream, which it starts at its first reading's time.
Output = Callable[[float | None], "Stream | None"]


def as_readings(feeds: Sequence[Feed]) -> Observations:
    values, times, arrived, inputs, ratios, _ = zip(*map(astuple, feeds), strict=True)
    regressors = np.array(inputs, float) if inputs[0] else None
    return Observations(
        np.array(values), np.array(times, float), regressors, np.array(arrived), np.array(ratios)
    )


class Follower(Protocol):
    """A user that runs the stream's readings again, and so must hear when one is taken back."""

    def rewind(self) -> None: ...


class Mark(Struct, array_like=True):
    """A stream as it was before its time leapt ahead."""

    row: bytes
    timeline: Timeline
    quantity: Counter | Angle | None
    evidence: Evidence | None


class Waiting(Struct, array_like=True):
    """A reading in a stream's backlog."""

    stamp: float | None
    feed: Feed
    now: float = 0.0
    origin: str = ""
    placed: bool = False  # The feed has been prepared.


class Stream:
    __slots__ = (
        "backlog",
        *("calm", "estimate", "evidence", "firing", "followers", "group", "limits", "mark", "name"),
        *("quantity", "readings", "rhythm", "row", "rule", "timeline", "unit", "users", "window"),
    )

    def __init__(self, name: str, group: Group) -> None:
        self.name, self.group, self.rule = name, group, (rule := group.rule)
        self.row = group.new_row()
        self.readings = self.calm = 0
        self.estimate: Estimate | None = None
        self.unit = ""
        self.users: tuple[User, ...] = ()
        self.followers: tuple[Follower, ...] = ()
        # Each open alert's id and kind. The statistical kinds share one incident, under "".
        self.firing: dict[str, tuple[str, Kind]] = {}
        self.rhythm: Rhythm | None = None
        self.timeline = Timeline()
        self.mark: Mark | None = None
        self.backlog: list[Waiting] | None = None
        self.window = ReorderWindow() if rule.reorder_seconds else None
        self.quantity = Counter() if rule.counter else Angle(rule.turn) if rule.turn else None
        self.limits = rule.bounds and LimitWatch()
        threshold = rule.bayes_threshold
        self.evidence = Evidence(math.log(threshold), 0.1) if threshold else None

    def place(
        self,
        stamp: float | None,
        arrived: bool,
        value: float,
        now: float = 0.0,
        catch_up: Callable[[], None] = lambda: None,
    ) -> float | None:
        """The time to give the filter. `catch_up` must filter the readings placed before.

        A leap ahead may be a real gap or one bad stamp, and only the next reading can tell. So the
        leap is taken, and taken back if that reading goes on from where the stream was.
        """
        if stamp is None:
            self.mark = None
            return None
        ahead, rows = self.timeline.ahead(stamp, arrived), self.group.filters.rows
        if mark := self.mark:
            if 0 < mark.timeline.ahead(stamp, arrived) < -ahead:
                catch_up()
                rows.restore(self.row, mark.row)
                self.timeline = mark.timeline
                self.quantity, self.evidence = mark.quantity, mark.evidence
                for follower in self.followers:
                    follower.rewind()
                ahead = self.timeline.ahead(stamp, arrived)
            if ahead > 0 or arrived:
                self.mark = None
        if self.timeline.is_far(ahead):
            catch_up()
            kept = copy.deepcopy((self.timeline, self.quantity, self.evidence))
            self.mark = Mark(rows.dump(self.row, 1), *kept)
        return self.timeline.place(stamp, arrived, value, now)

    def prepare(
        self, feed: Feed, now: float = 0.0, catch_up: Callable[[], None] = lambda: None
    ) -> Feed:
        """A reading as the filter is to get it."""
        time = self.place(feed.time, feed.arrived, value := feed.value, now, catch_up)
        if self.quantity:
            value = self.quantity.convert(value, time, feed.arrived)
        return replace(feed, value=value, time=time)

    def submit(self, stamp: float | None, feed: Feed, records: list[Record]) -> None:
        """Take a reading that was made from those of other streams."""
        if self.group.backlogs is not None:
            self.group.backlogs.add(self, Waiting(stamp, feed))
        else:
            feed = self.prepare(feed)
            self.report(stamp, feed, *self.take(feed), records)

    def take(self, feed: Feed) -> tuple[str, list[float], Report | None]:
        """The status, outputs and finding, for a stream that is fed one reading at a time."""
        group, signal = self.group, None
        if self.evidence and self.readings >= WARMUP_READINGS:
            signal = self.evidence.judge(group.filters, self.row, feed.value, feed.time)
        readings = as_readings([replace(feed, value=math.nan) if signal == "outlier" else feed])
        if self.rule.member is not None:
            readings = readings._replace(values=np.array(feed.inputs), regressors=None)
        results = group.filters.trace(self.row, readings, output_count=len(OUTPUTS)).results
        if not self.evidence:
            return self.judge(feed, results)
        status, outputs = STATUSES[results.statuses.item()], results.outputs.ravel().tolist()
        status = "outlier" if signal == "outlier" else status
        return status, outputs, self._from_bayes(signal, feed.value, outputs[_MEAN])

    def judge(self, feed: Feed, results: KernelOutputs) -> tuple[str, list[float], Report | None]:
        if (member := self.rule.member) is not None:
            results = KernelOutputs(
                results.outputs[..., [member]].copy(), results.statuses[:, [member]]
            )
        status, outputs = STATUSES[results.statuses.item()], results.outputs.ravel().tolist()
        # What the inputs explain is no news, so a regression's detector is shown only the rest.
        explained = outputs[_EXPECTED] if feed.inputs and not self.rule.model._scored else 0.0
        results.outputs[LEVELS] -= explained
        rest = Observations(np.array([feed.value - explained]), np.array([feed.time], float))
        found = self.group.detect(np.array([self.row]), rest, results).get(0)
        if found and found[0] not in ("noise", "stuck"):
            moved = explained + feed.offset
            found = found[0], found[1] + moved, found[2] + moved, found[3]
        return status, outputs, found

    def _from_bayes(self, signal: str | None, value: float, mean: float) -> Report | None:
        assert self.evidence
        usual, is_open = 2 * self.evidence.scale, "" in self.firing
        self.calm = 0 if signal else self.calm + 1
        if signal is None:
            return (
                ("calm", 0, mean, usual) if is_open and self.calm >= _BAYES_CALM_READINGS else None
            )
        kind = {"outlier": "spike", "tendency": "drift"}.get(signal, "shift")
        renames = is_open and kind == "shift" and self.firing[""][1] == "spike"
        return (kind, self.evidence.forecast, value, usual) if renames or not is_open else None

    def report(
        self,
        time: float | None,
        feed: Feed,
        status: str,
        outputs: list[float],
        found: Report | None,
        records: list[Record],
        value: float | None = None,
    ) -> None:
        """Add to `records` what the kernel's outputs amount to, for a reading stamped `time`."""
        mean, sd, rate, forecast, _, lower, upper = outputs[:7]
        value = feed.value if value is None else value
        estimate = Estimate(
            self.name, time, value, mean, sd, rate, forecast, lower, upper, status, self.unit
        )
        self.conclude(estimate, feed, found, records)

    def conclude(
        self, estimate: Estimate, feed: Feed, found: Report | None, records: list[Record]
    ) -> None:
        """Add the estimate to `records`, and then all that follows from it."""
        status, time = estimate.status, estimate.time
        if turn := self.rule.turn:
            mean = estimate.mean
            found = _wrap(estimate, found, turn)
            feed = replace(feed, offset=estimate.mean - mean)
        records.append(estimate)
        if status in REFUSED:
            if status == "invalid":
                self.group.refuse(self.name, estimate.value)
            return
        self.estimate = estimate
        self.readings += status != "missing"
        if found:
            calm = found[0] == "calm"
            kind = self.firing[""][1] if calm else cast(Kind, found[0])
            change = Change(kind, "resolved" if calm else "firing", wording.describe(*found))
            records.append(self.alert(change, time))
        if self.limits and (bounds := self.rule.bounds) and status != "missing":
            rate = estimate.rate if status != "warmup" else math.nan
            if breach := self.limits.observe(
                bounds, estimate.value, estimate.mean, estimate.sd, rate
            ):
                records.append(self.alert(breach, time))
        for user in self.users:
            user(estimate, feed, records)

    def alert(self, change: Change, time: float | None) -> Alert:
        slot = change.kind if change.kind in ("limit", "silence") else ""
        if change.state == "resolved":
            identity, _ = self.firing.pop(slot)
        else:
            # From the readings alone, so that the same readings give the same id again.
            cause = self.rhythm.heard if self.rhythm and slot == "silence" else time
            new = alert_id(self.name, change.kind, cause, self.readings)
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
