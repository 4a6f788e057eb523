"""Writes a folder of what this version stores: make.py tests/stored/format-N

Once a format is released its folder never changes. A new format gets a new one.
"""

import asyncio
import contextlib
import gzip
import json
import math
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import msgspec

import streamkf as kf
from stored.layouts import layouts
from streamkf.engine import saving
from streamkf.settings.loading import load_settings
from support import factory
from support.engine import ListEngine
from support.factory import LAST, T
from support.kafka import Hosted, as_lines, batches_of
from support.processes import HOST, Daemon, free_port, json_lines, streamkf, until

MODELS = {
    "default": None,
    "seasonal": 'Trend(half_life="2h") + Seasonal("1d", harmonics=2)',
    "diffuse": "Trend(variance=[1, 0.1]) + Noise(variance=4)",
    "poisson": "Poisson()",
    "wishart": "Wishart(1)",
}
JOURNALLED, LATER = 20, 80  # minutes


def minutes(start, stop):
    return [reading for step in range(start, stop) for reading in factory.readings(step)]


def write_packed(path, content):
    path.write_bytes(gzip.compress(msgspec.msgpack.encode(content), mtime=0))


async def settle(running):
    """Wait until it has filtered all that it was sent."""
    counts = [-1]

    async def is_idle():
        await asyncio.sleep(1)
        counts.append(await running.metric("readings_total"))
        return counts[-1] == counts[-2] > 0

    await until(is_idle)


async def write_state(folder):
    """It has snapshots, open and unsent alerts, a mute, and the journal that kill -9 left."""
    (folder / "settings.toml").write_text(factory.SETTINGS.replace('"2m"', '"1s"'))
    config, state = ("--config", folder / "settings.toml"), folder / "state"
    sinks = "--to", "-", "--to", f"mqtt://{HOST}:{free_port()}"
    for start, stop in (0, LAST - JOURNALLED), (LAST - JOURNALLED, LAST):
        running = await Daemon().run("-", *config, "--state", state, *sinks, stdin=subprocess.PIPE)
        streamkf("mute", "muted/#", "--for", "100y", "--state", state)
        await running.send(as_lines(minutes(start, stop)))
        await settle(running)
        kinds = "spike shift drift noise stuck limit silence".split()
        expected = {
            "streams": await running.streams(),
            "firing": {kind: await running.metric("alerts_firing", kind=kind) for kind in kinds},
        }
        await running.stop(signal.SIGKILL if stop == LAST else signal.SIGTERM)
        if stop < LAST:
            with contextlib.closing(sqlite3.connect(state / "state.sqlite")) as database:
                database.execute("VACUUM")
    (state / "state.sqlite-shm").unlink()

    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(state, Path(scratch, "state"))
        with contextlib.closing(sqlite3.connect(copy / "state.sqlite")) as database:
            query = "SELECT count(*) FROM items WHERE kind = 'delivery'"
            (expected["unsent"],) = database.execute(query).fetchone()
        lines = as_lines(minutes(LAST, LAST + LATER)).encode()
        done = streamkf("run", "-", *config, "--state", copy, "--http", "none", input=lines)
    write_packed(folder / "later.msgpack.gz", [lines, json_lines(done.stdout)])
    return expected


def write_filters(folder):
    expected = {}
    for name, model in MODELS.items():
        f, bank = kf.Filter(model), kf.Bank(model)
        for step in range(3000):
            value = step * step % 7 + round(3 + 3 * math.sin(step / 229))
            f.update(value, T - 60 * (2999 - step))
            bank.update([0, 1], [0, value], T - 60 * (2999 - step))
        (folder / f"{name}.filter").write_bytes(f.to_bytes())
        (folder / f"{name}.bank").write_bytes(bank.to_bytes())
        e = f.update(3, T + 3600)
        expected[name] = [e.mean, e.sd, e.upper]
    return expected


def write_cluster(folder):
    """A shard's store, the messages that wait for it, and the records that they give."""
    hosted = Hosted(load_settings(folder / "settings.toml"))
    before = minutes(0, LAST - JOURNALLED)
    messages = batches_of([*before, *minutes(LAST - JOURNALLED, LAST + 20)], size=25)
    done = len(before) // 25
    for message in messages[:done]:
        hosted.shard.take(*message)
    hosted.commit()
    store, hosted.records = dict(hosted.store), []
    for message in messages[done:]:
        hosted.shard.take(*message)
    hosted.commit()
    write_packed(folder / "cluster.msgpack.gz", [store, messages[done - 5 :], hosted.records])


def write_backlog(folder):
    """A stream with readings that wait for its Python model. A thread has begun on some."""
    settings, name = load_settings(folder / "settings.toml"), "named/returns"
    engine = ListEngine(settings.rules, print, defer=True)
    readings = [reading for reading in minutes(0, 60) if reading.stream == name]
    readings[45].time += 3e7
    engine.receive(readings[:40])
    engine.work_off()
    engine.receive(readings[40:])
    engine.backlogs.job(engine.streams[name].group)
    saved = saving.save(engine, name)
    records = list(map(msgspec.json.encode, engine.waiting_records()))
    write_packed(folder / "backlog.msgpack.gz", [name, saved, records])


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    expected = asyncio.run(write_state(folder)) | {"filters": write_filters(folder)}
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
    (folder / "layouts.json").write_text(json.dumps(layouts(), indent=1) + "\n")
    write_cluster(folder)
    write_backlog(folder)
