"""forward, worker and move on a real broker, with nothing killed."""

import asyncio
import json
import signal
from subprocess import PIPE

import pytest
import yaml

from support import plant
from support.kafka import as_lines, distinct, unbroken
from support.processes import HOST, free_port, of_type, streamkf, until
from support.skips import ROOT

CHANGELOG = "changelog__streamkf-readings--readings--default"


async def run(*arguments, input=""):
    return await asyncio.to_thread(streamkf, *arguments, input=input.encode())


async def forward(topic, text, *flags):
    result = await run("forward", "-", "--to", topic, "--http", "none", *flags, input=text)
    assert result.returncode == 0, result.stderr


async def test_keyed_json_with_junk_thinning_silence_and_small_commits(kafka, daemon, tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "door"\nsilence = "1s"\n')
    sinks = "--to", f"{kafka.url}/estimates", "--to", f"{kafka.url}/thin?every=1h&partitions=1"
    topic = f"{kafka.url}/readings?partitions=1"
    worker = await daemon(topic, *sinks, "--config", tmp_path / "s.toml", command="worker")
    readings = [plant.Reading(f"s{i % 20}", i % 7 + 0.5, plant.T + i) for i in range(200)]
    pairs = [(r.stream, json.dumps({"value": r.value, "time": r.time})) for r in readings]
    junk = [("s0", b"\xc1SKF\x01\xff\xff"), ("s0", None), (b"\xff", b"\xff\xfe{")]
    kafka.produce("readings", junk + pairs)
    await until(lambda: len(kafka.records()) >= 200 and len(kafka.records("thin")) >= 20)
    assert distinct(kafka.records()) == distinct(unbroken(readings))
    assert len(kafka.records("thin")) == 20
    assert await worker.metric("readings_total") == 200
    assert await worker.metric("rejected_total") == 2

    def saved(name):
        return sum(m.key().endswith(b"s" + name.encode()) for m in kafka.messages(CHANGELOG))

    await until(lambda: all(saved(f"s{n}") for n in range(20)))
    for name in "first", "second":  # The second's commit follows one that has all of the above.
        kafka.produce("readings", [(name, "1")])
        await until(lambda name=name: saved(name))
    before = saved("s1"), saved("s2")
    kafka.produce("readings", [("s1", "3"), ("door", "1")])
    await until(lambda: of_type(kafka.records(), "alert"))
    await until(lambda: saved("door"))
    kafka.produce("readings", [("door", "1")])
    await until(lambda: len(of_type(kafka.records(), "alert")) >= 2)
    fired, resolved = of_type(kafka.records(), "alert")[:2]
    assert (fired["stream"], fired["kind"], fired["state"]) == ("door", "silence", "firing")
    assert (resolved["id"], resolved["state"]) == (fired["id"], "resolved")
    assert await worker.stop() == 0
    assert (saved("s1"), saved("s2")) == (before[0] + 1, before[1])


async def test_a_daemon_moves_into_the_cluster_and_goes_on(kafka, daemon, tmp_path):
    (tmp_path / "s.toml").write_text(plant.SETTINGS.replace('reorder = "3m"', ""))
    config, state = ("--config", tmp_path / "s.toml"), ("--state", tmp_path / "daemon")
    topic, readings = f"{kafka.url}/readings", plant.readings(200)
    first, rest = as_lines(readings[:500]), as_lines(readings[500:])
    await run("run", "-", *config, *state, "--http", "none", input=first)

    wrong = await run("move", "--to", topic, *state)
    assert (wrong.returncode, b"Give the --config" in wrong.stderr) == (2, True)
    moved = await run("move", "--to", topic, *config, *state)
    assert moved.stdout.decode() == f"Moved 11 streams to {topic}.\n", moved.stderr
    await forward(topic, rest, *config)
    worker = await daemon(topic, *config, command="worker")

    expected = distinct(unbroken(readings, *config)) - distinct(unbroken(readings[:500], *config))
    await until(lambda: distinct(kafka.records()) >= expected)
    assert distinct(kafka.records()) == expected
    # A second move brings older state, and changes nothing.
    streams = await worker.streams()
    await run("move", "--to", topic, *config, *state)
    await forward(topic, "".join(f'{{"stream": "end{n}", "value": 1}}\n' for n in range(50)))
    await worker.until_metric("streams", len(streams) + 50)
    assert streams.items() <= (await worker.streams()).items()


async def test_both_wait_for_a_broker_that_stalls(kafka, daemon):
    topic, readings = f"{kafka.url}/readings?partitions=2", plant.readings(60)
    worker, forwarder = await asyncio.gather(
        daemon(topic, command="worker"), daemon("-", "--to", topic, command="forward", stdin=PIPE)
    )
    await forwarder.send(as_lines(readings[:200]))
    await worker.until_metric("readings_total", 100)
    kafka.process.send_signal(signal.SIGSTOP)
    await forwarder.send(as_lines(readings[200:]))
    await worker.until_status("/readyz", 503)
    await until(lambda: "Trying again" in forwarder.log)
    assert await forwarder.metric("sink_up") == 0
    kafka.process.send_signal(signal.SIGCONT)
    expected = distinct(unbroken(readings))
    await until(lambda: distinct(kafka.records()) >= expected)
    assert distinct(kafka.records()) == expected


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("worker mqtt://HERE/readings", "Write kafka://host:9092/NAME"),
        ("worker kafka://HERE/estimates", "both read and written"),
        ("forward - --to kafka://HERE/r?no.such=1", "Mend that option"),
        ("move --to kafka://HERE/r", "There is no state"),
    ],
)
def test_mistakes_are_named(arguments, words):
    arguments = arguments.replace("HERE", f"{HOST}:{free_port()}").split()
    result = streamkf(*arguments, *(["--http", "none"] if arguments[0] != "move" else []))
    assert (result.returncode, result.stderr.count(b"\n")) == (2, 1), result.stderr
    assert words in result.stderr.decode()


async def test_the_compose_files_commands_carry_a_reading_through(kafka, broker, daemon):
    text = (ROOT / "deploy/compose.kafka.yaml").read_text()
    text = text.replace("kafka://kafka:9092", kafka.url).replace(
        "mqtt://mosquitto:1883", broker.url
    )
    services = yaml.safe_load(text.replace("=/etc/streamkf", f"={ROOT}/deploy"))["services"]
    commands = [services[name]["command"] for name in ("forwarder", "worker")]
    await asyncio.gather(*(daemon(*words[1:-1], command=words[0]) for words in commands))
    await broker.publish("hall", [21.5], "-q", "1")
    await until(kafka.records)
    assert [(r["stream"], r["mean"]) for r in kafka.records()] == [("hall", 21.5)]
