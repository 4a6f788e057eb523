"""Real workers and forwarders on a real broker, killed while readings flow."""

import asyncio
import json
import random
import shutil
import signal
from subprocess import PIPE

import aiomqtt
import pytest

from support import plant
from support.kafka import as_lines, distinct, unbroken
from support.processes import HOST, of_type, until


@pytest.fixture
def config(tmp_path):
    # A window of readings is let go by the time that it has waited, which no two runs share.
    (path := tmp_path / "s.toml").write_text(plant.SETTINGS.replace('reorder = "3m"', ""))
    return "--config", path


async def test_a_killed_worker_and_a_new_one_change_nothing(kafka, daemon, config, tmp_path):
    topic, readings = f"{kafka.url}/readings", plant.readings(400)
    parts = [readings[start : start + 800] for start in range(0, 3200, 800)]

    def start(name):
        return daemon(topic, *config, "--state", tmp_path / name, command="worker")

    async def send_and_see(count, part):
        """Until the cluster has said all that one process says of the first parts."""
        await forwarder.send(as_lines(part))
        sent = [reading for part in parts[:count] for reading in part]
        expected = distinct(await asyncio.to_thread(unbroken, sent, *config))
        await until(lambda: distinct(kafka.records()) >= expected)
        return expected

    async def share_the_streams(*workers):
        counts = [await worker.metric("streams") for worker in workers]
        return all(counts) and sum(counts) == len({r["stream"] for r in kafka.records()})

    doomed, survivor = await asyncio.gather(start("a"), start("b"))
    forwarder = await daemon("-", "--to", topic, *config, command="forward", stdin=PIPE)
    await send_and_see(1, parts[0])
    await until(lambda: share_the_streams(doomed, survivor))

    before = await doomed.metric("readings_total")
    await forwarder.send(as_lines(parts[1]))
    await doomed.until_metric("readings_total", before + 1)
    await doomed.stop(signal.SIGKILL)
    shutil.rmtree(tmp_path / "a")
    await send_and_see(3, parts[2])

    newcomer = await start("c")
    await until(lambda: share_the_streams(newcomer, survivor))
    expected = await send_and_see(4, parts[3])
    assert await newcomer.metric("readings_total")
    assert await asyncio.gather(survivor.stop(), newcomer.stop()) == [0, 0]
    records = kafka.records()
    assert distinct(records) == expected
    assert len(distinct(of_type(records, "alert"))) > 30
    assert all(
        m.key().decode() == r["stream"]
        for m, r in zip(kafka.messages("estimates"), records, strict=True)
    )


async def test_killed_forwarders_change_nothing(kafka, broker, daemon, config):
    topic, readings, kills = f"{kafka.url}/readings", plant.readings(200), 4
    worker = await daemon(topic, *config, command="worker")
    rng, share = random.Random(0), len(readings) // kills + 1

    def start():
        return daemon(f"{broker.url}/+", "--to", topic, *config, command="forward")

    async def publish(client, part):
        for reading in part:
            payload = json.dumps({"value": reading.value, "time": reading.time})
            await client.publish(reading.stream, payload, qos=1)
            await client.publish("unstamped", "21.5", qos=1)

    async with aiomqtt.Client(HOST, broker.port) as client:
        for kill in range(kills):
            forwarder, part = await start(), readings[kill * share :][:share]
            cut = rng.randrange(share // 2)
            await publish(client, part[:cut])
            asyncio.get_running_loop().call_later(rng.random() / 100, forwarder.process.kill)
            await publish(client, part[cut:])
            assert await forwarder.wait() == -signal.SIGKILL
        await start()
        await client.publish("unstamped", "21.6", qos=1)

    def stamped():
        return distinct(r for r in kafka.records() if r["stream"] != "unstamped")

    expected = distinct(unbroken(readings, *config))
    await until(lambda: any(r.get("value") == 21.6 for r in kafka.records()))
    await until(lambda: stamped() >= expected)
    assert stamped() == expected
    assert (await worker.streams())["unstamped"]["readings"] == len(readings) + 1
