"""The real daemon on a real Mosquitto."""

import json
import signal
import subprocess

import msgpack
import numpy as np
import pytest

from support.processes import HOST, NO_STATE, free_port, until
from support.skips import program


def noisy(level, count, seed=0):
    return np.random.default_rng(seed).normal(level, 0.1, count).round(3).tolist()


@pytest.mark.parametrize("qos", ["0", "1"])
async def test_a_step_is_followed_with_one_alert_and_every_reading_is_counted(broker, daemon, qos):
    out = await broker.subscribe("streamkf/#")
    running = await daemon(f"{broker.url}/#")
    values = noisy(20, 200) + noisy(23, 100, seed=1)
    await broker.publish("lab/probe", values, "-q", qos)
    await until(lambda: len(out.records("estimate")) == 300 and len(out.records("alert")) >= 2)

    estimates = out.records("estimate")
    assert [e["value"] for e in estimates] == values
    assert {topic for topic, _ in out.messages} == {
        "streamkf/status",
        "streamkf/estimate/lab/probe",
        "streamkf/alert/lab/probe",
    }
    means = np.array([e["mean"] for e in estimates])
    assert np.std(means[50:200] - 20) < 0.05
    assert np.abs(means[202:] - 23).max() < 0.3

    firing, resolved = out.records("alert")
    assert (firing["kind"], firing["state"], resolved["state"]) == ("shift", "firing", "resolved")
    assert (firing["id"], firing["time"]) == (resolved["id"], estimates[202]["time"])
    assert firing["message"].startswith("lab/probe rose from 20.0")

    # Its own output came back on #, and became no stream and no error.
    assert await running.metric("readings_total") == 300
    assert await running.metric("readings_total", status="outlier") == 2
    assert await running.metric("latency_seconds_count") == 300
    assert await running.metric("rejected_total") == 0
    assert await running.metric("alerts_total", kind="shift") == 1
    assert await running.metric("alerts_firing") == 0
    assert await running.metric("streams") == 1
    assert json.loads((await running.get("/api/streams"))[1]) == {
        "total": 1,
        "streams": [{"stream": "lab/probe", "readings": 300, "estimate": estimates[-1]}],
    }
    assert await running.stop() == 0
    await until(lambda: out.messages[-1] == ["streamkf/status", "offline"])


async def test_wildcards_choose_topics_and_payloads_name_streams(broker, daemon):
    await broker.publish("home/attic/state", b"1", "-r", "-q", "1")
    running = await daemon(f"{broker.url}/home/+/state?qos=0", "--to", "-")
    for topic, payload in [
        ("home/hall/other", b"5"),
        ("home/hall/state", b'{"air": {"co2": 412}, "ts": 1766300000}'),
        ("home/shed/state", msgpack.packb({"device_id": "a1", "rms": 0.5, "ts": 1766300001000})),
        ("home/well/state", b'{"value": 3.2, "time": 1766300002}'),
    ]:
        await broker.publish(topic, payload, "-q", "1")
    await until(lambda: len(running.lines) == 3)
    assert [(r["stream"], r["value"], r["time"]) for r in running.records] == [
        ("home/hall/state/air/co2", 412, 1766300000),
        ("home/shed/state/a1/rms", 0.5, 1766300001),
        ("home/well/state", 3.2, 1766300002),
    ]


async def test_unreadable_payloads_are_counted_and_logged_once_a_cause(broker, daemon):
    running = await daemon(f"{broker.url}/#")
    await broker.publish(
        "door", ["jammed", '{"a": 1', "1.5", "shut", "{]", "ajar", "1.6"], "-q", "1"
    )
    await running.until_metric("readings_total", 2)
    assert await running.metric("rejected_total", reason="unreadable") == 3
    assert await running.metric("rejected_total", reason="bad_json") == 2
    assert await running.stop() == 0
    assert running.log.count("(unreadable): 'jammed' on 'door'") == 1
    assert running.log.count("Skipped") == 2


async def test_a_name_that_no_topic_may_hold_is_still_published(broker, daemon):
    out = await broker.subscribe("clean/estimate/#")
    running = await daemon(f"{broker.url}/#", "--to", f"{broker.url}/clean")
    names = ["pm2.5+", "#1", "nul\0", "c1\x85", "non\uffff", "deep/" * 150, "/" * 400]
    await broker.publish("t", [json.dumps(dict.fromkeys(names, 1.0) | {"last": 1})])
    await until(lambda: len(out.records("estimate")) >= 7)
    assert {r["stream"] for r in out.records("estimate")} >= {f"t/{name}" for name in names[:6]}
    assert out.messages[0][0] == "clean/estimate/t/pm2.5_"
    assert "lost" not in running.log


