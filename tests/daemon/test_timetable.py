"""Quiet hours, reminders and acknowledgements, through a pipeline whose clock a test moves."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError
from streamkf.pipeline.devices import DeviceNotices
from streamkf.pipeline.incident_log import IncidentLog
from streamkf.pipeline.pipeline import Pipeline
from streamkf.pipeline.timetable import Timetable, mute_pattern
from streamkf.settings.loading import load_settings
from streamkf.settings.quiet_hours import parse_quiet
from support.processes import json_lines, of_type, streamkf

HOUR = 3600


def berlin(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp()


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [  # 27 March 2026 is a Friday, and the clocks go forward on the 29th.
        ("22:00-07:00", ["27 22:00", "28 06:59", "29 06:59"], ["27 21:59", "28 07:00", "29 07:00"]),
        ("Mon-Fri 22:00-7:00", ["27 23:00", "28 03:00"], ["28 23:00", "29 03:00", "30 03:00"]),
        ("sat, Sunday", ["28 00:00", "29 23:59"], ["27 23:59", "30 00:00"]),
        ("Fri-Mon 12:00-24:00", ["27 12:00", "30 23:59"], ["26 12:00", "31 00:00"]),
    ],
)
def test_quiet_hours_go_by_the_weekday_and_the_local_time(text, inside, outside):
    (hours,) = parse_quiet(f"{text} Europe/Berlin")
    found = [hours.holds_at(berlin(f"2026-03-{each}")) for each in inside + outside]
    assert found == [True] * len(inside) + [False] * len(outside)


@pytest.mark.parametrize(
    "text", ["", "22-7", "25:00-07:00", "07:00-07:00", "Mo-Fr", "Mon Mars/X", "UTC"]
)
def test_wrong_quiet_hours_are_refused(text):
    with pytest.raises(ConfigError, match=r"quiet has|zone is"):
        parse_quiet(text)


class Site:
    """Each stream has a limit of 10. The clock starts at 21:00 in Berlin."""

    def __init__(self, folder, top, keys='silence = "never"'):
        exempt = '[[stream]]\nmatch = "freezer"\nmax = 10\nquiet = []\nremind = "never"\n'
        exempt += 'silence = "never"'
        (path := folder / "s.toml").write_text(
            f'{top}\n{exempt}\n[[stream]]\nmatch = "#"\nmax = 10\n{keys}'
        )
        self.pipeline = Pipeline(load_settings(path), pytest.fail)
        self.pipeline.engine.silence.epoch = berlin("2026-01-05 21:00")
        self.router, self.router.log = self.pipeline.router, IncidentLog()

    def read(self, hours, count=1, **values):
        readings = [Reading(name, value) for name, value in values.items()] * count
        return [
            alert
            for _, alert in self.pipeline.process(Readings.of(readings), hours * HOUR, "in").alerts
        ]

    def tick(self, hours):
        return [alert for _, each in self.pipeline.tick(hours * HOUR) for _, alert in each.alerts]


def told(alerts):
    return [(alert.stream, alert.reminder or 0) for alert in alerts]


def test_quiet_hours_hold_an_alert_back_and_it_is_sent_if_it_outlasts_them(tmp_path):
    site = Site(tmp_path, 'quiet = "22:00-07:00 Europe/Berlin"')
    assert told(site.read(0.9, early=11)) == [("early", 0)]
    assert told(site.read(2, lasting=11, brief=11, freezer=11)) == [("freezer", 0)]
    assert site.read(3, 15, brief=1) == site.tick(9.99) == []
    assert told(site.tick(10)) == [("lasting", 0)]
    assert [(each.alert.stream, each.was_muted) for each in site.router.log.ended()] == [
        ("brief", True)
    ]


def test_a_reminder_comes_until_it_is_acknowledged_and_waits_out_quiet_hours_and_mutes(tmp_path):
    site = Site(tmp_path, 'remind = "30m"\nquiet = "22:00-07:00 Europe/Berlin"')
    first, _ = site.read(0, a=11, freezer=11)
    assert site.tick(0.49) == []
    (again,) = site.tick(0.5)
    assert (again.id, again.state, again.reminder) == (first.id, "firing", 1)
    assert again.message == f"{first.message} (still firing)"
    assert [told(site.tick(hours)) for hours in (0.6, 1, 9, 10)] == [[], [], [], [("a", 2)]]
    site.router.timetable.mute("a", 12 * HOUR)
    assert [told(site.tick(hours)) for hours in (11, 12)] == [[], [("a", 3)]]
    site.router.acknowledge(first.id)
    assert (site.tick(20), site.router.raised["limit"]) == ([], 2)


def test_an_acknowledgement_ends_when_the_alert_gets_more_severe(tmp_path):
    site = Site(tmp_path, 'remind = "1h"', 'silence = "never"\nahead = "20s"')
    (warning,) = [alert for step in range(90) for alert in site.read(0, a=step / 10)]
    site.router.acknowledge(warning.id)
    assert site.tick(2) == []
    (breach,) = [alert for step in range(90, 110) for alert in site.read(2, a=step / 10)]
    assert (breach.id, told(site.tick(3))) == (warning.id, [("a", 1)])


def test_a_fleets_notice_is_repeated_until_all_its_members_are_acknowledged(tmp_path):
    site = Site(tmp_path, 'remind = "1h"\ngroup_over = 1')
    site.read(0, a=11, b=11)
    (notice,) = site.tick(0.1)
    for hours, member in enumerate(site.router.members_of(notice.id), start=1):
        assert told(site.tick(2 * hours)) == [("fleet", hours)]
        site.router.acknowledge(member.id)
    assert (hours, site.tick(9)) == (2, [])


def test_a_silent_device_is_one_reminder_for_people(tmp_path):
    site = Site(tmp_path, 'remind = "1h"', 'silence = "1m"')
    notices, streams = DeviceNotices(site.router), site.pipeline.engine.streams
    site.read(0, **{"hall/a": 1, "hall/b": 1})
    folded = [told(notices.fold(site.tick(hours), "in", streams)) for hours in (1, 2)]
    assert folded == [[("hall", 0)], [("hall", 1)]]


def test_a_file_has_no_clock_and_so_no_quiet_hours(tmp_path):
    (path := tmp_path / "s.toml").write_text('quiet = "Mon-Sun"\n[[stream]]\nmatch = "#"\nmax = 0')
    done = streamkf("filter", "-", "--config", path, "--format", "jsonl", input=b'{"a": 1}\n')
    assert len(of_type(json_lines(done.stdout), "alert")) == 1


@pytest.mark.parametrize("name", ["#", "a/+", "a*", "a+b", "plain"])
def test_the_mute_of_one_stream_holds_for_no_other(name):
    (timetable := Timetable()).mute(mute_pattern(name), 1)
    assert [each for each in (name, "a/b", "ab") if timetable.holds_back(each, 0)] == [name]
