"""Answers to a running daemon, by command and over HTTP: who may give them, and a crash after."""

import json
import signal
import subprocess

import aiohttp
import numpy as np
import pytest

from support.history import DAY, NOW, command, lines, room
from support.processes import HOST, NO_STATE, of_type, until
from support.proxy import Proxy

LIMIT = '[[stream]]\nmatch = "#"\nmax = 0\n'


async def incidents(running, query=""):
    return json.loads((await running.get(f"/api/incidents{query}"))[1])["incidents"]


class Room:
    """A sensor that is read every ten minutes, from 40 days ago."""

    def __init__(self):
        self.count = 0

    async def send(self, running, count, offset=0):
        times = NOW - 40 * DAY + 600 * np.arange(self.count, self.count + count)
        self.count += count
        await running.send(lines("room", room(times, self.count) + offset, times))
        await running.until_readings(self.count)


@pytest.mark.parametrize("journal", ["true", "false"])
@pytest.mark.parametrize(("answer", "alerts"), [("normal", 1), ("fault", 6)])
async def test_an_answer_outlasts_a_crash(daemon, tmp_path, answer, alerts, journal):
    (tmp_path / "s.toml").write_text(f"journal = {journal}")
    flags, sensor = ("-", "--to=-?only=alerts", "--config", tmp_path / "s.toml"), Room()
    running = await daemon(*flags, stdin=subprocess.PIPE)
    await sensor.send(running, 1500)
    await sensor.send(running, 8, offset=20)
    assert "room rose from" in await command(answer, "room")
    await running.stop(signal.SIGKILL)

    running = await daemon(*flags, stdin=subprocess.PIPE)
    (first,) = await incidents(running)
    assert (first["answer"], first["state"] == "firing") == (answer, answer == "fault")
    for _ in range(5):
        await sensor.send(running, 432)
        await sensor.send(running, 8, offset=20)
    assert len(await incidents(running)) == alerts


async def test_past_incidents_and_charts_outlast_a_stop_and_a_crash_and_can_be_answered(daemon):
    async def chart(view):
        page = json.loads((await running.get(f"/page/now?stream=room&view={view}"))[1])
        return page["detail"]["chart"]["points"]

    running, sensor = await daemon("-", "--to=-?only=alerts", stdin=subprocess.PIPE), Room()
    for signal_number in signal.SIGTERM, signal.SIGKILL:
        await sensor.send(running, 2400)
        await sensor.send(running, 1, offset=-60)
        await sensor.send(running, 100)
        before = await incidents(running), [await chart(view) for view in ("recent", "month")]
        await running.stop(signal_number)
        running = await daemon("-", "--to=-?only=alerts", stdin=subprocess.PIPE)
        assert (
            await incidents(running),
            [await chart(view) for view in ("recent", "month")],
        ) == before
    (later, earlier), (_, month) = before
    assert month[-1][0] - month[0][0] > 30 * DAY
    assert (earlier["kind"], earlier["ending"]) == ("spike", "recovered")
    assert earlier["started"] == NOW - 40 * DAY + 600 * 2400 < earlier["ended"] < later["started"]
    assert await incidents(running, "?offset=1&stream=room") == [earlier]
    assert await incidents(running, "?stream=other") == []

    assert "nothing to acknowledge" in await command("ack", earlier["id"], fails=True)
    assert "No open alert" in await command("fault", "attic", fails=True)
    await command("fault", earlier["id"])
    assert [each["answer"] for each in await incidents(running)] == [None, "fault"]


async def test_reminders_go_on_after_a_crash_but_not_for_what_was_acknowledged(daemon, tmp_path):
    (tmp_path / "s.toml").write_text(f'remind = "500ms"\n{LIMIT}')
    flags = "-", "--to=-?only=alerts", "--config", tmp_path / "s.toml"
    running = await daemon(*flags, stdin=subprocess.PIPE)
    await running.send('{"boiler": {"a": 1, "b": 1}, "tank": 1}\n')
    await until(lambda: any(each["reminder"] for each in running.records))
    assert "Change its min or max" in await command("normal", "tank", fails=True)
    assert (await command("ack", "boiler/#")).count("Acknowledged: boiler/") == 2
    await running.stop(signal.SIGKILL)
    running = await daemon(*flags, stdin=subprocess.PIPE)
    await until(lambda: [each["stream"] for each in running.records].count("tank") >= 3)
    last = of_type(running.records, "alert")[-3:]
    assert ([each["stream"] for each in last], last[0]["reminder"] > 1) == (["tank"] * 3, True)


