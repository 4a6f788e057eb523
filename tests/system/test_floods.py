"""Input past every limit, beside a stream that must not notice."""

import asyncio
import csv
import io
import json
import resource
import socket
import subprocess

import msgpack
import pytest

from support.processes import HOST, NO_STATE, free_port, json_lines, of_type, streamkf, until

T = 1766300000
GOOD = [json.dumps({"stream": "good", "value": i % 7, "time": T + i}).encode() for i in range(60)]
ABSURD = [1e308, -1e308, 5e-324, 1e99, 1, -1e99, 1e154, 10**400] * 8
MONSTERS = [
    b"[" * 100_000 + b"]" * 100_000,
    b'{"a":' * 100_000 + b"1" + b"}" * 100_000,
    b"\x81\xa1a" * 100_000 + b"\x01",
    b"\x81\xa1a\xdd\xff\xff\xff\xff",
    b"\xdf\xff\xff\xff\xff\xa1a",
    b"\x81\xa1a" + b"\xdd\x00\x0f\x00\x00" * 1000 + b"\x01" * 1_000_000,
    msgpack.packb({"a": [[{}] * 1000] * 1000}),
    b"[" + b"[[]]," * 200_000 + b"1]",
    json.dumps({"n" * 500_000: {"a": 1, "b": 2}}).encode(),
    *(json.dumps({"stream": "absurd", "value": value}).encode() for value in ABSURD),
    b'{"stream": "absurd", "value": 1, "time": 1e308}',
]


async def assert_unharmed(running, before, name):
    await until(lambda: running.out.count(f'"{name}"'.encode()) >= len(GOOD))
    alone = streamkf("filter", "-", "--format", "jsonl", input=b"\n".join(GOOD)).stdout
    got = [record | {"stream": "good"} for record in running.records if record["stream"] == name]
    assert got == json_lines(alone)
    assert running.peak_megabytes() - before < 50
    assert await running.metric("rejected_total", reason="too_large") >= 1
    assert await running.metric("rejected_total", reason="too_deep") >= 1
    assert await running.metric("rejected_total", reason="stream_failed") == 0
    assert running.log.count("\n") < 15
    assert len(running.log) < 5000


async def test_monsters_on_a_socket_cost_little_memory_and_harm_no_stream(daemon):
    running = await daemon(f"tcp://{HOST}:{(port := free_port())}")
    before = running.peak_megabytes()

    async def send(chunks):
        _, writer = await asyncio.open_connection(HOST, port)
        for chunk in chunks:
            writer.write(chunk)
            await writer.drain()
        writer.close()
        await writer.wait_closed()

    await send([*[b"7" * 10**6] * 300, b"\n", *(line + b"\n" for line in GOOD[:30])])
    await running.until_readings(30)
    await asyncio.gather(*(send([monster]) for monster in MONSTERS))
    await asyncio.gather(*(send([b"x" * 100_000] * 10) for _ in range(100)))
    await send(line + b"\n" for line in GOOD[30:])
    await assert_unharmed(running, before, "good")


async def test_monsters_from_a_broker_cost_little_memory_and_harm_no_stream(broker, daemon):
    running = await daemon(f"{broker.url}/#", "--to", "-")
    before = running.peak_megabytes()
    for monster in [b"7" * 100_000_000, *MONSTERS[:9]]:
        await broker.publish("bad", monster, "-q", "1")
    await broker.publish("bad", [monster.decode() for monster in MONSTERS[9:]], "-q", "1")
    await broker.publish("in", [line.decode() for line in GOOD], "-q", "1")
    await assert_unharmed(running, before, "in/good")


async def test_a_chatty_stream_loses_its_own_datagrams_and_not_a_quiet_ones(daemon, pipe):
    port = free_port(socket.SOCK_DGRAM)
    running = await daemon(f"udp://{HOST}:{port}", *NO_STATE, stdout=pipe.writer)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for round in range(5):
            before = await running.metric("rejected_total", reason="mailbox_full")
            while await running.metric("rejected_total", reason="mailbox_full") == before:
                lines = (b'{"s1":%d.5}\n' % i for i in range(4000))
                sender.sendto(b"".join(lines), (HOST, port))
            sender.sendto(b'{"s2":%d}' % round, (HOST, port))
    names = "readings_total", "mailbox_messages"
    estimates = await pipe.read_estimates(sum([await running.metric(name) for name in names]))
    assert [e["value"] for e in estimates if e["stream"] == "s2"] == [0, 1, 2, 3, 4]


async def test_connections_and_streams_past_their_limits_are_refused_and_counted(daemon, tmp_path):
    (tmp_path / "s.toml").write_text("max_streams = 3\n")
    running = await daemon(
        *(f"tcp://{HOST}:{(port := free_port())}", "--config", tmp_path / "s.toml"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100)),
    )
    clients = [socket.create_connection((HOST, port)) for _ in range(60)]
    await running.until_metric("rejected_total", 10, reason="too_many_connections")
    clients[0].sendall(b"".join(b'{"s%d": 1}\n' % (i % 10) for i in range(20)))
    await running.until_metric("rejected_total", 14, reason="too_many_streams")
    assert [stream["readings"] for stream in (await running.streams()).values()] == [2, 2, 2]
    assert running.log.count("Skipped") == 2
    for client in clients:
        client.close()


async def test_broken_and_idle_http_clients_neither_fill_the_log_nor_shut_others_out(daemon):
    running = await daemon("-", *NO_STATE, stdin=subprocess.PIPE)
    clients = [socket.create_connection((HOST, running.port)) for _ in range(300)]
    for client in clients[-20:]:
        client.sendall(b"\x16\x03\x01 no request\r\n\r\n")
    await running.until_metric("rejected_total", 1, reason="too_many_connections")
    assert running.log.count("\n") == 2
    for client in clients:
        client.close()


NAMES = ["=1+1", "@x", "a\rb", 'q"\nstreamkf: fake', "\x1b[2J", "nul\0", "'); DROP TABLE items;--"]


async def test_a_name_stays_text_in_the_state_folder_and_in_labels(daemon):
    lines = "".join(json.dumps({"stream": name, "value": 1}) + "\n" for name in NAMES)
    assert streamkf("run", "-", "--http", "none", input=lines.encode()).returncode == 0
    running = await daemon("-", stdin=subprocess.PIPE)
    assert list(await running.streams()) == NAMES
    assert await running.metric("estimate", stream=NAMES[3]) == pytest.approx(1)
    assert not of_type(running.records, "estimate")


def test_a_name_stays_text_in_csv_and_in_the_log(tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nmax = 0\n')
    lines = "".join(json.dumps({"stream": name, "value": 1}) + "\n" for name in NAMES)
    done = streamkf("filter", "-", "--config", tmp_path / "s.toml", input=lines.encode())
    rows = list(csv.DictReader(io.StringIO(done.stdout.decode(), newline="")))
    assert [row["stream"] for row in rows] == ["'=1+1", "'@x", *NAMES[2:]]
    assert len(done.stderr.splitlines()) == len(NAMES)
    assert b"\x1b" not in done.stderr
