"""A belief's path through time with no readings: over a gap, or out to a forecast's horizon.

A path depends on its start alone, and not on where it is looked at. So many horizons share one, and
each gets the bits that it would get by itself.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from streamkf.models.checks import Array


class Leg(NamedTuple):
    """A stretch of a path."""

    length: float  # In usual intervals. It is infinite if the rest of the path is known.
    after: Callable[[int], Array]  # The belief so many intervals in, from 1 to `length`.

    @classmethod
    def at(cls, belief: Array, length: float = 1) -> "Leg":
        return cls(length, lambda _: belief)


class LostError(Exception):
    """The end of a path that can't be followed. `farthest` is its last belief, if of any use."""

    def __init__(self, reason: str, farthest: Array | None = None) -> None:
        super().__init__(reason)
        self.farthest = farthest


class Path:
    """The beliefs along some legs, which are worked out as they are needed."""

    def __init__(self, start: Array, legs: Iterator[Leg]) -> None:
        self._legs, self._leg, self._passed = legs, Leg.at(start, 0), 0
        self._error: BaseException | None = None

    def after(self, count: int) -> Array:
        """The belief after `count` intervals. Ask in rising order."""
        with np.errstate(all="ignore"):
            while count > self._passed + self._leg.length:
                if self._error:
                    raise self._error
                self._go_on()
            return self._leg.after(count - self._passed)

    def _go_on(self) -> None:
        length = int(self._leg.length)
        reached = self._passed + length
        try:
            self._leg, self._passed = next(self._legs), reached
        except StopIteration:
            reason = f"the model doesn't settle, and is followed for only {reached:,} intervals"
            self._error = LostError(reason, self._leg.after(length))
        except OverflowError as error:
            # At the very first interval it is the user's function that is at fault.
            lost = LostError(f"the model overflows after {reached:,} intervals")
            self._error = lost if reached else error
        except (Exception, SystemExit) as error:
            self._error = error
