"""Writes a folder of what this version stores: make.py tests/stored/format-N

Once a format is released its folder never changes. A new format gets a new one.
"""

import asyncio
import contextlib
import json
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import msgspec

import streamkf as kf
from streamkf.daemon.settings.loading import load_settings
from support import plant
from support.kafka import Hosted, batches_of
from support.processes import HOST, Daemon, free_port, streamkf

MODELS = {"default": None, "seasonal": 'Trend(half_life="2h") + Seasonal("1d", harmonics=2)'}


async def write_state(folder):
    """It has snapshots, a journal, open alerts, unsent ones and a mute."""
    (folder / "settings.toml").write_text(plant.SETTINGS.lstrip())
    flags = "--config", folder / "settings.toml", "--state", folder / "state"
    sinks, readings = ("--to", "-", "--to", f"mqtt://{HOST}:{free_port()}"), plant.readings(75)
    for part, ending in (readings[:500], signal.SIGTERM), (readings[500:], signal.SIGKILL):
        running = await Daemon().run("-", *flags, *sinks, stdin=subprocess.PIPE)
        lines = [{"stream": r.stream, "value": r.value, "time": r.time} for r in part]
        await running.send("".join(f"{json.dumps(line)}\n" for line in lines))
        streamkf("mute", "muted/#", "--for", "100y", *flags)
        expected = {
            "streams": await running.streams(),
            "firing": await running.metric("alerts_firing"),
        }
        await running.stop(ending)
    with contextlib.closing(sqlite3.connect(folder / "state/state.sqlite")) as database:
        database.execute("VACUUM")
        (expected["unsent"],) = database.execute(
            "SELECT count(*) FROM items WHERE kind = 'delivery'"
        ).fetchone()
    return expected


def write_filters(folder):
    expected = {}
    for name, model in MODELS.items():
        f, bank = kf.Filter(model), kf.Bank(model)
        for step in range(60):
            f.update(step * step % 7, plant.T + 60 * step)
            bank.update([0, 1], [0, step * step % 7], plant.T + 60 * step)
        (folder / f"{name}.filter").write_bytes(f.to_bytes())
        (folder / f"{name}.bank").write_bytes(bank.to_bytes())
        e = f.update(3, plant.T + 3600)
        expected[name] = [e.mean, e.sd, e.upper]
    return expected


def write_cluster(folder):
    """A shard's store, the messages that wait for it, and the estimates that they give."""
    hosted, messages = (
        Hosted(load_settings(folder / "settings.toml")),
        batches_of(plant.readings(75)),
    )
    for message in messages[:50]:
        hosted.shard.take(*message)
    hosted.commit()
    store, hosted.records = dict(hosted.store), []
    for message in messages[50:]:
        hosted.shard.take(*message)
    hosted.commit()
    saved = store, messages[45:], hosted.records
    (folder / "cluster.msgpack").write_bytes(msgspec.msgpack.encode(saved))


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    expected = asyncio.run(write_state(folder)) | {"filters": write_filters(folder)}
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
    write_cluster(folder)
