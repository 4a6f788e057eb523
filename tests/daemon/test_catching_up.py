"""The daemon's own delays are no silence, and a large fleet's schedule stays small."""

from types import SimpleNamespace

import pytest

from streamkf.daemon.ticker import Ticker
from streamkf.engine import silence
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.ingest.mailbox import Mailbox


def test_a_broker_that_waits_for_a_stalled_disk_has_not_been_heard_out():
    clock = SimpleNamespace(time=0.0, now=lambda: clock.time, arrival=lambda: clock.time)
    ticker = Ticker(clock, Mailbox())

    def heard_until(time):
        clock.time = time
        return ticker._heard_until(time)

    ticker.note_unacknowledged()
    assert [heard_until(time) for time in (1, 4, 20, 40)] == [1, 4, 4, 4]
    ticker.note_acknowledged()
    assert [heard_until(time) for time in (41, 79, 81)] == [4, 4, 81]
    ticker.note_unacknowledged()
    assert heard_until(82) == 82
    ticker.note_acknowledged()
    assert heard_until(82.5) == 82.5


def hear(engine, names, now):
    engine.receive(Readings.of([Reading(name, 1.0, now) for name in names]), now, "in")


def test_a_burst_after_a_pause_adds_little_to_the_schedule():
    engine = Engine([], pytest.fail)
    for now in 0, *(30 + step / 20 for step in range(300)):
        hear(engine, "a", now)
    assert len(engine.silence._due) <= 4


def test_a_fleet_that_is_due_at_once_is_looked_at_over_several_ticks(monkeypatch):
    monkeypatch.setattr(silence, "_MOST_LOOKS", 4)
    engine = Engine([], pytest.fail)
    hear(engine, "abcdefghij", 0)
    counts = [sum(len(each.alerts) for _, each in engine.tick(90_000)) for _ in range(4)]
    assert counts == [4, 4, 2, 0]
