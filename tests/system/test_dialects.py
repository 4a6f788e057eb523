"""Many makes at once, `streamkf explain`, and a user's own adapters."""

import asyncio
import base64
import json
import os
import signal
import socket
import tomllib

import aiomqtt
import pytest

from support import sparkplug
from support.processes import HOST, STREAMKF, Process, free_port, of_type, streamkf, until
from support.skips import ROOT, shared


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM], ids=["tcp", "udp"])
async def test_every_sample_is_read_as_it_is_model_labelled(broker, daemon, kind):
    cases = map(json.loads, shared("payloads/dialects.jsonl").read_text().splitlines())
    scheme, port = "tcp" if kind == socket.SOCK_STREAM else "udp", free_port(kind)
    running = await daemon(f"{broker.url}/#", f"{scheme}://{HOST}:{port}", "--to", "-")
    with socket.socket(type=kind) as sender:
        sender.connect((HOST, port))
        async with aiomqtt.Client(HOST, broker.port) as client:
            for number, case in enumerate(cases, start=1):
                text, start = case.get("payload"), len(running.lines)
                payload = text.encode() if text else base64.b64decode(case["payload_base64"])
                for topic, sent in (case["topic"], payload), ("mark", b'{"mark": 1}'):
                    if case["topic"]:
                        await client.publish(topic, sent, qos=1)
                    else:
                        sender.send(sent + b"\n")
                await until(lambda n=number: running.out.count(b'mark","time"') == n)
                *found, _ = of_type(running.records[start:], "estimate")
                found = [record for record in found if record["value"] is not None]
                values = [record["value"] for record in found]
                assert [v for v in values if v not in case["may_also"]] == case["values"], case
                assert len({record["stream"] for record in found}) == len(found), case
                for record in found:
                    assert record["time"] == case["time"] or (
                        case["time"] is None and record["time"] > 1761000000
                    )
    assert (number, await running.metric("rejected_total"), "Skipped" in running.log) == (
        53,
        0,
        False,
    )


async def test_aliases_gauges_and_units_outlast_a_crash(broker, daemon):
    await broker.publish("homie/a/b/c/$unit", b"W", "-r", "-q", "1")
    first = await daemon(f"{broker.url}/#", "--to", "-")
    born = sparkplug.metric("flow", alias=4, datatype=3, int_value=1)
    await broker.publish("spBv1.0/g/NBIRTH/n", sparkplug.payload(born), "-q", "1")
    await broker.publish("statsd", b"a:10|g", "-q", "1")
    await first.until_readings(2)
    await first.stop(signal.SIGKILL)
    data = sparkplug.payload(sparkplug.metric(alias=4, int_value=2**32 - 2))
    for topic, payload in ("spBv1.0/g/NDATA/n", data), ("statsd", b"a:+1|g"), ("homie/a/b/c", b"5"):
        await broker.publish(topic, payload, "-q", "1")
    second = await daemon(f"{broker.url}/#", "--to", "-")
    await until(lambda: len(second.lines) == 3)
    assert [(r["value"], r.get("unit")) for r in second.records] == [
        (-2, None),
        (11, None),
        (5, "W"),
    ]


async def test_explain_shows_streams_and_reasons_and_leaves_no_trace(broker, daemon, tmp_path):
    source = f"{broker.url}/#?client_id=pi"
    running = await daemon(source, "--to", "-", "--state", tmp_path / "state")
    await broker.publish("old", b"1", "-r", "-q", "1")
    out = await broker.subscribe("streamkf/#")
    explaining = await Process().start(*STREAMKF, "explain", source, "--for", "1m")
    await until(lambda: "Subscribed" in explaining.log)
    for topic, payload in [
        ("lamp/set", b"5"),
        ("lamp/state", b"ON"),
        ("door", b"{oops"),
        ("hall", b'{"t": "21.5 K", "seq": 1, "on": true, "ts": 1766300000}'),
    ]:
        await broker.publish(topic, payload, "-q", "1")
    await running.until_readings(2)
    await asyncio.sleep(0.3)
    await explaining.until_idle()
    assert await explaining.stop(signal.SIGINT) == 0
    lines = [" ".join(line.split()) for line in explaining.lines]
    assert set(lines) >= {
        "3 streams:",
        "hall/t 1 21.5 K 2025-12-21 06:53:20 UTC json",
        "old 1 1 retained number",
        "hall/on true or false 1",
        "hall/seq a sequence number or an uptime 1",
        "lamp/set a command 1",
        "lamp/state no number 1",
        "bad_json, 1 time:",
    }
    assert (out.messages, (tmp_path / "home").exists(), "lost" in running.log) == ([], False, False)


def test_explain_says_so_if_it_reaches_no_source():
    result = streamkf("explain", f"mqtt://{HOST}:{free_port()}/#", "--for", "200ms")
    assert (result.returncode, b"Can't reach the broker" in result.stderr) == (2, True)


def test_a_long_table_feeds_a_derived_stream_in_the_order_of_time(tmp_path):
    (tmp_path / "s.toml").write_text('[[derived]]\nname = "both"\nfuse = ["a", "bb"]\n')
    rows = [
        f"{name},{i % 3},{1766300000 + 60 * i}\n" for name in ("a", "bb", "BB.") for i in range(9)
    ]
    (tmp_path / "in.csv").write_text("".join(["entity_id,state,last_changed\n", *rows]))
    result = streamkf("filter", tmp_path / "in.csv", "--config", tmp_path / "s.toml")
    assert (result.stdout.count(b"both,"), result.stdout.count(b",late")) == (17, 0)
    assert b"'bb' and 'BB.' are two streams" in result.stderr


def test_a_users_package_adds_a_source_a_sink_and_a_format(tmp_path):
    plugin = ROOT / "examples/plugin"
    groups = tomllib.loads((plugin / "pyproject.toml").read_text())["project"]["entry-points"]
    (installed := tmp_path / "streamkf_example-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: streamkf_example\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(
        "".join(f"[{group}]\n{n} = {v}\n" for group in groups for n, v in groups[group].items())
    )
    (tmp_path / "in").write_text('ST,GS,+0012.50kg\nOL,GS,+9999.99kg\n{"other": 3}\n')
    env = os.environ | {"PYTHONPATH": f"{plugin}:{tmp_path}", "PYTHONDONTWRITEBYTECODE": "1"}
    flags = f"replay://{tmp_path}/in", "--to", f"logfile://{tmp_path}/out", "--http", "none"
    result = streamkf("run", *flags, env=env)
    assert (result.returncode, b"(overload)" in result.stderr) == (0, True)
    assert (tmp_path / "out").read_text() == "scale 12.50 kg\nother 3.00 \n"