async def test_it_waits_for_the_broker_and_comes_back_with_it(broker, daemon):
    await broker.stop()
    running = await daemon(f"{broker.url}/in/#", ready=False)
    assert (await running.get("/readyz"))[0] == 503
    for round in (1, 2):
        await broker.run()
        await running.until_status("/readyz", 200)
        out = await broker.subscribe("streamkf/estimate/#")
        await broker.publish("in/x", noisy(5, 30), "-q", "1")
        await until(lambda out=out: len(out.messages) == 30)
        assert out.records("estimate")[0]["status"] == ("warmup" if round == 1 else "ok")
        await out.stop()
        await broker.stop(signal.SIGKILL)
        await running.until_status("/readyz", 503)
        assert await running.metric("source_up") == 0
    assert await running.stop() == 0


async def test_records_wait_for_a_broker_that_is_down_and_hold_up_no_other_sink(broker, daemon):
    await broker.stop()
    sinks = "--to", broker.url, "--to", "-"
    running = await daemon("-", *sinks, stdin=subprocess.PIPE)
    running.process.stdin.write("".join(f"{v}\n" for v in noisy(5, 99) + noisy(9, 9)).encode())
    await until(lambda: len(running.lines) == 109)
    assert await running.metric("outbox_records", sink=broker.url) == 109

    running.process.send_signal(signal.SIGSTOP)
    out = await (await broker.run()).subscribe("streamkf/+/value")
    running.process.send_signal(signal.SIGCONT)
    running.process.stdin.close()
    assert await running.wait() == 0
    await until(lambda: len(out.messages) == 109)
    assert [json.loads(text) for _, text in out.messages] == running.records


async def test_the_broker_says_offline_for_a_killed_daemon(broker, daemon):
    out = await broker.subscribe("streamkf/status")
    running = await daemon(broker.url)
    await until(lambda: out.messages)
    await running.stop(signal.SIGKILL)
    await until(lambda: [text for _, text in out.messages] == ["online", "offline"])


async def test_a_login_is_used_and_never_shown(broker, daemon, tmp_path):
    passwords = tmp_path / "passwords"
    command = [program("mosquitto_passwd", "mosquitto"), "-b", "-c", passwords, "ann", "s3/cr@t"]
    subprocess.run(command, check=True)
    await broker.stop()
    await broker.run(f"password_file {passwords}")
    right = await daemon(f"mqtt://ann:s3%2Fcr%40t@{HOST}:{broker.port}/#")
    wrong = await daemon(f"mqtt://ann:s3guess@{HOST}:{broker.port}/#", *NO_STATE, ready=False)
    await until(lambda: "refused the login" in wrong.log)
    for running in (right, wrong):
        assert "s3" not in running.log + str(await running.get("/metrics"))
        assert await running.stop() == 0


async def test_each_source_has_its_own_default_sink(broker, daemon):
    out = await broker.subscribe("streamkf/estimate/#")
    running = await daemon(f"{broker.url}/in", "-", stdin=subprocess.PIPE)
    running.process.stdin.write(b"1\n")
    running.process.stdin.close()
    await until(lambda: running.lines)
    await broker.publish("in", [2])
    await until(lambda: out.messages)
    assert [r["value"] for r in running.records + out.records("estimate")] == [1, 2]


async def test_records_that_no_broker_took_are_an_error_at_the_end_of_input(daemon):
    running = await daemon("-", "--to", f"mqtt://{HOST}:{free_port()}", stdin=subprocess.PIPE)
    running.process.stdin.write(b"1\n2\n")
    running.process.stdin.close()
    assert await running.wait() == 1
    assert "2 records could not be sent" in running.log


async def test_qos_1_is_slowed_and_not_dropped_while_the_output_is_stuck(broker, daemon, pipe):
    running = await daemon(f"{broker.url}/#", "--to", "-", stdout=pipe.writer)
    # A stuck output takes up to about 10,500 records: a pipeful, a write, and a full queue.
    await broker.publish("small", range(15_000), "-q", "1")
    await broker.publish("large", [f"{i}{' ' * 500_000}" for i in range(120)], "-q", "1")
    await running.until_metric("mailbox_messages", 64)
    assert await running.metric("readings_total") < 11_000
    await pipe.read_estimates(15_120)
    assert await running.metric("rejected_total") == 0
