"""The learner: an engine apart from the daemon's, which is given history and tells no one."""

import asyncio
import math
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping, Sequence

import numpy as np

from streamkf.display.charts import Charts
from streamkf.engine import handover, saving
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.errors import Reject
from streamkf.learning.lesson import Known, Lesson, Saved
from streamkf.settings.loading import Settings

_BATCH_READINGS = 2000  # A larger batch is no quicker, and would hold up a daemon's other work.


class Learner:
    """The maker of a lesson. The daemon is not changed until it is given that.

    A stream that the daemon has goes on with what is newer than its last reading. If the history
    reaches back before that stream began, it is left alone, unless it is to be replaced.
    """

    def __init__(
        self,
        settings: Settings,
        reject: Reject,
        known: Mapping[str, Known],
        fetch: Callable[[Sequence[str]], Mapping[str, Saved]],
        site: str,
        replaces: bool = False,
    ) -> None:
        """`fetch` gives streams of the daemon. New streams find their peers in `site`."""
        self.engine = Engine(settings.rules, reject, settings.derived)
        self.engine.most_streams = settings.most_streams
        self.alerts: Counter[str] = Counter()  # By stream: those that the history would have given.
        self.newer_than: dict[str, float] = {}  # By stream: the time after which readings are used.
        self._known, self._fetch, self._site, self._replaces = known, fetch, site, replaces
        self._charts, self._unfetched, self._told = Charts(), set[str](), set[str]()

    async def learn(self, history: AsyncIterator[Readings]) -> None:
        """The history must be in the order of time."""
        async for readings in history:
            for start in range(0, len(readings.names), _BATCH_READINGS):
                self._take(readings.part(start, start + _BATCH_READINGS))
                await asyncio.sleep(0)
        for _, results in self.engine.release(0.0, everything=True):
            self._charts.add(results)

    def lesson(self) -> Lesson:
        engine, streams = self.engine, {}
        for name, stream in engine.streams.items():
            is_kept = name in engine.reserved_names and name in self._known and not self._replaces
            if stream.readings and not (is_kept or engine.is_by_product(name)):
                streams[name] = Saved(saving.save(engine, name) or b"", self._charts.save(name))
        before = {name: self._known[name].readings for name in streams.keys() & self._known}
        return Lesson(streams, before, self._replaces)

    def _take(self, readings: Readings) -> None:
        times = readings.numbers["time"]
        if not self.newer_than.keys() >= set(readings.names):
            for reading in readings.as_objects():
                if reading.stream not in self.newer_than:
                    self._meet(reading.stream, reading.time or 0.0, reading.is_counter)
        if self._known:
            least = np.fromiter(map(self.newer_than.__getitem__, readings.names), float, len(times))
            readings = readings.where((times > least).tolist())
            self._resume(sorted(self._unfetched.intersection(readings.names)))
        results = self.engine.receive(readings, origin=self._site)
        self._charts.add(results)
        for _, alert in results.alerts:
            self.alerts[alert.stream] += alert.state == "firing" and alert.id not in self._told
            self._told.add(alert.id)

    def _meet(self, name: str, time: float, is_counter: bool) -> None:
        """Decide what to do with a stream, at its first reading in the history."""
        known, self.newer_than[name] = self._known.get(name), -math.inf
        if known is None or name in self.engine.reserved_names:
            return
        if self._replaces:
            if known.unit:  # Programs that read the stream count on its unit.
                self.engine.start(name, is_counter).set_units(known.unit, known.unit)
        elif known.first is not None and known.last is not None and known.first <= time:
            self.newer_than[name] = known.last
            self._unfetched.add(name)
        else:
            self.newer_than[name] = math.inf

    def _resume(self, names: Sequence[str]) -> None:
        if not names:
            return
        self._unfetched.difference_update(names)
        for name, saved in self._fetch(names).items():
            handover.check_fits(self.engine, name, saved.stream)
            saving.load(self.engine, name, saved.stream)
            self._charts.replace(name, saved.chart)
        self.engine.work_off()
