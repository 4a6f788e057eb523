"""One stream: its recent readings, its forecast, and what its model has found, in plain words."""

import math
from typing import Any

import numpy as np

from streamkf.daemon.runner import Runner
from streamkf.engine.group import FILTER
from streamkf.engine.records import Estimate, TimeToLimit
from streamkf.engine.stream import Stream
from streamkf.models.auto import Auto
from streamkf.models.base import WARMUP_READINGS
from streamkf.monitor.wording import duration, rounded

_FORECAST_POINTS, _FORECAST_SHARE = 20, 0.2  # Enough for a smooth curve, over a fifth of the chart.
_NOTABLE_GAIN = 1.5  # In precision. Less would be rounded to "1 times".
_CHARACTERS = {
    "steady": "It holds a steady level.",
    "slow": "Its level wanders slowly.",
    "quick": "It moves quickly, so each reading counts for much.",
    "trend": "It rises and falls in smooth trends.",
    "daily": "It follows a daily cycle.",
    "reverting": "It strays from its level, and comes back.",
}


def gather(runner: Runner, stream: Stream) -> dict[str, Any]:
    assert runner.history
    points, last = runner.history.watch(stream.name), stream.estimate
    if last and not points:  # As after a restart.
        points = [(last.time or 0.0, last.value, last.mean, last.sd, last.lower, last.upper, False)]
    is_given = runner.engine.is_lagged(stream.name)
    # A user's function may be slow, and must not run here.
    is_plain = not (is_given or stream.group.rule.inputs or stream.group.is_python)
    now = stream.outputs(None) if is_plain and stream.group.rule.member is None else {}
    span = points[-1][0] - points[0][0] if points else 0.0
    marks: dict[str, dict[str, Any]] = {}
    for alert in runner.history.alerts:
        if alert.stream == stream.name and alert.state == "firing":
            marks.setdefault(alert.id, {"time": alert.time})["kind"] = alert.kind
    noise, interval = (float(now[name][0]) if now else math.nan for name in ("noise", "interval"))
    bounds, guesses = stream.group.rule.bounds, stream.guesses
    return {
        "name": stream.name,
        "estimate": last,
        "readings": stream.readings,
        "points": points,
        "forecast": _forecast(stream, span * _FORECAST_SHARE) if now and span > 0 else [],
        "marks": list(marks.values()),
        "firing": runner.view.alerts_of(stream),
        "limits": [bound for bound in bounds[:2] if math.isfinite(bound)] if bounds else [],
        "range": [] if guesses.turn or guesses.counts else [guesses.floor, guesses.ceiling],
        "noise": noise,
        "findings": _findings(stream, noise, interval, is_given),
    }


def _forecast(stream: Stream, seconds: float) -> list[list[float]]:
    """Each point's time, and the signal's mean and sd."""
    if (last := stream.estimate) is None or last.time is None or stream.group.rule.model._lags:
        return []
    ahead = np.linspace(0, seconds, _FORECAST_POINTS)
    found = stream.outputs(ahead)
    # An angle or a fusion is shown at an offset from its filter.
    means = found["mean"] + last.mean - found["mean"][0]
    points: list[list[float]] = np.column_stack([last.time + ahead, means, found["sd"]]).tolist()
    return points


def _findings(stream: Stream, noise: float, interval: float, is_given: bool) -> list[str]:
    rule, last = stream.group.rule, stream.estimate
    unit = f" {stream.unit}".rstrip()
    if is_given:
        return [f"It is its source's readings again, each smoothed with {rule.lag} later ones."]
    if stream.readings < WARMUP_READINGS or last is None:
        return [
            f"It is warming up: {stream.readings} of its first {WARMUP_READINGS} readings are in."
        ]
    found = _foreseen(last, unit)
    if isinstance(rule.model, Auto):
        core = stream.group.core
        shares = rule.model._weights_by_kind(core.layout.split(stream.section(FILTER)))
        found.append(_CHARACTERS[max(shares, key=lambda name: shares[name])])
        if shares["trend"] > 0.5 and interval > 0 and abs(last.rate) > 0:
            period, seconds = ("minute", 60) if interval < 10 else ("hour", 3600)
            verb, change = "rising" if last.rate > 0 else "falling", abs(last.rate) * seconds
            found.append(
                f"It is {verb} by about {rounded(change, change / 3)}{unit} each {period}."
            )
    else:
        found.append(f"It is filtered as {rule.model!r:.300}.")
    if noise > 0:
        found.append(f"A reading is usually within {rounded(2 * noise, noise)}{unit} of the truth.")
        if noise > _NOTABLE_GAIN * last.sd > 0:
            found.append(f"The estimate is {noise / last.sd:.0f} times as precise as one reading.")
    elif noise == 0:
        found.append("Its readings have shown no noise.")
    if interval > 0:
        found.append(f"Readings come about every {duration(interval)}.")
    if rule.counter:
        found.append("It is a counter, shown as its rate a second.")
    if stream.conversion:
        found.append(f"Its readings come in {stream.stated_unit}, and are converted.")
    if words := stream.guesses.in_words():
        found.append(f"Guessed from its readings: it {'; it '.join(words)}.")
    return found


def _foreseen(last: Estimate, unit: str) -> list[str]:
    found = []
    for ahead, each in (last.forecasts or {}).items():
        if (width := each.upper - each.lower) >= 0:
            mean, lower, upper = (
                rounded(x, width / 4) for x in (each.mean, each.lower, each.upper)
            )
            found.append(f"In {ahead} it is expected at {mean}{unit}, within {lower} to {upper}.")
    if (left := last.time_to_limit) and not math.isnan(left.seconds):
        found.append(_time_to_limit(left))
    return found


def _time_to_limit(left: TimeToLimit) -> str:
    if left.seconds == 0:
        return "It has reached its limit."
    if left.earliest == math.inf:
        return "Its limit is not in sight."
    earliest = duration(left.earliest)
    if left.seconds == math.inf:
        return f"It is not expected to reach its limit, but could in {earliest}."
    latest = f", and {duration(left.latest)} at the latest" if left.latest < math.inf else ""
    expected = duration(left.seconds)
    return f"It will reach its limit in about {expected}: {earliest} at the earliest{latest}."
