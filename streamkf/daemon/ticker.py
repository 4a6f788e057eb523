"""When the daemon looks for silence, and up to what time it has heard all that was sent."""

import asyncio
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamkf.daemon.clock import HostClock
from streamkf.ingest.inlet import Inlet
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import Message, size_of

_TICK_SECONDS = 0.5  # How late a silence, a window or the end of a mute may be noticed.
_MISSED_SECONDS = 2 * _TICK_SECONDS  # A tick that is so late was held up by more than a batch.
_READING_SECONDS = 0.1  # For the sources to hand in what waits in their sockets.
# If fewer messages have waited, no buffer has overflowed. A socket's holds about 250 by default.
_SAFE_BACKLOG = 100
# A batch that is half full, by either measure, most likely has more behind it at the sender.
_LARGE_MESSAGES, _LARGE_BYTES = 512, 1 << 15
# A sender that has waited so long for the daemon is excused. Less is little beside any timeout.
_LONG_WAIT_SECONDS = 5
_LONGEST_CATCHING_UP_SECONDS = 600  # A daemon that never catches up must still tell of a silence.


class Tick(NamedTuple):
    """One look at the clock."""

    time: float
    heard_until: float  # What was sent before this time has been filtered, or lost.
    # By source, for how long before `time` it may have lost messages, or was kept from sending.
    lapses: dict[str, float]


class Ticker:
    """The pace of the daemon's ticks, which tells its own delay from a stream's silence."""

    def __init__(self, clock: HostClock, mailbox: Mailbox[Inlet]) -> None:
        self._clock, self._mailbox = clock, mailbox
        self._ticked_at: float | None = None
        self._caught_up_at = 0.0
        self._large_batch_at = -math.inf  # Reset once a small batch has emptied the mailbox.
        self._unacknowledged: deque[float] = deque()  # Since when each batch of a broker has been.
        self._behind_since = math.inf  # The first tick of the present backlog.

    def note_batch(self, messages: Sequence[Message], now: float) -> None:
        if len(messages) >= _LARGE_MESSAGES or size_of(messages) >= _LARGE_BYTES:
            self._large_batch_at = now
        elif not self._mailbox:
            self._large_batch_at = -math.inf

    def note_unacknowledged(self) -> None:
        """A broker's batch waits for its commit."""
        self._unacknowledged.append(self._clock.now())

    def note_acknowledged(self) -> None:
        """The broker's oldest waiting batch has been committed and acknowledged."""
        self._unacknowledged.popleft()

    async def next(self, inlets: Iterable[Inlet]) -> Tick:
        """Wait for the next tick, and after a missed one for what has waited to be taken in."""
        clock, added = self._clock, {inlet: inlet.added for inlet in inlets if inlet.up}
        if self._ticked_at is None:
            self._ticked_at = self._caught_up_at = clock.now()
        due = self._ticked_at + _TICK_SECONDS
        await asyncio.sleep(max(due - clock.now(), _READING_SECONDS))
        self._ticked_at = now = clock.now()
        if now - due < _MISSED_SECONDS:
            return self.look(now, [inlet.origin for inlet in added])
        await asyncio.sleep(_READING_SECONDS)
        tick = self.look(now, [inlet.origin for inlet in added])
        for inlet, count in added.items():
            if _may_have_lost(inlet, count):
                tick.lapses[inlet.origin] = max(now - due, tick.lapses.get(inlet.origin, 0.0))
        return tick

    def look(self, time: float, origins: Sequence[str]) -> Tick:
        """The tick at this time, for these sources.

        A long backlog that has ended is given as a lapse: a time that does not count as silence.
        The senders had to wait meanwhile, so a broker still has messages to send, and a program
        that reads its sensors in turn is late with all of them.
        """
        now, oldest, lapses = self._clock.now(), self._mailbox.oldest_arrival(), {}
        if self._is_behind(now):
            self._behind_since = min(self._behind_since, time)
        else:
            if (waited := time - self._behind_since) >= _LONG_WAIT_SECONDS:
                lapses = dict.fromkeys(origins, min(waited, _LONGEST_CATCHING_UP_SECONDS))
            self._caught_up_at, self._behind_since = time, math.inf
        heard_until = max(self._caught_up_at, time - _LONGEST_CATCHING_UP_SECONDS)
        if oldest:  # A stream whose message waits in the mailbox is not silent.
            heard_until = min(heard_until, now - (self._clock.arrival() - oldest))
        return Tick(time, heard_until, lapses)

    def _is_behind(self, now: float) -> bool:
        if self._unacknowledged and now - self._unacknowledged[0] >= _LONG_WAIT_SECONDS:
            return True  # A broker sends no more until it is answered.
        if self._large_batch_at == -math.inf:
            return False
        return bool(self._mailbox) or now - self._large_batch_at <= _READING_SECONDS


def _may_have_lost(inlet: Inlet, added_before: int) -> bool:
    """Standard input loses nothing. Another source may drop its connection, or its overflow."""
    has_overflowed = inlet.added - added_before >= _SAFE_BACKLOG
    return inlet.address.scheme != "stdio" and (has_overflowed or not inlet.up)
