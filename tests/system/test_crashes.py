"""The real daemon, killed and started again on a real Mosquitto."""

import asyncio
import json
import random
import signal
import subprocess

import aiomqtt
import numpy as np
import pytest

from support import plant
from support.processes import HOST, NO_STATE, json_lines, of_type, streamkf, until
from support.proxy import Proxy

KILLS = 20


def alerts(records):
    return {(a["id"], a["stream"], a["time"], a["kind"], a["state"]) for a in records}


async def test_twenty_kills_under_traffic_change_nothing(broker, daemon, tmp_path):
    # Snapshots are frequent, so that kills fall within them too. No reading waits in a window,
    # which is let go by the time that it has waited.
    settings = 'snapshot_every = "30ms"\n' + plant.SETTINGS.replace('reorder = "3m"', "")
    (tmp_path / "s.toml").write_text(settings)
    flags = "--config", tmp_path / "s.toml"
    readings = plant.readings(400)
    lines = [json.dumps({"stream": r.stream, "value": r.value, "time": r.time}) for r in readings]
    whole = streamkf(
        "run", "-", *flags, *NO_STATE, "--http", "none", input="\n".join(lines).encode()
    )
    unbroken = json_lines(whole.stdout)
    out = await broker.subscribe("streamkf/alert/#")
    rng, share = random.Random(0), len(readings) // KILLS

    async def publish(client, part):
        for reading in part:
            payload = json.dumps({"value": reading.value, "time": reading.time})
            await client.publish(reading.stream, payload, qos=1)
            await client.publish("same", "21.5", qos=1)

    async with aiomqtt.Client(HOST, broker.port) as client:
        for kill in range(KILLS):
            running = await daemon(f"{broker.url}/+", *flags)
            part = readings[kill * share :][:share]
            cut = rng.randrange(share)
            await publish(client, part[:cut])
            asyncio.get_running_loop().call_later(rng.random() / 100, running.process.kill)
            await publish(client, part[cut:])
            assert await running.wait() == -signal.SIGKILL
        running = await daemon(f"{broker.url}/+", *flags)
        await client.publish("end", "1", qos=1)

    async def has_ended():
        return "end" in await running.streams()

    await until(has_ended)
    streams = await running.streams()
    assert streams.pop("same")["readings"] == len(readings)
    del streams["end"]
    taken = [e for e in of_type(unbroken, "estimate") if e["status"] not in ("late", "duplicate")]
    assert {name: stream["estimate"] for name, stream in streams.items()} == {
        estimate["stream"]: estimate for estimate in taken
    }
    for name, stream in streams.items():
        assert stream["readings"] == sum(
            e["status"] != "missing" for e in taken if e["stream"] == name
        )
    expected = alerts(of_type(unbroken, "alert"))
    assert len(expected) > 30
    await until(lambda: alerts(out.records("alert")) >= expected)
    assert alerts(out.records("alert")) == expected


@pytest.mark.parametrize("version", ["3.1.1", "5"])
async def test_a_message_whose_acknowledgement_was_lost_is_counted_once(broker, daemon, version):
    async with Proxy(broker.port) as proxy:
        source = f"{proxy.url}/in?version={version}"
        running = await daemon(source, "--to", "-")
        proxy.swallow(downstream=False)
        await broker.publish("in", [7] * 10, "-q", "1")
        await running.until_readings(10)
        await running.stop(signal.SIGKILL)
        proxy.cut()
        await broker.publish("in", [7] * 5 + [8], "-q", "1")
        running = await daemon(source, "--to", "-")
        await until(lambda: running.lines and running.records[-1]["value"] == 8)
        assert (await running.streams())["in"]["readings"] == 16
        assert await running.metric("redelivered_total") == 10


async def test_an_alert_waits_on_disk_for_a_broker_that_is_down(broker, daemon, tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nmax = 10\n')
    flags = "-", "--to", broker.url, "--to", "-", "--config", tmp_path / "s.toml"
    await broker.stop()
    first = await daemon(*flags, stdin=subprocess.PIPE)
    await first.send("99\n")
    await until(lambda: len(first.lines) == 2)
    await first.stop(signal.SIGKILL)

    out = await (await broker.run()).subscribe("streamkf/alert/#")
    second = await daemon(*flags, stdin=subprocess.PIPE)
    await until(lambda: out.messages)
    assert await second.metric("alerts_firing", kind="limit") == 1
    await second.send("".join(f"{v}\n" for v in np.random.default_rng(0).normal(5, 0.1, 40)))
    await until(lambda: len(out.messages) == 2)
    fired, resolved = out.records("alert")
    assert fired == first.records[1]
    assert (resolved["id"], resolved["state"]) == (fired["id"], "resolved")
    assert await second.stop() == 0
    third = await daemon(*flags, stdin=subprocess.PIPE)
    assert await third.stop() == 0
    assert (third.lines, len(out.messages)) == ([], 2)


async def test_with_snapshots_only_a_crash_loses_what_came_since_the_last(daemon, tmp_path):
    (tmp_path / "s.toml").write_text("journal = false\n")
    flags, counts = ("-", "--config", tmp_path / "s.toml"), []
    for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGTERM):
        running = await daemon(*flags, stdin=subprocess.PIPE)
        await running.streams()
        files = {f: f.stat().st_size for f in (tmp_path / "home/streamkf").iterdir()}
        await running.send("1\n2\n3\n")
        await until(lambda running=running: len(running.lines) == 3)
        counts.append((await running.streams())["value"]["readings"])
        assert files == {file: file.stat().st_size for file in files}
        await running.stop(number)
    assert counts == [3, 6, 6]
