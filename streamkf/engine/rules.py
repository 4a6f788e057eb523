"""What the settings ask of each stream: its model, its monitors and its waits."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from streamkf.engine.foresight import Foresight
from streamkf.engine.quiet_hours import QuietHours
from streamkf.errors import ConfigError
from streamkf.filters.core import FilterCore
from streamkf.kernel._native import GUESSES
from streamkf.models import checks
from streamkf.models.auto import Auto
from streamkf.models.base import Model, Stepped
from streamkf.models.durations import parse_duration

DEFAULT_FALSE_ALARMS = "1/month"
DEFAULT_EXPIRE = "90d"
NO_SITE = "none"
_LONGEST_LAG = 10_000  # Readings. The smoother goes over them all for each new one.


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """MQTT's wildcards: + is one level of a name, and a last # is any number of them.

    Within a level, * is any text.
    """
    *parents, last = levels = pattern.split("/")
    misused = any(len(level) > 1 and ("+" in level or "#" in level) for level in levels)
    if misused or "#" in parents or not pattern:
        raise ConfigError(
            f"{pattern!r} is no pattern. Use + for one whole level and # for all the last ones, "
            "as in sensors/+/temperature or sensors/#."
        )
    parts = ["[^/]*" if level == "+" else _level(level) for level in levels]
    if last == "#":
        return re.compile("/".join(parts[:-1]) + ("(/.*)?" if parents else ".*"), re.DOTALL)
    return re.compile("/".join(parts))


def _level(text: str) -> str:
    """An accent may be stored with its letter or after it."""
    spellings = {text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD"))}
    patterns = ("[^/]*".join(map(re.escape, each.split("*"))) for each in sorted(spellings))
    return f"(?:{'|'.join(patterns)})"


def parse_false_alarms(text: str) -> float:
    """The seconds between false alarms at a rate such as "1/month" or "3/2w"."""
    count, _, period = text.partition("/")
    try:
        if 1e-6 <= float(count) <= 1e6:
            return parse_duration(period.strip(), "false_alarms") / float(count)
    except ValueError:
        pass
    raise ConfigError(f'false_alarms is {text!r}. Give a rate such as "1/month" or "2/day".')


class Bounds(NamedTuple):
    """A stream's limits, how early to warn that it will pass one, and how long that must last."""

    low: float = -math.inf
    high: float = math.inf
    ahead_seconds: float = 0.0
    lasting_seconds: float = 0.0


class PublishedState(NamedTuple):
    """A state of a stream's model that is to be the stream NAME/`name`."""

    name: str
    place: int  # Among the model's states.
    unit: str
    follows_unit: bool = False  # `unit` is only an ending for that of the readings.

    def unit_beside(self, of_readings: str) -> str:
        return (of_readings and of_readings + self.unit) if self.follows_unit else self.unit


@dataclass(frozen=True)
class Rule:
    """The settings of the streams whose names match a pattern."""

    pattern: re.Pattern[str] = field(default=compile_pattern("#"))
    model: Model = field(default_factory=Auto)
    seconds_between_false_alarms: float = parse_false_alarms(DEFAULT_FALSE_ALARMS)
    robust: bool = True
    lag: int = 0  # If above 0, a second stream has each reading smoothed with so many more.
    states: tuple[PublishedState, ...] = ()
    inputs: int = 0  # How many other streams the model is given.
    member: int | None = None  # Its place in a vector of streams.
    counter: bool = False
    turn: float = 0.0  # Of an angle.
    bounds: Bounds | None = None
    silence_seconds: float | None = None  # None follows the stream's rhythm.
    bayes_threshold: float | None = None  # Chooses that monitor.
    quiet: tuple[QuietHours, ...] = ()
    remind_seconds: float = math.inf
    announce: bool = False  # To Home Assistant.
    reorder_seconds: float = 0.0
    expire_seconds: float = parse_duration(DEFAULT_EXPIRE, "expire")
    valid: tuple[float, float] = (-math.inf, math.inf)  # A reading beyond these is an error code,
    ignored: tuple[float, ...] = ()  # and so is one of these.
    unguessed: frozenset[str] = frozenset()  # Of guesses.KINDS.
    site: str | None = None  # A name, or NO_SITE. None is the site of the stream's source.
    foresight: Foresight = Foresight()  # noqa: RUF009, as it is immutable

    @property
    def guesses(self) -> bool:
        return isinstance(self.model, Auto) and self.robust and self.bayes_threshold is None

    @property
    def can_forecast(self) -> bool:
        """Whether the kernel can, at any horizon, with no inputs."""
        model = self.model
        return not (
            isinstance(model, Stepped) or self.inputs or model._lags or self.member is not None
        )

    def new_core(self, robust: bool) -> FilterCore:
        core = FilterCore(self.model, robust)
        if isinstance(self.model, Auto):
            unguessed = self.unguessed | ({"counter"} if self.counter or self.turn else set())
            core.rows.allow_guesses(sum(GUESSES[name] for name in GUESSES.keys() - unguessed))
        return core

    @property
    def can_smooth(self) -> bool:
        return self.model._has_smoother and not self.model._window and self.member is None

    def __post_init__(self) -> None:
        model = self.model
        if (model._series > 1 and self.member is None) or model._length:
            raise ConfigError(
                "A stream has one number at a time, and no end. Give a StateSpace one row of "
                "design, and matrices that stay the same. A model of several series needs a "
                "[[derived]] with together."
            )
        if model._regressors != self.inputs:
            others = " So do a control, and a Binomial with no trials." if model._scored else ""
            raise ConfigError(
                f"The model has {model._regressors} Regression inputs, and the stream is given "
                f"{self.inputs}. A Regression needs a [[derived]] with one name in on for each."
                + others
            )
        if (model._scored or self.member is not None) and (self.bayes_threshold or self.turn):
            raise ConfigError(
                'turn and the monitor "bayes" are for a linear Gaussian model of one series. '
                "Leave them out here."
            )
        if self.lag and (not model._has_smoother or self.member is not None):
            raise ConfigError("lag needs a model of one series that has a smoother. Leave it out.")
        checks.count(self.lag, "lag", _LONGEST_LAG, least=0)
        if model._window and (self.robust or self.lag):
            raise ConfigError("A Regression with a window needs robust = false, and no lag.")
        if self.bayes_threshold and self.inputs:
            raise ConfigError('The monitor "bayes" takes no inputs. Leave it out here.')
        if self.foresight.size and not self.can_forecast:
            raise ConfigError(
                "forecast and time_to_limit need a model that can look ahead by itself: one with "
                "no inputs, no AR and no Python function. Leave them out, or use the default model."
            )
        FilterCore(model, robust=False)  # Some mistakes show only when a model is whole.


@dataclass(frozen=True)
class Derived:
    """A stream made of others: their fusion, one of them as a vector, or the first on the rest."""

    name: str
    sources: tuple[str, ...]
    rule: Rule

    @property
    def fuses(self) -> bool:
        return self.rule.member is None and not self.rule.inputs
