"""Silence in the running daemon: its own pauses and backlogs, and who is told what."""

import asyncio
import contextlib
import json
import signal
import socket
import subprocess
import sys

import pytest

from support.processes import HOST, NO_STATE, free_port, of_type, until

FIELDS = "battery co2 humidity lux pressure temperature".split()


@pytest.fixture
def impatient(tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nsilence = "1.5s"\n')
    return "--config", tmp_path / "s.toml"


def silences(running):
    lines = [json.loads(line) for line in running.lines if '"silence"' in line]
    return [(alert["stream"], alert["state"]) for alert in of_type(lines, "alert")]


@contextlib.asynccontextmanager
async def repeating(send):
    async def repeat():
        while True:
            await send()
            await asyncio.sleep(0.1)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()


async def test_a_stopped_daemon_raises_no_silence_and_still_tells_a_real_one(
    broker, daemon, impatient
):
    tcp, udp = free_port(), free_port(socket.SOCK_DGRAM)
    sources = "-", f"{broker.url}/mqtt?qos=0", f"tcp://{HOST}:{tcp}", f"udp://{HOST}:{udp}"
    running = await daemon(*sources, "--to", "-", *impatient, stdin=subprocess.PIPE)
    with (
        socket.create_connection((HOST, tcp)) as stream,
        socket.socket(type=socket.SOCK_DGRAM) as gram,
    ):

        async def send():
            await running.send('{"stdin": 1}\n')
            stream.sendall(b'{"tcp": 1}\n')
            gram.sendto(b'{"udp": 1}\n', (HOST, udp))
            await broker.publish("mqtt", b"1")

        await running.send('{"dead": 1}\n')
        await send()
        await running.until_readings(5)
        running.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(2.5)  # Nothing is sent, as if all had been lost.
        running.process.send_signal(signal.SIGCONT)
        await asyncio.sleep(0.3)
        async with repeating(send):
            await until(lambda: silences(running))
    assert silences(running) == [("dead", "firing")]


# Its loop is held up for 2.5 s, as in a frozen container, which gets no SIGCONT.
FREEZING = """
import runpy, signal, time
signal.signal(signal.SIGUSR1, lambda *_: time.sleep(2.5))
runpy.run_module("streamkf", run_name="__main__")
"""


async def test_a_frozen_daemon_takes_in_what_waited_and_excuses_what_overflowed(
    daemon, impatient, monkeypatch
):
    monkeypatch.setattr("support.processes.STREAMKF", [sys.executable, "-c", FREEZING])
    udp = free_port(socket.SOCK_DGRAM)
    sources = "-", f"udp://{HOST}:{udp}"
    running = await daemon(*sources, *impatient, *NO_STATE, stdin=subprocess.PIPE)
    with socket.socket(type=socket.SOCK_DGRAM) as gram:
        await running.send('{"waits": 1, "dead": 1}\n')
        gram.sendto(b'{"lost": 1}', (HOST, udp))
        await running.until_readings(3)
        running.process.send_signal(signal.SIGUSR1)
        await running.until_idle()  # In the handler's sleep.
        await running.send('{"waits": 1}\n')
        for _ in range(150):
            gram.sendto(b'{"chatty": 1}', (HOST, udp))
        await until(lambda: silences(running))
    assert silences(running) == [("dead", "firing")]


async def test_a_stream_behind_a_senders_backlog_is_not_silent(daemon, impatient):
    flags = "-", "--to", "-?only=alerts", *impatient, *NO_STATE
    running = await daemon(*flags, stdin=subprocess.PIPE)
    await running.send('{"patient": 1, "dead": 1}\n')
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(3):
            while True:
                await running.send('{"chatty": 1}\n' * 20_000)
    assert silences(running) == []
    await running.send('{"patient": 1}\n')
    await until(lambda: silences(running))
    assert silences(running) == [("dead", "firing")]


async def test_a_dead_device_is_one_notice_for_people_even_over_a_crash(daemon, receiver, tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nsilence = "1s"\n')
    url, taken, answers = receiver
    sinks = [f"--to={url}/{name}?format={name}" for name in ("ntfy", "slack", "json")]
    flags = "-", *sinks, "--config", tmp_path / "s.toml"
    report = json.dumps({"hall": dict.fromkeys(FIELDS, 1)}) + "\n"

    def bodies(name):
        return [body for path, _, body in taken if path == f"/{name}"]

    async def on_page():
        alerts = json.loads((await running.get("/page/now"))[1])["alerts"]
        return [(alert["stream"], alert["state"]) for alert in alerts]

    answers += [503] * 1000
    running = await daemon(*flags, stdin=subprocess.PIPE)
    await running.send(report)
    await until(lambda: len(taken) >= 3)
    assert await running.metric("stale") == 6
    await running.stop(signal.SIGKILL)
    del answers[:], taken[:]

    running = await daemon(*flags, stdin=subprocess.PIPE)
    await until(lambda: len(taken) >= 8)
    assert await on_page() == [("hall", "firing")]
    async with repeating(lambda: running.send(report)):
        await until(lambda: len(taken) >= 16)
        assert await on_page() == [("hall", "resolved")]
        assert await running.metric("stale") == 0
    fired, ended = bodies("ntfy")
    assert fired.startswith("hall has sent no value for ")
    assert fired.endswith(f"in 6 streams: {', '.join(FIELDS)}")
    assert ended.startswith("hall is back after ")
    assert len(bodies("slack")) == 2
    assert sorted(json.loads(body)["stream"] for body in bodies("json")) == sorted(
        [f"hall/{name}" for name in FIELDS] * 2
    )
