"""Which model and how many false alarms each stream gets."""

import re
from dataclasses import dataclass, field

from streamkf.errors import ConfigError
from streamkf.models.auto import Auto
from streamkf.models.base import Model
from streamkf.models.durations import parse_duration

DEFAULT_FALSE_ALARMS = "1/month"


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """MQTT's wildcards: + is one level of a name, and a last # is any number of them."""
    *parents, last = levels = pattern.split("/")
    misused = any(len(level) > 1 and ("+" in level or "#" in level) for level in levels)
    if misused or "#" in parents or not pattern:
        raise ConfigError(
            f"{pattern!r} is no pattern. Use + for one whole level and # for all the last ones, "
            "as in sensors/+/temperature or sensors/#."
        )
    parts = ["[^/]*" if level == "+" else re.escape(level) for level in levels]
    if last == "#":
        return re.compile("/".join(parts[:-1]) + ("(/.*)?" if parents else ".*"), re.DOTALL)
    return re.compile("/".join(parts))


def parse_false_alarms(text: str) -> float:
    """The seconds between false alarms at a rate such as "1/month" or "3/2w"."""
    count, _, period = text.partition("/")
    try:
        if 1e-6 <= float(count) <= 1e6:
            return parse_duration(period.strip(), "false_alarms") / float(count)
    except ValueError:
        pass
    raise ConfigError(f'false_alarms is {text!r}. Give a rate such as "1/month" or "2/day".')


@dataclass(frozen=True)
class Rule:
    pattern: re.Pattern[str] = field(default=compile_pattern("#"))
    model: Model = field(default_factory=Auto)
    seconds_between_false_alarms: float = parse_false_alarms(DEFAULT_FALSE_ALARMS)
    robust: bool = True

    def __post_init__(self) -> None:
        if self.model._series > 1 or self.model._regressors:
            raise ConfigError(
                "This model takes several numbers at a time, and a stream has one. "
                "Leave out Regression, and give a StateSpace one row of design."
            )
        self.model._program()  # Some mistakes show only when a model is whole.
