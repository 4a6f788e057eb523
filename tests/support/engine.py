"""The engine with lists of objects at both ends, which is how a test likes to look at it."""

from collections import defaultdict

from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings


def by_source(outgoing):
    found = defaultdict(list)
    for origin, results in outgoing:
        found[origin] += results.records
    return dict(found)


class ListEngine(Engine):
    def receive(self, readings, now=None, origin=""):
        return super().receive(Readings.of(list(readings)), now, origin).records

    def records_due(self, now, down=()):
        return by_source(self.tick(now, down))

    def held_records(self):
        return by_source(self.release(0.0, everything=True)).get("", [])

    def waiting_records(self):
        return by_source(self.work_off()).get("", [])
