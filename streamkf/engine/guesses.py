"""What is guessed of a stream with no settings: the hints in its name and unit, and the outcome."""

import math
import re
from typing import NamedTuple

from streamkf.engine.units import quantity_of
from streamkf.kernel._native import GUESSES
from streamkf.monitor.wording import listed

KINDS = (*GUESSES, "angle")  # As the setting dont_guess names them.
_DEGREES = 360.0  # In a turn.
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_COUNTER_WORDS = frozenset(
    "total totals count counter energy kwh wh yield odometer uptime cumulative today pulses".split()
)
_ANGLE_WORDS = frozenset(
    "dir direction winddir winddirection heading bearing azimuth course cog yaw angle deg".split()
)


class Guesses(NamedTuple):
    """What holds for a stream now."""

    switches: bool = False
    counts: bool = False
    floor: float = -math.inf
    ceiling: float = math.inf
    turn: float = 0.0
    turn_start: float = 0.0
    code: float = math.nan  # The last that it sent.
    peers: tuple[str, ...] = ()

    def in_words(self) -> list[str]:
        """A phrase for each guess that holds, such as "is a counter"."""
        end = self.turn_start + self.turn
        is_plain = not (self.counts or self.turn)
        found = {
            "is a counter": self.counts,
            f"is an angle, from {self.turn_start:.4g} to {end:.4g}": self.turn,
            "switches between levels": self.switches and not self.counts,
            f"has a floor of {self.floor:.10g}": is_plain and -math.inf < self.floor < self.ceiling,
            f"has a ceiling of {self.ceiling:.10g}": is_plain
            and self.floor < self.ceiling < math.inf,
            f"has sent the error code {self.code:.10g}": not math.isnan(self.code),
            f"goes with {listed(self.peers)}": self.peers,
        }
        return [words for words, holds in found.items() if holds]


def hints_in(name: str, unit: str) -> tuple[bool, float]:
    """Whether a name and unit suggest a counter, and the turn of a suggested angle, or 0."""
    words = {word.lower() for word in _WORDS.findall("/".join(name.split("/")[-2:]))}
    quantity = quantity_of(unit) if unit else None
    # Tasmota has a field Power under ENERGY, so a known unit has the last word.
    is_counter = quantity == "energy" or (
        quantity in (None, "volume", "data", "time", "length")
        and not words.isdisjoint(_COUNTER_WORDS)
    )
    if quantity == "angle":
        return False, math.tau if unit.casefold() == "rad" else _DEGREES
    return is_counter, _DEGREES if not (quantity or words.isdisjoint(_ANGLE_WORDS)) else 0.0
