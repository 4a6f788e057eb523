"""The readings of all the files and servers that `learn` is given, under their live names."""

import math
import time
from collections.abc import AsyncIterator, Sequence

import numpy as np

from streamkf.cli.files.progress import Progress
from streamkf.cli.files.reading import file_context, read_file
from streamkf.cli.files.spool import Spool
from streamkf.engine.readings import Readings
from streamkf.errors import ConfigError, Reject
from streamkf.ingest.formats import ManyRows
from streamkf.learning.histories import History, Query, make_history
from streamkf.learning.merging import by_time
from streamkf.learning.names import NameMap
from streamkf.settings.address import parse_address
from streamkf.settings.loading import Settings


class Past:
    """The sources as one history. Its URLs are checked when it is made."""

    def __init__(
        self,
        sources: Sequence[str],
        query: Query,
        name_map: NameMap,
        settings: Settings,
        reject: Reject,
    ) -> None:
        self._sources = [
            make_history(parse_address(each), query) if "://" in each else each for each in sources
        ]
        self._name_map, self._settings, self._reject = name_map, settings, reject
        self._earliest = time.time() - query.seconds if query.seconds else -math.inf
        self.names: dict[str, str] = {}  # The live name of each name in the history.

    async def readings(self, progress: Progress) -> AsyncIterator[Readings]:
        histories = [
            self._of_file(each, progress.beside())
            if isinstance(each, str)
            else self._of_server(each, progress.beside())
            for each in self._sources
        ]
        async for readings in by_time(histories):
            if readings.numbers["time"][0] < self._earliest:
                readings = readings.where((readings.numbers["time"] >= self._earliest).tolist())
            for name in set(readings.names) - self.names.keys():
                self.names[name] = self._name_map(name)
            yield readings._replace(names=list(map(self.names.__getitem__, readings.names)))
        if not self.names:
            raise ConfigError("The history has nothing that is new enough, or that take lets in.")
        self._name_map.check_all_used(self.names)

    async def _of_file(self, name: str, progress: Progress) -> AsyncIterator[Readings]:
        is_empty, timeless = True, 0
        for readings in read_file(name, file_context(self._settings, self._reject), progress):
            if not (is_timed := ~np.isnan(readings.numbers["time"])).all():
                timeless += len(is_timed) - int(is_timed.sum())
                readings = readings.where(is_timed.tolist())
            is_empty &= not np.isfinite(readings.numbers["value"]).any()
            yield readings
        if timeless:
            raise ConfigError(
                f"{name} has {timeless:,} readings with no time, so they can't be placed in the "
                "past. Add a column or a field with the time, or name it with --time."
            )
        if is_empty:
            raise ConfigError(
                f"{name} has no readings that can be used. streamkf explain shows what was skipped."
            )

    async def _of_server(self, history: History, progress: Progress) -> AsyncIterator[Readings]:
        progress.begin("Reading", 1.0 if history.is_in_order else None)
        pages = history.read(file_context(self._settings, self._reject), progress.reach)
        if history.is_in_order:
            async for readings in pages:
                yield readings
            return
        with Spool() as spool:
            async for readings in pages:
                spool.add(ManyRows(readings, np.array([len(readings.names)])))
            for readings in spool.in_order(progress):
                yield readings
