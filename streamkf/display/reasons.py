"""Why an alert fired, in plain words: what was measured, and what that was held against."""

import math

from streamkf.engine.records import Alert
from streamkf.engine.stream import Stream
from streamkf.kernel._native import causes_in
from streamkf.monitor.wording import duration, listed, rounded

# By the names in monitor/native/features.hpp: what each measures, and the word for its record.
_CAUSES = {
    "high": ("A reading was as high as {}", "highest"),
    "low": ("A reading was as low as {}", "lowest"),
    "quick_high": ("A few readings in a row averaged {}", "highest"),
    "quick_low": ("A few readings in a row averaged {}", "lowest"),
    "slow_high": ("Over some hours it averaged {}", "highest"),
    "slow_low": ("Over some hours it averaged {}", "lowest"),
    "jump_up": ("It rose by {} from one reading to the next", "most"),
    "jump_down": ("It fell by {} from one reading to the next", "most"),
    "above_profile": ("It stayed {} above what was expected for that time", "most"),
    "below_profile": ("It stayed {} below what was expected for that time", "most"),
    "above_peers": ("It stayed {} above what its peers imply", "most"),
    "below_peers": ("It stayed {} below what its peers imply", "most"),
    "running": ("It was on for {}", "longest"),
    "resting": ("It was off for {}", "longest"),
    "roughness": ("It changed by about {} with each reading", "most"),
    "unchanged": ("It gave one value for {}", "longest"),
    "error": ("A reading missed its forecast by {} times the usual error", "most"),
}
_LENGTHS = "running", "resting", "unchanged"
_FINEST_SHARE = 0.1  # Of the way from a record to its peak. Finer digits would say nothing.
# For an alert that has no signature.
_RULES = {
    "limit": "The limit is the min or the max in its settings.",
    "silence": "The silence that is allowed follows the usual gaps, unless a setting gives it.",
    "fault": "Readings that look like error codes are held back, and alert if they keep coming.",
}
_USUAL_RULE = "This went well beyond anything in the stream's own history."


def reasons(stream: Stream | None, alert: Alert) -> list[str]:
    signature = stream and stream.signature_of(alert.id)
    if not (stream and signature):
        return [_RULES.get(alert.kind, _USUAL_RULE)]
    found = [f"It was compared with {listed(alert.peers)}."] if alert.peers else []
    # The detector sees an angle unwrapped, and of a derived stream only a part.
    has_levels = not (stream.group.rule.turn or stream.guesses.turn or stream.group.is_derived)
    for feature, peak, record in causes_in(signature):
        if has_levels or not feature.endswith(("high", "low")):
            found.append(_cause(feature, peak, record, alert.unit))
    return found or [_USUAL_RULE]


def _cause(feature: str, peak: float, record: float, unit: str) -> str:
    if feature == "error":
        peak, record, unit = math.exp(peak), math.exp(record), ""
    # A peak that beats no record is there because it is like one that was answered as a fault.
    has_record = -math.inf < record < peak

    def amount(number: float) -> str:
        if feature in _LENGTHS:
            return duration(number)
        resolution = _FINEST_SHARE * (peak - record if has_record else abs(peak))
        return (
            f"{rounded(-number if feature.endswith('low') else number, resolution)} {unit}".strip()
        )

    words, superlative = _CAUSES[feature]
    before = f"The {superlative} before was {amount(record)}." if has_record else ""
    return f"{words.format(amount(peak))}. {before}".strip()