async def status(method, url, **options):
    async with aiohttp.request(method, url, **options) as response:
        return response.status


@pytest.fixture
async def alerting(daemon, tmp_path):
    """Starts a daemon with these settings and one open alert."""

    async def start(settings):
        (tmp_path / "s.toml").write_text(f"{settings}\n{LIMIT}")
        running = await daemon(
            "-", *NO_STATE, "--config", tmp_path / "s.toml", stdin=subprocess.PIPE
        )
        await running.send('{"a": 1}\n')
        await until(lambda: len(running.lines) == 2)
        return running, f"http://{HOST}:{running.port}"

    return start


ACK = {"alert": "a", "answer": "acknowledged"}


async def test_with_no_password_only_the_page_on_this_machine_may_write(alerting):
    running, url = await alerting("")
    local = json.loads((await running.get("/page/now"))[1])["local_url"]
    page = {"Origin": url}
    # A proxy that leaves no trace, and a stranger who sends the headers of the local page.
    async with Proxy(running.port) as proxy:
        for host in url, local:
            forged = page | {"Host": host.removeprefix("http://")}
            through = f"http://{HOST}:{proxy.port}/api/answers"
            assert await status("POST", through, json=ACK, headers=forged) == 403
    for headers in [
        {},
        {"Origin": "null"},
        {"Origin": f"http://evil.example:{running.port}"},
        {"Origin": f"http://{HOST}:8123"},
        page | {"Host": f"evil.example:{local.rpartition(':')[2]}"},
        page | {"X-Forwarded-For": "203.0.113.5"},
    ]:
        assert await status("POST", f"{local}/api/answers", json=ACK, headers=headers) == 403
    assert (await incidents(running))[0]["answer"] is None

    assert await status("POST", f"{local}/api/answers", data=json.dumps(ACK), headers=page) == 415
    for wrong in {"alert": "a"}, ACK | {"answer": "maybe"}, ACK | {"alert": "b"}, []:
        assert await status("POST", f"{local}/api/answers", json=wrong, headers=page) == 400
    assert await status("POST", f"{local}/api/answers", json=ACK, headers=page) == 200
    assert (await incidents(running))[0]["answer"] == "acknowledged"


async def test_the_password_allows_writes_from_anywhere_and_reading_stays_open(alerting):
    running, url = await alerting('http_password = "sésame"')
    write, bearer = f"{url}/api/answers", {"Authorization": "Bearer sésame"}
    assert await status("POST", write, json=ACK) == 401
    assert await status("POST", write, data=json.dumps(ACK), headers=bearer) == 415
    assert await status("POST", write, json=ACK, headers=bearer) == 200
    assert (
        await status("POST", f"{url}/api/mutes", json={"stream": "a", "for": "1h"}, headers=bearer)
        == 200
    )
    wrong = {"Authorization": "Bearer sesame"}
    assert [await status("POST", write, json=ACK, headers=wrong) for _ in range(11)] == [
        401
    ] * 10 + [429]
    for route in "/", "/metrics", "/api/streams", "/api/incidents", "/page/now":
        found, text = await running.get(route)
        assert (found, "sésame" in text + running.log) == (200, False)


async def test_the_password_can_guard_reading_from_the_next_reload(alerting, tmp_path):
    running, url = await alerting("")
    local = json.loads((await running.get("/page/now"))[1])["local_url"]
    (tmp_path / "s.toml").write_text('http_password_file = "secret"\nhttp_private = true')
    assert "Can't read http_password_file" in await running.reload()
    (tmp_path / "secret").write_text("sesame\n")
    await running.reload()
    login = {"Authorization": "Basic YW55b25lOnNlc2FtZQ=="}  # anyone:sesame
    for route in "/", "/metrics", "/api/streams", "/api/incidents", "/page/now", "/page/app.js":
        assert [await status("GET", url + route, headers=each) for each in ({}, login)] == [
            401,
            200,
        ]
        assert await status("GET", local + route, headers={"Origin": url}) == 403
    assert [await running.get(route) for route in ("/healthz", "/readyz")] == [(200, "")] * 2
