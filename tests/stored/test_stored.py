"""What earlier versions stored opens, whole. make.py wrote each folder."""

import json
import shutil
import subprocess
from pathlib import Path

import msgspec
import pytest

import streamkf as kf
from streamkf.daemon.state.database import VERSION
from streamkf.settings.loading import load_settings
from support import plant
from support.kafka import Hosted
from support.processes import until

pytestmark = pytest.mark.parametrize(
    "folder",
    [Path(__file__).with_name(f"format-{n + 1}") for n in range(VERSION)],
    ids=lambda f: f.name,
)


def assert_near(record, old):
    for field, value in old.items():
        assert record[field] == (pytest.approx(value, rel=1e-9) if type(value) is float else value)


def test_saved_filters_and_banks_go_on(folder):
    for name, expected in json.loads((folder / "expected.json").read_text())["filters"].items():
        e = kf.Filter.from_bytes((folder / f"{name}.filter").read_bytes()).update(3, plant.T + 3600)
        assert [e.mean, e.sd, e.upper] == pytest.approx(expected, rel=1e-9)
        bank = kf.Bank.from_bytes((folder / f"{name}.bank").read_bytes())
        assert bank.update([1], [3], plant.T + 3600).mean[0] == e.mean


async def test_a_state_folder_goes_on(folder, broker, daemon, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    state = shutil.copytree(folder / "state", tmp_path / "state")
    out = await broker.subscribe("streamkf/alert/#")
    flags = "--config", folder / "settings.toml", "--state", state, "--to", broker.url
    running = await daemon("-", *flags, stdin=subprocess.PIPE)
    streams = await running.streams()
    assert streams.keys() == expected["streams"].keys()
    for name, stream in expected["streams"].items():
        assert streams[name]["readings"] == stream["readings"]
        assert_near(streams[name]["estimate"], stream["estimate"])
    assert await running.metric("alerts_firing") == expected["firing"] > 0
    await until(lambda: len(out.messages) == expected["unsent"] > 0)
    assert (await running.get("/healthz"))[0] == 200


def test_a_clusters_changelog_and_batches_go_on(folder):
    store, messages, expected = msgspec.msgpack.decode((folder / "cluster.msgpack").read_bytes())
    hosted = Hosted(load_settings(folder / "settings.toml"), store)
    for message in messages:
        hosted.shard.take(*message)
    hosted.commit()
    assert len(expected) > 100
    for record, old in zip(hosted.records, map(json.loads, expected), strict=True):
        assert_near(json.loads(record), old)
