"""The wait between tries, for a source or a sink that is down."""

import asyncio
import logging
import random
from typing import Protocol

from streamkf.plugins import Address

log = logging.getLogger(__name__)

_FIRST_SECONDS, _LONGEST_SECONDS = 0.1, 5.0  # Quick after a blip, and seldom during an outage.


class End(Protocol):
    """An Inlet or an Outbox."""

    address: Address
    up: bool
    trouble: str


class Retry:
    """A delay that doubles with each failure, and that logs each trouble once."""

    def __init__(self, end: End, longest_seconds: float = _LONGEST_SECONDS) -> None:
        self._end, self._longest = end, longest_seconds
        self.reset()

    def reset(self) -> None:
        self._delay, self._told = _FIRST_SECONDS, set[str]()

    async def after(self, trouble: str, least_seconds: float = 0.0) -> None:
        self._end.up, self._end.trouble = False, trouble
        if trouble not in self._told:
            log.warning("%s: %s Trying again until it works.", self._end.address, trouble)
            self._told.add(trouble)
        # A fleet must not come back as one.
        await asyncio.sleep(max(self._delay * random.uniform(0.5, 1), least_seconds))
        self._delay = min(2 * self._delay, self._longest)
