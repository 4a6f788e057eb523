"""`streamkf demo` finds what it promises, and nothing else."""

import itertools
import os

import pytest

from streamkf.cli.commands.demo import sensors
from streamkf.cli.commands.demo.sensors import DAY, FRIDGE, HALL, HOUR, STUDY, TANK
from streamkf.plugins import Alert, Estimate
from streamkf.settings.loading import load_settings
from support.engine import ListEngine
from support.processes import STREAMKF, streamkf

START = 2900 * sensors.WEEK
SHOWN = DAY / 60  # The simulated seconds in one that is watched.
# The command as it is, but twenty times as fast.
HURRIED = [
    STREAMKF[0],
    "-c",
    "from streamkf.cli import main; from streamkf.cli.commands.demo import show; "
    "show._TICKS_A_SECOND *= 20; show._POLL_SECONDS = 0.001; main()",
]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Those of the first ten minutes of the show."""
    (path := tmp_path_factory.mktemp("demo") / "s.toml").write_text(sensors.SETTINGS)
    engine = ListEngine(load_settings(path).rules, pytest.fail)
    ticks = itertools.islice(sensors.simulate(START), (sensors.HISTORY + 10 * DAY) // sensors.TICK)
    return [r for r in engine.receive(itertools.chain.from_iterable(ticks)) if r.time >= START]


def test_each_finding_comes_when_the_story_says_and_no_alert_is_false(records):
    firing = [r for r in records if isinstance(r, Alert) and r.state == "firing"]
    incidents = {}  # The last name of each, and the second of the show at which it got that.
    for alert in firing:
        incidents[alert.id] = alert.stream, alert.kind, (alert.time - START) / SHOWN
    fill = 3 * DAY / SHOWN
    assert list(incidents.values()) == [
        (stream, kind, pytest.approx(second, abs=5))
        for stream, kind, second in [
            (HALL, "spike", 2),
            (FRIDGE, "cycle", 15),
            (STUDY, "peers", 35),
            *((TANK, "limit", 55 + fill * count) for count in range(4)),
        ]
    ]


def test_the_tanks_time_to_empty_is_within_an_hour_of_the_truth(records):
    tank = [r for r in records if isinstance(r, Estimate) and r.stream == TANK]
    draining = [r for r in tank if r.time < START + sensors.TANK_IS_FILLED]
    empty_at = [r.time + r.time_to_limit.seconds - START for r in draining]
    assert len(empty_at) > 700
    assert empty_at == pytest.approx([sensors.TANK_WOULD_BE_EMPTY] * len(empty_at), abs=HOUR)


def test_the_command_prints_the_findings_of_a_daemon_that_has_learnt_the_history():
    result = streamkf("demo", "--for", "1.9s", "--http", "none", command=HURRIED)
    text = result.stdout.decode()
    assert result.returncode == 0
    assert "Traceback" not in result.stderr.decode()
    alerts = [line for line in text.splitlines() if line.startswith("ALERT")]
    assert {line.split()[2] for line in alerts} == {HALL, FRIDGE, STUDY}
    assert f"ALERT cycle: {FRIDGE} has stopped running" in text
    assert f"ALERT peers: {STUDY} has parted from" in text
    assert "empty in 30 hours" in text


def test_the_demo_draws_on_a_terminal_and_leaves_no_folder(tmp_path):
    env = os.environ | {"FORCE_COLOR": "1", "TERM": "xterm", "TMPDIR": str(tmp_path)}
    text = streamkf("demo", "--for", "2s", "--http", "none", env=env).stdout.decode()
    assert "empty in" in text
    assert "█" in text
    assert not list(tmp_path.iterdir())
