"""What has been learnt of a stream, in plain words."""

import math

from streamkf.engine.engine import Engine
from streamkf.engine.group import FILTER
from streamkf.engine.records import Estimate, TimeToLimit
from streamkf.engine.stream import Stream
from streamkf.models.auto import Auto
from streamkf.models.base import WARMUP_READINGS
from streamkf.monitor.wording import duration, rounded

_NOTABLE_GAIN = 1.5  # In precision. Less would be rounded to "1 times".
_CHARACTERS = {
    "steady": "It holds a steady level.",
    "slow": "Its level wanders slowly.",
    "quick": "It moves quickly, so each reading counts for much.",
    "trend": "It rises and falls in smooth trends.",
    "daily": "It follows a daily cycle.",
    "reverting": "It strays from its level, and comes back.",
}


def can_be_asked(engine: Engine, stream: Stream) -> bool:
    """Whether its filter can forecast alone. A user's function may be slow, and must not run."""
    rule = stream.group.rule
    is_given = engine.is_by_product(stream.name)
    return not (is_given or rule.inputs or stream.group.is_python) and rule.member is None


def noise_and_interval(engine: Engine, stream: Stream) -> tuple[float, float]:
    if not can_be_asked(engine, stream):
        return math.nan, math.nan
    now = stream.outputs(None)
    return float(now["noise"][0]), float(now["interval"][0])


def findings(engine: Engine, stream: Stream) -> list[str]:
    noise, interval = noise_and_interval(engine, stream)
    rule, last = stream.group.rule, stream.estimate
    unit = f" {stream.unit}".rstrip()
    if engine.is_by_product(stream.name):
        if not (rule.lag and stream.name.endswith("/smoothed")):
            return [f"It is a state of its source's model, {rule.model!r:.300}."]
        return [f"It is its source's readings again, each smoothed with {rule.lag} later ones."]
    if stream.readings < WARMUP_READINGS or last is None:
        return [
            f"It is warming up: {stream.readings} of its first {WARMUP_READINGS} readings are in."
        ]
    found = _foreseen(last, unit)
    if not isinstance(rule.model, Auto):
        found.append(f"It is filtered as {rule.model!r:.300}.")
        found += filter(None, [stream.doubt_about_time()])
    elif not stream.guesses.switches:  # Or else its filters describe only the level that it is at.
        core = stream.group.core
        shares = rule.model._weights_by_kind(core.layout.split(stream.section(FILTER)))
        found.append(_CHARACTERS[max(shares, key=lambda name: shares[name])])
        if shares["trend"] > 0.5 and interval > 0 and abs(last.rate) > 0:
            period, seconds = ("minute", 60) if interval < 10 else ("hour", 3600)
            verb, change = "rising" if last.rate > 0 else "falling", abs(last.rate) * seconds
            found.append(
                f"It is {verb} by about {rounded(change, change / 3)}{unit} each {period}."
            )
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
