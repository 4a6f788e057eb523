"""The daemon's own delays are no silence, and a large fleet's schedule stays small."""

from types import SimpleNamespace

import pytest

from streamkf.daemon.ticker import Ticker
from streamkf.engine import silence
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import Message
from support.engine import engine_of


class Watch:
    """A ticker, and the engine that it tells of the time. Its streams are silent after a minute."""

    def __init__(self, names):
        self.time, self.engine = 0.0, engine_of('silence = "1m"')
        clock = SimpleNamespace(now=lambda: self.time, arrival=lambda: self.time)
        self.ticker = Ticker(clock, Mailbox())
        self.hear(names)

    def hear(self, names):
        self.engine.receive([Reading(name, 1.0) for name in names], self.time, "in")

    def silent_until(self, end, is_flooded=False):
        """The streams that are found silent, with a tick each second."""
        names = []
        while self.time < end:
            self.time += 1
            if is_flooded:
                self.ticker.note_batch([Message("", b"1", self.time)] * 1000, self.time)
            tick = self.ticker.look(self.time, ["in"])
            for origin, seconds in tick.lapses.items():
                self.engine.silence.note_lapse(origin, seconds, tick.time)
            names += [a.stream for a in self.engine.records_due(tick.heard_until).get("in", [])]
        return names


def test_a_broker_that_waits_for_a_stalled_disk_has_not_been_heard_out():
    (watch := Watch("ab")).ticker.note_unacknowledged()
    assert watch.silent_until(100) == []
    watch.ticker.note_acknowledged()
    assert watch.silent_until(150) == []
    watch.hear("a")
    assert watch.silent_until(160) == ["b"]


def test_a_sender_that_was_slowed_is_not_silent_at_its_next_pause():
    watch = Watch("ab")
    for start in 0, 82:
        assert watch.silent_until(start + 80, is_flooded=True) == []
        assert watch.silent_until(start + 82) == []
    watch.hear("a")
    assert watch.silent_until(221) == ["b"]


def test_short_backlogs_put_off_no_silence():
    watch, names = Watch("a"), []
    for start in range(0, 60, 5):
        names += watch.silent_until(start + 4, is_flooded=True) + watch.silent_until(start + 5)
    assert names == ["a"]


def test_a_daemon_that_never_catches_up_tells_of_a_silence_ten_minutes_late():
    watch = Watch("a")
    assert watch.silent_until(659, is_flooded=True) == []
    assert watch.silent_until(660, is_flooded=True) == ["a"]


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
