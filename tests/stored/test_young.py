"""A folder and a changelog of young streams go on. Their structs lack format 1's last fields."""

import json
import shutil
import subprocess
from pathlib import Path

import msgspec
import pytest

from streamkf.settings.loading import load_settings
from support.kafka import Hosted
from support.processes import of_type, until

FOLDER = Path(__file__).with_name("format-1")
NAMED = "meter", "sales", "pump"


def assert_near(record, old):
    """The default model has changed since, so it need only be within its error bars."""
    if old.get("sd") and old["stream"] not in NAMED:
        assert abs(record["mean"] - old["mean"]) <= 2 * old["sd"]
        old = {field: old[field] for field in ("stream", "time", "value", "status")}
    for field, value in old.items():
        assert record[field] == (pytest.approx(value, rel=1e-9) if type(value) is float else value)


async def test_a_state_folder_goes_on(broker, daemon, tmp_path):
    expected = json.loads((FOLDER / "expected.json").read_text())
    state = shutil.copytree(FOLDER / "state", tmp_path / "state")
    out = await broker.subscribe("streamkf/alert/#")
    flags = "--config", FOLDER / "settings.toml", "--state", state, "--to", broker.url
    running = await daemon("-", *flags, stdin=subprocess.PIPE)
    streams = await running.streams()
    assert streams.keys() == expected["streams"].keys()
    for name, stream in expected["streams"].items():
        assert streams[name]["readings"] == stream["readings"]
        assert_near(streams[name]["estimate"], stream["estimate"])
    assert await running.metric("alerts_firing") == expected["firing"] > 0
    await until(lambda: len(out.messages) == expected["unsent"] > 0)
    assert (await running.get("/healthz"))[0] == 200


def test_a_clusters_changelog_and_batches_go_on():
    store, messages, expected = msgspec.msgpack.decode((FOLDER / "cluster.msgpack").read_bytes())
    hosted = Hosted(load_settings(FOLDER / "settings.toml"), store)
    for message in messages:
        hosted.shard.take(*message)
    hosted.commit()
    assert len(expected) > 100
    new, old = (list(map(json.loads, each)) for each in (hosted.records, expected))
    for pair in zip(of_type(new, "estimate"), of_type(old, "estimate"), strict=True):
        assert_near(*pair)
    # Each is in the middle of a step. It is told as it would have been, under the same id.
    fired = [
        [
            (a["id"], a["stream"], a["time"], a["kind"])
            for a in of_type(each, "alert")
            if a["state"] == "firing"
        ]
        for each in (new, old)
    ]
    assert fired[0] == fired[1] != []
