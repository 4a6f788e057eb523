"""The one table of all that a monitor can find, and what each finding does to a stream's alerts."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Literal, NamedTuple, get_args

from streamkf.kernel._native import Finding
from streamkf.monitor.wording import duration, rounded

# A stream has at most one incident open on each topic, and one monitor for each.
Topic = Literal["change", "fault", "limit", "silence"]
Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # From the least.
Ending = Literal["recovered", "adopted"]


class Meaning(NamedTuple):
    """A row of the table."""

    topic: Topic
    kind: str | None  # Of the alert, as users see it. None resolves the topic's incident.
    describe: Callable[[Finding], str]  # The words that follow the stream's name.
    replaces: Collection[str] = ()  # The findings whose open incident it renames.


def _moved(down: str, up: str, about: str, found: Finding) -> str:
    move, usual = found.level - found.reference, found.usual_spread
    start, end = rounded(found.reference, usual), rounded(found.level, max(usual, abs(move) / 30))
    return f"{up if move > 0 else down} from {start} to {about}{end}; {_habit(usual)}"


def _habit(usual: float) -> str:
    return f"it usually stays within {rounded(usual, usual)}" if usual else "it had been constant"


def _noisy(found: Finding) -> str:
    now, once = (rounded(spread, spread) for spread in (found.spread, found.usual_spread))
    return f"has become noisy: it now varies by {now}, where it used to vary by {once}"


def _stuck(found: Finding) -> str:
    habit = _habit(found.usual_spread)
    return f"has been stuck at {found.value:.10g} for {found.readings:.0f} readings; {habit}"


def _at_level(words: str, found: Finding) -> str:
    return f"{words} {rounded(found.level, found.usual_spread)}"


def _limit_ahead(found: Finding) -> str:
    limit, verb = found.reference, "rising" if found.reference > found.level else "falling"
    now, when = _at_level("is at", found), duration(found.seconds)
    return f"{now} and {verb}, and will pass its limit of {limit:g} in about {when}"


def _limit_passed(found: Finding) -> str:
    beyond = found.level - found.reference
    shown = rounded(found.level, min(found.usual_spread or math.inf, 3 * abs(beyond)))
    return f"is at {shown}, {'above' if beyond > 0 else 'below'} its limit of {found.reference:g}"


def _code(words: str, found: Finding) -> str:
    sent = words.format(code=f"{found.value:.10g}", count=f"{found.readings:.0f}")
    if math.isnan(found.level):
        return f"{sent}; it has had no real reading yet"
    return _at_level(f"{sent}; its estimate stays at", found)


def _lasted(words: str, found: Finding) -> str:
    return f"{words} {duration(found.seconds)}"


# By the name that a monitor gives its finding. Open incidents are stored under these names.
FINDINGS = {
    "spike": Meaning("change", "spike", partial(_moved, "dropped", "jumped", "")),
    "shift": Meaning("change", "shift", partial(_moved, "fell", "rose", "about "), {"spike"}),
    "drift": Meaning(
        "change", "drift", partial(_moved, "has drifted down", "has drifted up", "about ")
    ),
    "noise": Meaning("change", "noise", _noisy, {"spike", "shift", "drift"}),
    "stuck": Meaning("change", "stuck", _stuck, {"spike", "shift", "drift", "noise"}),
    "settled": Meaning("change", None, partial(_at_level, "has settled at about")),
    "new_code": Meaning(
        "fault", "spike", partial(_code, "read {code}, which looks like an error code")
    ),
    "codes_last": Meaning(
        "fault",
        "fault",
        partial(_code, "has sent {count} error codes in a row, the last {code}"),
        {"new_code"},
    ),
    "codes_recur": Meaning(
        "fault", "fault", partial(_code, "keeps sending error codes, the last {code}"), {"new_code"}
    ),
    "reads_again": Meaning("fault", None, partial(_at_level, "reads properly again, at about")),
    "limit_ahead": Meaning("limit", "limit", _limit_ahead),
    "limit_passed": Meaning("limit", "limit", _limit_passed, {"limit_ahead"}),
    "within_limits": Meaning("limit", None, partial(_at_level, "is within its limits, at")),
    "silent": Meaning("silence", "silence", partial(_lasted, "has sent no value for")),
    "out_of_reach": Meaning("silence", "silence", partial(_lasted, "has been out of reach for")),
    "back": Meaning("silence", None, partial(_lasted, "is back after")),
}
KINDS = tuple(dict.fromkeys(meaning.kind for meaning in FINDINGS.values() if meaning.kind))
