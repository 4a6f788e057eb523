"""When alerts are muted, by a command or by quiet hours, and when they are repeated."""

import math
import re
from collections.abc import Callable

from streamkf.engine.rules import Rule, compile_pattern

_EXACT = "\0"  # It starts a mute of one name, whose wildcards are mere letters.


def mute_pattern(name: str) -> str:
    """The pattern of a mute that holds for this stream alone."""
    return _EXACT + name if re.search(r"[+#*\0]", name) else name


class Timetable:
    """The mutes, and what the settings say of each stream's quiet hours and reminders."""

    def __init__(self) -> None:
        self.mutes: dict[str, tuple[re.Pattern[str], float]] = {}  # And when each ends.
        self.epoch: Callable[[], float] = lambda: 0.0  # The time of day, less the steady clock.
        self._rule_for: Callable[[str], Rule] | None = None  # None if no rule has such settings.
        self._minute: float | None = None

    def follow(self, rule_for: Callable[[str], Rule] | None) -> None:
        self._rule_for, self._minute = rule_for, None

    def mute(self, pattern: str, until: float) -> None:
        if pattern.startswith(_EXACT):
            self.mutes[pattern] = re.compile(re.escape(pattern[1:])), until
        else:
            self.mutes[pattern] = compile_pattern(pattern), until

    def mutes_of(self, name: str) -> dict[str, float]:
        return {text: until for text, (match, until) in self.mutes.items() if match.fullmatch(name)}

    def is_quiet(self, name: str, now: float) -> bool:
        quiet = self._rule_for(name).quiet if self._rule_for else ()
        return any(hours.holds_at(now + self.epoch()) for hours in quiet)

    def holds_back(self, name: str, now: float) -> bool:
        return bool(self.mutes_of(name)) or self.is_quiet(name, now)

    def remind_seconds(self, name: str) -> float:
        return self._rule_for(name).remind_seconds if self._rule_for else math.inf

    def advance(self, now: float) -> bool:
        """End the mutes that are over. Returns whether anything may be muted no longer."""
        ended = [pattern for pattern, (_, until) in self.mutes.items() if until <= now]
        for pattern in ended:
            del self.mutes[pattern]
        # Quiet hours end on the minute.
        before, self._minute = self._minute, (now + self.epoch()) // 60 if self._rule_for else 0
        return bool(ended) or before != self._minute
