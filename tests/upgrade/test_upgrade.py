"""The first release is killed on real servers, and today's code takes over: make test-upgrade.

The first run builds that release in .venv/released. With -s, the figures are printed.
"""

import asyncio
import subprocess
import tomllib

import pytest

from released import RELEASE, released_python
from support.records import assert_near
from support.skips import ROOT
from upgrade import fleet, runs
from upgrade.fleet import DAY, FAULTS, NEVER_BACK, OPEN, UPGRADE
from upgrade.stage import DOWN_UNTIL, LOOKS, Stage

FROM_TWINS_SD = 3  # How far an upgraded default model may be outside its twins' estimates.
PROMISED_A_DAY = 1 / 30  # The alerts of a healthy stream, by the default of false_alarms.


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    """Call it with a function of runs.py."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)

    if (project := git("show", f"{RELEASE}:pyproject.toml")).returncode:
        pytest.skip(f"this clone lacks the first release, commit {RELEASE}: git fetch --unshallow")
    python, messages = released_python(), fleet.messages()
    cluster = tomllib.loads(project.stdout)["project"]["optional-dependencies"]["cluster"]
    subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", *cluster], check=True)

    async def on_a_stage(run, *arguments):
        stage = Stage(tmp_path_factory.mktemp(run.__name__), python, messages)
        async with stage.running():
            return await run(stage, *arguments)

    return lambda *arguments: asyncio.run(on_a_stage(*arguments))


@pytest.fixture(scope="module")
def twins(play):
    return play(runs.twins)


@pytest.fixture(scope="module")
def daemon(play):
    return play(runs.daemon)


@pytest.fixture(scope="module")
def cluster(play, twins):
    return play(runs.cluster, twins[0])


@pytest.fixture(params=["daemon", "cluster"])
def upgraded(request):
    return request.getfixturevalue(request.param)


def still_open(alerts):
    """The last record of each, by id."""
    last = {alert["id"]: alert for alert in alerts}
    return {identity: alert for identity, alert in last.items() if alert["state"] == "firing"}


def opened(alerts):
    """The first record of each incident."""
    return list({alert["id"]: alert for alert in reversed(alerts)}.values())[::-1]


def opened_by_todays_code(run):
    before = {alert["id"] for alert in run.alerts[: run.told_by_the_release]}
    return [alert for alert in opened(run.alerts) if alert["id"] not in before]


def test_every_reading_is_counted_once_under_the_same_name(upgraded, twins):
    for time in LOOKS:
        ours, theirs = (
            {name: each["readings"] for name, each in run.streams[time].items()}
            for run in (upgraded, twins[0])
        )
        assert ours == theirs
    assert len(ours) > 30


def test_a_named_model_goes_on_with_the_same_numbers(upgraded, twins):
    for time in LOOKS:
        for name in "named/water", "named/outside":
            ours, theirs = (run.streams[time][name]["estimate"] for run in (upgraded, twins[0]))
            assert_near(ours, theirs)


def test_the_default_model_keeps_near_its_twins_with_no_new_warm_up(upgraded, twins):
    furthest = 0
    for time in LOOKS:
        for name, stream in upgraded.streams[time].items():
            ours, theirs = stream["estimate"], [t.streams[time][name]["estimate"] for t in twins]
            assert ours["status"] != "warmup" or theirs[0]["status"] == "warmup", name
            if ours["status"] != "warmup":
                low, high = sorted(each["mean"] for each in theirs)
                outside = max(low - ours["mean"], ours["mean"] - high, 0)
                sd = max(each["sd"] for each in theirs)
                assert outside <= FROM_TWINS_SD * sd, (name, ours, theirs)
                furthest = max(furthest, outside and outside / sd)
    print(f"The furthest estimate is {furthest:.2f} sd outside those of the twins.")


def test_open_alerts_end_under_their_own_ids_and_none_is_left_behind(upgraded):
    before = still_open(upgraded.alerts[: upgraded.told_by_the_release])
    assert OPEN.items() <= {(each["stream"], each["kind"]) for each in before.values()}
    after = still_open(upgraded.alerts)
    assert [before[each]["stream"] for each in before.keys() & after] == [NEVER_BACK]
    assert len(after) == upgraded.still_firing
    ended = {alert["id"] for alert in upgraded.alerts if alert["state"] == "resolved"}
    assert ended <= {alert["id"] for alert in upgraded.alerts if alert["state"] == "firing"}


def test_no_burst_of_alerts_follows(upgraded, twins):
    def unprovoked(alerts, seconds):
        return [
            alert["message"]
            for alert in alerts
            if alert["stream"] not in FAULTS | OPEN and UPGRADE <= alert["time"] < UPGRADE + seconds
        ]

    ours, count = opened_by_todays_code(upgraded), len(upgraded.streams[DOWN_UNTIL])
    assert {alert["stream"] for alert in ours if alert["kind"] == "silence"} <= {"doors/front"}
    for days in 1, 10:
        own = unprovoked(ours, days * DAY)
        old, new = (len(unprovoked(opened(twin.alerts), days * DAY)) for twin in twins)
        print(f"In {days} days, of {count} streams: {len(own)} alerts. The twins: {old} and {new}.")
        assert len(own) <= max(old, new, PROMISED_A_DAY * days * count), own


@pytest.mark.parametrize("name", [fleet.WHILE_DOWN, fleet.SOON_AFTER])
def test_a_gross_fault_is_told_at_once(upgraded, name):
    times = [alert["time"] for alert in opened_by_todays_code(upgraded) if alert["stream"] == name]
    assert times[:1] == [FAULTS[name][0]]


def test_nothing_is_logged_as_lost(upgraded):
    for words in "Traceback", "afresh", "damaged", "Can't", "can't":
        assert words not in upgraded.log


def test_a_mute_holds(daemon, twins):
    def muted(run):
        recent = (each for each in opened(run.alerts) if each["time"] > UPGRADE - DAY)
        return {alert["stream"] for alert in recent if alert["stream"].startswith("boiler/")}

    assert muted(twins[1]) == {"boiler/flow", "boiler/return"}
    assert muted(daemon) == set()


def test_every_entity_keeps_its_ids_and_shows_a_state(daemon):
    if daemon.home_assistant is None:
        pytest.skip("Home Assistant is not installed: make programs")
    before, after, log = daemon.home_assistant
    assert len(before) == 3 * len(daemon.streams[DOWN_UNTIL])
    assert {name: each["unique_id"] for name, each in after.items()} == {
        name: each["unique_id"] for name, each in before.items()
    }

    def blank(entities):
        return {name for name, each in entities.items() if each["state"].startswith("un")}

    assert blank(after) == blank(before)
    for name in "doors_back", "freezer_temperature", "pump_pressure", "cistern_level":
        problem = f"binary_sensor.streamkf_{name}_problem"
        assert before[problem]["state"] == after[problem]["state"] == "on"
    assert after["sensor.streamkf_zigbee2mqtt_hall_temperature"]["device"] == "streamkf Hall"
    # A busy machine makes it say that an update took long.
    assert not [line for line in log.splitlines() if "streamkf_" in line and " took " not in line]
    devices = [len({each["device"] for each in found.values()}) for found in (before, after)]
    print(f"{len(after)} entities have gone from {devices[0]} devices to {devices[1]}.")
