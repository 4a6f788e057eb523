"""The [[stream]] and [[derived]] tables, checked, as the engine's rules."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamkf.engine import guesses
from streamkf.engine.foresight import Foresight
from streamkf.engine.rules import Bounds, Derived, Rule, compile_pattern, parse_false_alarms
from streamkf.errors import ConfigError, choices
from streamkf.models import checks
from streamkf.models.components import Level
from streamkf.models.durations import parse_duration
from streamkf.models.parsing import parse_model
from streamkf.models.regressions import Regression
from streamkf.settings.quiet_hours import parse_quiet
from streamkf.settings.states import parse_states
from streamkf.settings.tables import DerivedTable, File, Filtering, StreamTable

_BAYES_THRESHOLD = 1e-4  # By default, for the Bayes factor. A lower one alerts less, and later.
_MOST_HORIZONS = 48  # Two days by the hour. Each is worked out and sent with every reading.
_REGRESS_DISCOUNT = 0.999  # A memory of 1,000 readings, so that a fault isn't learnt as normal.


def inherited(table: File | StreamTable) -> dict[str, Any]:
    """The keys that a [[stream]] takes from the top of the file, unless it has its own."""
    changes: dict[str, Any] = {}
    if (text := table.reorder) is not None:
        changes["reorder_seconds"] = 0.0 if text == "0" else parse_duration(text, "reorder")
    if (text := table.expire) is not None:
        changes["expire_seconds"] = math.inf if text == "never" else parse_duration(text, "expire")
    if table.site is not None:
        if not table.site.strip():
            raise ConfigError('site is empty. Give a name such as "boiler room", or "none".')
        changes["site"] = table.site
    return changes


def timing(table: File | Filtering) -> dict[str, Any]:
    """The keys that say when alerts go out, which any table takes from the top of the file."""
    changes: dict[str, Any] = {}
    if table.quiet is not None:
        changes["quiet"] = parse_quiet(table.quiet)
    if (text := table.remind) is not None:
        changes["remind_seconds"] = math.inf if text == "never" else parse_duration(text, "remind")
    return changes


def stream_rule(table: StreamTable, default: Rule) -> Rule:
    changes: dict[str, Any] = {"pattern": compile_pattern(table.match)}
    changes |= {"counter": bool(table.counter), "ignored": tuple(table.ignore)}
    if table.counter is False:
        changes["unguessed"] = frozenset({"counter"})
    if table.valid is not None:
        if len(table.valid) != 2 or not table.valid[0] < table.valid[1]:
            raise ConfigError(
                f"valid is {table.valid}. Give the lowest and the highest real reading, "
                "as in valid = [0, 100] or valid = [0, inf]."
            )
        changes["valid"] = tuple(table.valid)
    if table.turn is not None:
        if table.counter:
            raise ConfigError("A stream is a counter or an angle. Drop counter or turn.")
        changes["turn"] = checks.positive(table.turn, "turn")
    if table.silence is not None:
        never = table.silence == "never"
        changes["silence_seconds"] = math.inf if never else parse_duration(table.silence, "silence")
    return _rule(table, default, **changes, **inherited(table))


def _rule(table: Filtering, default: Rule, **changes: Any) -> Rule:
    if table.model is not None:
        changes["model"] = parse_model(table.model)
    if table.states:
        inputs = table.on if isinstance(table, DerivedTable) else []
        changes["states"] = parse_states(table.states, changes.get("model", default.model), inputs)
    if table.false_alarms is not None:
        changes["seconds_between_false_alarms"] = parse_false_alarms(table.false_alarms)
    if table.home_assistant is not None:
        changes["announce"] = table.home_assistant
    changes |= {"bounds": _bounds(table), **timing(table)}
    if table.monitor == "bayes":
        threshold = _BAYES_THRESHOLD if table.threshold is None else table.threshold
        expected = "a number between 0 and 1"
        changes["bayes_threshold"] = checks.number(threshold, "threshold", 1e-300, 1, expected)
    elif table.threshold is not None:
        raise ConfigError('threshold is for monitor = "bayes". For the default, set false_alarms.')
    for name in set(table.dont_guess).difference(guesses.KINDS):
        raise ConfigError(f"dont_guess has {name!r}. {choices(name, guesses.KINDS)}")
    changes["unguessed"] = frozenset({*changes.get("unguessed", ()), *table.dont_guess})
    changes["foresight"] = _foresight(table)
    return replace(default, robust=table.robust, lag=table.lag, **changes)


def _bounds(table: Filtering) -> Bounds | None:
    if table.min is None and table.max is None:
        if table.ahead is not None:
            raise ConfigError("ahead is how early to warn of a limit. Give a min or a max too.")
        if table.lasting is not None:
            raise ConfigError("for is how long a limit must be passed. Give a min or a max too.")
        return None
    low = -math.inf if table.min is None else table.min
    high = math.inf if table.max is None else table.max
    if not low < high:
        raise ConfigError(f"min is {low:g} and max is {high:g}. Give a min below the max.")
    ahead = 0.0 if table.ahead is None else parse_duration(table.ahead, "ahead")
    lasting = 0.0 if table.lasting is None else parse_duration(table.lasting, "for")
    return Bounds(low, high, ahead, lasting)


def _foresight(table: Filtering) -> Foresight:
    if table.time_to_limit and table.min is None and table.max is None:
        raise ConfigError(
            "time_to_limit is the time until a min or a max. Give one, as in min = 0."
        )
    texts = [table.forecast] if isinstance(table.forecast, str) else table.forecast
    horizons = {"".join(text.split()): parse_duration(text, "forecast") for text in texts}
    if len(horizons) > _MOST_HORIZONS:
        raise ConfigError(f"forecast has {len(horizons)} horizons. Give at most {_MOST_HORIZONS}.")
    return Foresight(tuple(horizons.items()), table.time_to_limit)


def derived_streams(
    table: DerivedTable, default: Rule, later: Sequence[DerivedTable]
) -> list[Derived]:
    regresses, several = table.regress is not None, table.fuse or table.together
    ways = regresses + bool(table.fuse) + bool(table.together)
    if ways != 1 or bool(table.on) != regresses or len(several) == 1:
        raise ConfigError(
            'Give either fuse = ["a", "b"] with two streams or more, '
            'or together = ["a", "b"], or regress = "a" and on = ["b"].'
        )
    sources = (*several, *([] if table.regress is None else [table.regress]), *table.on)
    later_names = {other.name for other in later}
    if not table.name or table.name in later_names:
        raise ConfigError(f"name is {table.name!r}. Give each derived stream a name of its own.")
    for source in sources:
        if sources.count(source) > 1 or source == table.name:
            raise ConfigError(f"{source!r} is named twice. Name each stream once.")
        if source in later_names:
            raise ConfigError(f"{source!r} is derived further down. Move it above this one.")
        if {"+", "#"} & set(source.split("/")):
            raise ConfigError(f"{source!r} has a wildcard. Name each stream in full.")
    if table.together:
        rules = [_rule(table, default, member=member) for member in range(len(sources))]
        if rules[0].model._series != len(sources):
            raise ConfigError(f"together has {len(sources)} streams. Give a model of as many.")
        each = zip(sources, rules, strict=True)
        return [Derived(f"{table.name}/{source}", sources, rule) for source, rule in each]
    if table.fuse:
        if (rule := _rule(table, default)).model._scored:
            raise ConfigError("fuse needs a linear Gaussian model. Give it one, such as Auto().")
        return [Derived(table.name, sources, rule)]
    level = Level(discount=_REGRESS_DISCOUNT)
    model = level + Regression(len(table.on), discount=_REGRESS_DISCOUNT)
    return [Derived(table.name, sources, _rule(table, default, model=model, inputs=len(table.on)))]
