"""The settings file and the flags, checked and merged."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import msgspec

from streamkf.daemon.address import Address, parse_address
from streamkf.daemon.context import Hints
from streamkf.daemon.inputs import InputTable, hints_of
from streamkf.daemon.modules import load_module
from streamkf.daemon.toml import read_toml
from streamkf.engine.engine import MOST_STREAMS
from streamkf.engine.rules import (
    DEFAULT_EXPIRE,
    DEFAULT_FALSE_ALARMS,
    Derived,
    Rule,
    compile_pattern,
    parse_false_alarms,
)
from streamkf.errors import ConfigError
from streamkf.models import checks
from streamkf.models.components import Level, Regression
from streamkf.models.durations import parse_duration
from streamkf.models.parsing import parse_model
from streamkf.monitor.limits import Bounds

DEFAULT_HTTP = ("127.0.0.1", 9464)


class _Filtering(msgspec.Struct, kw_only=True):
    model: str | None = None
    false_alarms: str | None = None
    robust: bool = True
    lag: int = 0
    min: float | None = None
    max: float | None = None
    ahead: str | None = None
    monitor: Literal["default", "bayes"] = "default"
    threshold: float | None = None
    home_assistant: bool | None = None


class _StreamTable(_Filtering):
    match: str
    counter: bool = False
    turn: float | None = None
    silence: str | None = None
    reorder: str | None = None
    expire: str | None = None


class _DerivedTable(_Filtering):
    name: str
    fuse: list[str] = []
    regress: str | None = None
    on: list[str] = []
    together: list[str] = []


_TABLES: dict[str, type[msgspec.Struct]] = {
    "input": InputTable,
    "stream": _StreamTable,
    "derived": _DerivedTable,
}


class _File(msgspec.Struct):
    sources: list[str] = []
    sinks: list[str] = []
    modules: list[str] = []
    model: str = "Auto()"
    false_alarms: str = DEFAULT_FALSE_ALARMS
    http: str | None = None
    state: str | None = None
    journal: bool = True
    snapshot_every: str = "15m"
    max_streams: int = MOST_STREAMS
    reorder: str = "0"
    expire: str = DEFAULT_EXPIRE
    home_assistant: bool = False
    group_over: int | None = None
    group_wait: str = "10s"
    input: list[InputTable] = []
    stream: list[_StreamTable] = []
    derived: list[_DerivedTable] = []


@dataclass(frozen=True)
class Settings:
    sources: Sequence[Address]
    sinks: Sequence[Address]
    inputs: Sequence[Hints]
    rules: Sequence[Rule]
    derived: Sequence[Derived]
    http: tuple[str, int] | None
    http_is_default: bool
    group_over: int | None
    group_wait_seconds: float
    state: Path | None
    state_is_default: bool
    journal: bool
    snapshot_seconds: float
    most_streams: int

    @property
    def announces(self) -> bool:
        return any(rule.announce for rule in (*self.rules, *(d.rule for d in self.derived)))


def load_settings(
    path: Path | None = None,
    *,
    sources: Sequence[str] | None = None,
    sinks: Sequence[str] | None = None,
    model: str | None = None,
    http: str | None = None,
    state: str | None = None,
    home_assistant: bool = False,
    reading: Mapping[str, object] | None = None,
) -> Settings:
    """A flag takes the place of a top-level setting, or if in `reading` of each [[input]]'s."""
    with _within(path):
        file = read_toml(path, _File, _TABLES) if path else _File()
        for module in file.modules:
            load_module(module, path.parent if path else Path())
    with _within(path if model is None else "--model"):
        default = Rule(model=parse_model(file.model if model is None else model))
    with _within(path):
        default = replace(
            default,
            seconds_between_false_alarms=parse_false_alarms(file.false_alarms),
            announce=home_assistant or file.home_assistant,
            **_times(file),
        )
    flags = {name: flag for name, flag in (reading or {}).items() if flag is not None}
    inputs = [hints_of(InputTable(**flags))]  # type: ignore[arg-type]
    for number, each in enumerate(file.input, start=1):
        with _within(f"{path}, [[input]] {number}"):
            inputs.insert(-1, hints_of(msgspec.structs.replace(each, **flags)))
    rules, derived = [], []
    for number, table in enumerate([*file.stream, _StreamTable("#")], start=1):
        with _within(f"{path}, [[stream]] {number}"):
            rules.append(_stream_rule(table, default))
    for number, recipe in enumerate(file.derived, start=1):
        with _within(f"{path}, [[derived]] {number}"):
            derived += _derived(recipe, default, file.derived[number:])
    with _within(path if http is None else None):
        http = file.http if http is None else http
        endpoint = DEFAULT_HTTP if http is None else parse_http(http)
    with _within(None if sources else path):
        source_addresses = _addresses(sources or file.sources)
    with _within(None if sinks else path):
        sink_addresses = _addresses(sinks or file.sinks)
    with _within(path):
        if file.group_over is not None:
            checks.count(file.group_over, "group_over", 10**9)
        return Settings(
            sources=source_addresses,
            sinks=sink_addresses,
            inputs=inputs,
            rules=rules,
            derived=derived,
            http=endpoint,
            http_is_default=http is None,
            group_over=file.group_over,
            group_wait_seconds=parse_duration(file.group_wait, "group_wait"),
            state=state_folder(state or file.state, None if state or not path else path.parent),
            state_is_default=not (state or file.state),
            journal=file.journal,
            snapshot_seconds=parse_duration(file.snapshot_every, "snapshot_every"),
            most_streams=checks.count(file.max_streams, "max_streams", 10**9),
        )


