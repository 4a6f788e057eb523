"""Which silent streams are one notice for people."""

import pytest

from streamkf.engine.records import Reading
from streamkf.pipeline.devices import DeviceNotices
from streamkf.pipeline.router import AlertRouter, OpenAlert
from streamkf.storage import format
from support.engine import engine_of


class Home:
    """An engine whose streams are silent after a minute, and what people are told of it."""

    def __init__(self):
        self.engine, self.router = engine_of('silence = "1m"'), AlertRouter(None, 0)
        self.notices = DeviceNotices(self.router)

    def hear(self, names, now):
        return self._fold(self.engine.receive([Reading(n, 1.0) for n in names.split()], now, "in"))

    def tick(self, now):
        return self._fold(self.engine.records_due(now).get("in", []))

    def _fold(self, records):
        alerts = [a for r in records if hasattr(r, "kind") for a in self.router.route(r, "in", 0)]
        return self.notices.fold(alerts, "in", self.engine.streams)


@pytest.mark.parametrize(
    ("streams", "devices"),
    [
        ("z/hall/t z/hall/rh z/shed/t z/shed/rh", ["z/hall", "z/shed"]),
        ("tele/plug/energy/v tele/plug/energy/i tele/plug/wifi/rssi", ["tele/plug"]),
        ("meter/total meter/l1/v meter/l2/v", ["meter"]),
        ("esp/sensor/t/state esp/sensor/rh/state", ["esp/sensor"]),
        ("hall/t shed/rh", ["hall/t", "shed/rh"]),
        ("temperature humidity", ["A device"]),
    ],
)
def test_streams_that_fall_silent_together_are_a_notice_for_each_device(streams, devices):
    (home := Home()).hear(streams, 0)
    told = home.tick(60)
    assert [notice.stream for notice in told] == devices
    assert home.notices.firing() == told
    ends = home.hear(streams, 120)
    assert [(end.id, end.state) for end in ends] == [(notice.id, "resolved") for notice in told]
    assert home.router.open_alerts == {}


def test_a_notice_takes_a_field_that_comes_later_and_ends_with_the_last():
    (home := Home()).hear("hall/t hall/rh", 0)
    home.hear("hall/battery", 3)
    (notice,) = home.tick(60)
    assert notice.message.startswith("hall has sent no value for 60 seconds, in 2 streams: rh, t")
    assert home.tick(63) == home.hear("hall/t hall/rh", 100) == []
    (end,) = home.hear("hall/battery", 103)
    assert (end.id, end.message) == (notice.id, "hall is back after 100 seconds")


def test_a_field_that_is_long_gone_hides_no_later_silence():
    (home := Home()).hear("hall/t hall/rh hall/battery", 0)
    home.hear("hall/t hall/rh", 3)
    assert [notice.stream for notice in home.tick(60)] == ["hall/battery"]
    assert [notice.stream for notice in home.tick(63)] == ["hall"]


def test_what_is_stored_for_a_change_does_not_grow_with_the_notice():
    (home := Home()).hear(" ".join(f"fleet/{number}" for number in range(300)), 0)
    (notice,) = home.tick(60)
    home.router.changed.clear()
    assert home.hear("fleet/7", 100) == []
    assert len(home.router.changed) == 1
    assert len(home.router.members_of(notice.id)) == 299
    assert {len(entry.alerts) for entry in home.router.open_alerts.values()} == {1}


@pytest.mark.parametrize("are_members_lost", [False, True])
def test_a_notice_goes_on_from_what_was_stored(are_members_lost):
    (home := Home()).hear("hall/t hall/rh", 0)
    (notice,) = home.tick(60)
    entries = home.router.open_alerts
    kept = [entries[notice.id]] if are_members_lost else entries.values()
    home.router = AlertRouter(None, 0)
    home.router.resume(format.decode(format.OPEN_ALERT, format.encode(e), OpenAlert) for e in kept)
    home.notices = DeviceNotices(home.router)
    told = [] if are_members_lost else [notice]
    assert home.notices.firing() == told
    assert home.hear("hall/t", 100) == []
    assert [end.id for end in home.hear("hall/rh", 101)] == [each.id for each in told]
    assert home.router.open_alerts == {}
