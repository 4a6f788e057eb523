"""The fleet's messages through an upgraded daemon, an upgraded cluster, and twins left alone."""

import asyncio
import contextlib
import json
import shutil
import signal
import sqlite3
from subprocess import PIPE
from time import time_ns

from programs.test_home_assistant import PYTHON as HOME_ASSISTANT
from programs.test_home_assistant import HomeAssistant
from support.kafka import Tansu
from support.processes import Process, free_port, until
from support.skips import ROOT
from upgrade import fleet
from upgrade.fleet import UPGRADE
from upgrade.stage import DOWN_UNTIL, HISTORY, LAST_QUIET, LOOKS, Run


async def twins(stage):
    """A daemon of the release and one of today's code, each from the first message to the last."""
    flags = "run", stage.source, "--to", "-?only=alerts", "--state", "none"
    daemons = await asyncio.gather(*(stage.start(p, *flags) for p in (stage.released, stage.today)))
    runs = Run(), Run()
    for time in *HISTORY, LAST_QUIET, UPGRADE, *LOOKS:
        await stage.send(time)
        for daemon, run in zip(daemons, runs, strict=True):
            await daemon.until_read(time)
            run.streams[time] = await daemon.streams()
    for daemon, run in zip(daemons, runs, strict=True):
        assert await daemon.stop() == 0
        run.alerts = daemon.records
    return runs


async def daemon(stage):
    """The release is killed, and today's code starts on its folder."""
    state, run, entities = stage.folder / "state", Run(), []
    sink = f"{stage.broker.url}/streamkf?every=1h"
    flags = "run", stage.source, "--to", sink, "--state", state, "--home-assistant"
    out = await stage.broker.subscribe("streamkf/alert/#")

    old = await stage.start(stage.released, *flags)
    for time in HISTORY:
        await stage.send(time)
        await old.until_read(time)
    await old.until_metric("alerts_firing", 2, kind="silence")
    assert await old.stop() == 0  # So the folder has snapshots, and what follows is in its journal.
    old = await stage.start(stage.released, *flags)
    mute = "-I", "-m", "streamkf", "mute", fleet.MUTED, "--for", "1d", "--state", state
    assert await (await Process().start(stage.released, *mute)).wait() == 0
    await stage.send(LAST_QUIET)
    await old.until_read(LAST_QUIET)
    # It stops by itself after five minutes, as nobody has confirmed its port. So it starts late.
    if home := await _home_assistant(stage):
        entities.append(await _settled_entities(home, await old.streams()))
    await stage.send(UPGRADE)  # It is killed with some of these in flight.
    await old.stop(signal.SIGKILL)
    assert _journal_rows(state) > 0
    await stage.send(DOWN_UNTIL)

    run.told_by_the_release = len(out.records("alert"))
    new = await stage.start(stage.today, *flags)
    for time in LOOKS:
        if time > DOWN_UNTIL:
            await stage.send(time)
        await new.until_read(time)
        run.streams[time] = await new.streams()
        if home and time == DOWN_UNTIL:
            entities.append(await _settled_entities(home, run.streams[time]))
            await home.stop(signal.SIGKILL)
    run.still_firing = await new.metric("alerts_firing")
    assert await new.stop() == 0
    await stage.broker.publish("streamkf/alert/end", b"{}", "-q", "1")
    await until(lambda: {} in out.records("alert"))
    run.alerts, run.log = out.records("alert")[:-1], new.log
    run.home_assistant = (*entities, home.log) if home else None
    return run


async def cluster(stage, twin):
    """The worker is upgraded first, and the forwarder a day later. `twin` says what to wait for."""
    stage.config[1].write_text(fleet.PATIENT_SETTINGS)  # Nothing is sent while a worker starts.
    stage.processes.append(kafka := await Tansu().run())
    topic, run = f"{kafka.url}/readings?partitions=2", Run()
    work = "worker", topic, "--to", f"{kafka.url}/alerts?only=alerts&partitions=1", "--state"
    forward = "forward", stage.source, "--to", topic

    async def catch_up(worker, time):
        async def has_read():
            await asyncio.sleep(0.1)
            run.streams[time] = streams = await worker.streams()
            return all(
                name in streams and streams[name]["readings"] >= each["readings"]
                for name, each in twin.streams[time].items()
            )

        await until(has_read)

    worker = await stage.start(stage.released, *work, stage.folder / "a")
    forwarder = await stage.start(stage.released, *forward)
    for time in HISTORY:
        await stage.send(time)
        await catch_up(worker, time)
    await worker.until_metric("alerts_firing", 2, kind="silence")
    await stage.send(LAST_QUIET)
    await catch_up(worker, LAST_QUIET)
    assert await worker.stop() == 0
    worker = await stage.start(stage.released, *work, stage.folder / "a")
    await stage.send(UPGRADE)
    await catch_up(worker, UPGRADE)
    await worker.stop(signal.SIGKILL)
    await stage.send(DOWN_UNTIL)

    run.told_by_the_release = len(await _alerts_on(kafka))
    worker = await stage.start(stage.today, *work, stage.folder / "a")
    for number, time in enumerate(LOOKS):
        if number == 1:  # On a new folder, from a changelog that has items of both formats.
            assert await worker.stop() == 0
            run.log += worker.log
            worker = await stage.start(stage.today, *work, stage.folder / "b")
        if is_forwarders_turn := LOOKS[number - 1] == fleet.REBIRTH:
            await forwarder.stop(signal.SIGKILL)
        if time > DOWN_UNTIL:
            await stage.send(time)
        if is_forwarders_turn:
            forwarder = await stage.start(stage.today, *forward)
        await catch_up(worker, time)
    run.still_firing = await worker.metric("alerts_firing")
    assert await asyncio.gather(worker.stop(), forwarder.stop()) == [0, 0]
    run.alerts, run.log = await _alerts_on(kafka), run.log + worker.log + forwarder.log
    return run


async def _alerts_on(kafka):
    """All so far, which a record of the test's own follows."""
    end = {"end": time_ns()}
    kafka.produce("alerts", [("end", json.dumps(end))])
    await until(lambda: end in kafka.records("alerts"))
    return [record for record in kafka.records("alerts") if "end" not in record]


async def _home_assistant(stage):
    if not HOME_ASSISTANT.exists():
        return None
    script = ROOT / "tests/programs/home_assistant_host.py"
    arguments = stage.folder / "home-assistant", stage.broker.port, free_port(), "metric"
    home = await HomeAssistant().start(HOME_ASSISTANT, "-I", script, *arguments, stdin=PIPE)
    stage.processes.append(home)
    await home.ask("devices")
    return home


async def _settled_entities(home, streams):
    """Once each stream has its three, and Home Assistant shows the marker's last value."""
    mean = streams[fleet.MARKER]["estimate"]["mean"]

    def are_settled(entities):
        shown = entities.get(f"sensor.streamkf_{fleet.MARKER}", {}).get("state", "unknown")
        is_current = not shown.startswith("un") and abs(float(shown) - mean) < 0.1 * fleet.HOUR
        return is_current and len(entities) >= 3 * len(streams)

    await home.until_entities(are_settled)
    await asyncio.sleep(2)
    return await home.until_entities(are_settled)


def _journal_rows(state):
    """They are read from a copy, since SQLite would fold its log into the file."""
    copy = shutil.copytree(state, state.with_name("copy"), ignore=shutil.ignore_patterns("*.sock"))
    with contextlib.closing(sqlite3.connect(copy / "state.sqlite")) as database:
        return database.execute("SELECT count(*) FROM journal").fetchone()[0]