def state_folder(text: str | None, beside: Path | None = None) -> Path | None:
    if text == "none":
        return None
    if text := text or os.environ.get("STATE_DIRECTORY", "").partition(":")[0]:
        return Path(beside or "", os.path.expanduser(text)).absolute()
    base = os.environ.get("XDG_STATE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.local/state"), "streamkf")


def _times(table: _File | _StreamTable) -> dict[str, Any]:
    """The keys that a [[stream]] takes from the top of the file, unless it has its own."""
    changes = {}
    if (text := table.reorder) is not None:
        changes["reorder_seconds"] = 0.0 if text == "0" else parse_duration(text, "reorder")
    if (text := table.expire) is not None:
        changes["expire_seconds"] = math.inf if text == "never" else parse_duration(text, "expire")
    return changes


def _stream_rule(table: _StreamTable, default: Rule) -> Rule:
    changes: dict[str, Any] = {"pattern": compile_pattern(table.match), "counter": table.counter}
    if table.turn is not None:
        if table.counter:
            raise ConfigError("A stream is a counter or an angle. Drop counter or turn.")
        changes["turn"] = checks.positive(table.turn, "turn")
    if table.silence is not None:
        never = table.silence == "never"
        changes["silence_seconds"] = math.inf if never else parse_duration(table.silence, "silence")
    return _rule(table, default, **changes, **_times(table))


def _rule(table: _Filtering, default: Rule, **changes: Any) -> Rule:
    if table.model is not None:
        changes["model"] = parse_model(table.model)
    if table.false_alarms is not None:
        changes["seconds_between_false_alarms"] = parse_false_alarms(table.false_alarms)
    if table.home_assistant is not None:
        changes["announce"] = table.home_assistant
    if table.min is not None or table.max is not None:
        low = -math.inf if table.min is None else table.min
        high = math.inf if table.max is None else table.max
        if not low < high:
            raise ConfigError(f"min is {low:g} and max is {high:g}. Give a min below the max.")
        ahead = 0.0 if table.ahead is None else parse_duration(table.ahead, "ahead")
        changes["bounds"] = Bounds(low, high, ahead)
    elif table.ahead is not None:
        raise ConfigError("ahead is how early to warn of a limit. Give a min or a max too.")
    if table.monitor == "bayes":
        threshold = 1e-4 if table.threshold is None else table.threshold
        expected = "a number between 0 and 1"
        changes["bayes_threshold"] = checks.number(threshold, "threshold", 1e-300, 1, expected)
    elif table.threshold is not None:
        raise ConfigError('threshold is for monitor = "bayes". For the default, set false_alarms.')
    return replace(default, robust=table.robust, lag=table.lag, **changes)


def _derived(table: _DerivedTable, default: Rule, later: Sequence[_DerivedTable]) -> list[Derived]:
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
    model = Level(discount=0.999) + Regression(len(table.on), discount=0.999)
    return [Derived(table.name, sources, _rule(table, default, model=model, inputs=len(table.on)))]


@contextmanager
def _within(place: Path | str | None) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{place}: {error}" if place else str(error)) from None


def _addresses(urls: Sequence[str]) -> list[Address]:
    addresses = list(dict.fromkeys(map(parse_address, urls)))
    names = [str(address) for address in addresses]
    for name in names:
        if names.count(name) > 1:
            raise ConfigError(f"{name} is given twice, with other options or logins. Keep one.")
    return addresses


def parse_http(text: str) -> tuple[str, int] | None:
    if text == "none":
        return None
    try:
        return parse_address(f"http://{text.removeprefix('http://')}").endpoint()
    except ConfigError:
        raise ConfigError(
            f"http is {text!r}. Give HOST:PORT, such as 127.0.0.1:9464, or none."
        ) from None
