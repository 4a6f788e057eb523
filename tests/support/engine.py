"""The engine with lists of objects at both ends, which is how a test likes to look at it."""

import tempfile
from collections import defaultdict
from pathlib import Path

import pytest

from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.plugins import Alert, Estimate, Reading
from streamkf.settings.loading import load_settings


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


def engine_of(keys=""):
    """With these lines in a [[stream]] that matches every name."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "s.toml")).write_text(f'[[stream]]\nmatch = "#"\n{keys}\n')
        settings = load_settings(path)
    return ListEngine(settings.rules, pytest.fail, settings.derived)


def run(engine, t, y, name="s", unit=""):
    """That stream's estimates, and its alerts."""
    pairs = zip(y.tolist(), t.tolist(), strict=True)
    records = engine.receive(Reading(name, *pair, unit=unit) for pair in pairs)
    own = [record for record in records if record.stream == name]
    return [[r for r in own if isinstance(r, kind)] for kind in (Estimate, Alert)]


def opened(alerts):
    """The first record of each incident."""
    first = {}
    for alert in alerts:
        first.setdefault(alert.id, alert)
    return [alert for alert in first.values() if alert.state == "firing"]
