"""HTTP receivers that refuse a record: the real InfluxDB, and a webhook of the test's own."""

import json
import re
import subprocess
import time

import pytest
from aiohttp import web

from streamkf.plugins import Alert
from streamkf_adapters.sinks.notes import note_of, summary_of
from support.databases import answering, influxdb
from support.history import NOW, lines
from support.processes import NO_STATE, until


@pytest.fixture
def limit(tmp_path):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nmax = 10\n')
    return "--config", tmp_path / "s.toml"


async def times_in(server):
    _, text = await server.ask("/query", db="home", epoch="ms", q='SELECT "value" FROM streamkf')
    (result,) = json.loads(text)["results"]
    return [row[0] / 1000 for series in result.get("series", ()) for row in series["values"]]


async def test_influxdb_gets_the_right_times_whatever_the_precision_in_the_url(daemon, tmp_path):
    times = [NOW + step / 4 for step in range(20)]
    async with influxdb(tmp_path) as server:
        sink = f"http://{server.place}/write?db=home&precision=s&format=influx"
        running = await daemon("-", "--to", sink, stdin=subprocess.PIPE)
        await running.send(lines("a", range(20), times))
        await until(lambda: "database not found" in running.log)
        await server.ask("/query", b"", q="CREATE DATABASE home")
        running.process.stdin.close()
        assert (await running.wait(), await times_in(server)) == (0, times)


@pytest.mark.parametrize("settings", ["", "max-body-size = 20000"], ids=["whole", "halved"])
async def test_each_estimate_that_influxdb_refuses_is_counted_with_its_reason(
    daemon, tmp_path, settings
):
    old, recent = ([start + step for step in range(900)] for start in (NOW - 1e6, NOW - 1000))
    async with influxdb(tmp_path, settings) as server:
        await server.ask("/query", b"", q="CREATE DATABASE home WITH DURATION 1d")
        sink = f"http://{server.place}/write?db=home&format=influx&only=estimates"
        running = await daemon("-", "--to", sink, *NO_STATE, stdin=subprocess.PIPE)
        await running.send(lines("old", [1] * 900, old) + lines("recent", [1] * 900, recent))

        async def has_all():
            return await times_in(server) == recent and not await running.metric("outbox_records")

        await until(has_all)
        assert await running.metric("dropped_total") == 900
    assert "points beyond retention policy" in running.log


@pytest.mark.parametrize("status", [400, 403, 500])
async def test_an_alert_that_a_webhook_always_fails_on_holds_up_no_other(daemon, limit, status):
    taken = []

    async def take(request):
        if (name := (await request.json())["stream"]) == "poison":
            return web.Response(status=status, text=f"Cannot POST {request.path_qs}: it is poison")
        taken.append(name)
        return web.Response()

    async with answering(take) as place:
        running = await daemon(
            "-", "--to", f"http://{place}/s3cret?key=s3too", *limit, stdin=subprocess.PIPE
        )
        names = [f"n{number}" for number in range(8)]
        await running.send(json.dumps(dict.fromkeys(["poison", *names], 11)) + "\n")
        await running.until_metric("dropped_total", 1)
        await until(lambda: taken == names)
        assert (await running.metric("outbox_records"), await running.metric("sink_up")) == (0, 1)
    assert re.search(f"of 'poison' was set aside. It answered {status}.* it is poison", running.log)
    assert "s3" not in running.log


@pytest.mark.parametrize("is_alone", [True, False], ids=["alone", "among others"])
async def test_a_line_that_a_database_always_fails_on_holds_up_no_other(daemon, is_alone):
    taken, failures = set(), []

    async def take(request):
        if "poison" in (text := await request.text()):
            failures.append(text)
            return web.Response(status=500)
        taken.update(text.splitlines())
        return web.Response(status=204)

    async with answering(take) as place:
        running = await daemon(
            "-", "--to", f"http://{place}/?format=influx", *NO_STATE, stdin=subprocess.PIPE
        )
        if is_alone:
            await running.send(lines("poison", [1]))
            await until(lambda: len(failures) > 4)
        await running.send(lines("good", [1] * 50) + lines("poison", [1]) * (not is_alone))
        await running.until_metric("dropped_total", 1)
        await until(lambda: len(taken) == 50)


async def test_an_alert_that_alertmanager_fails_on_holds_up_no_other_and_is_kept(daemon, limit):
    taken, failures, is_mended = set(), [], []

    async def take(request):
        names = {alert["labels"]["stream"] for alert in await request.json()}
        if "poison" in names and not is_mended:
            failures.append(names)
            return web.Response(status=500)
        taken.update(names)
        return web.Response()

    async with answering(take) as place:
        sink = f"alertmanager://{place}?resend=500ms"
        running = await daemon("-", "--to", sink, *limit, stdin=subprocess.PIPE)
        await running.send('{"poison": 11}\n')
        await until(lambda: failures)
        await running.send(json.dumps(dict.fromkeys("abcdefgh", 11)) + "\n")
        await until(lambda: taken == set("abcdefgh"))
        is_mended.append(True)
        await until(lambda: "poison" in taken)
        assert await running.metric("dropped_total") == 0
    assert "of 'poison' will be tried again. It answered 500." in running.log


async def test_a_webhook_that_refuses_everything_for_a_time_loses_nothing(daemon, limit):
    taken, is_mended = [], []

    async def take(request):
        alert = await request.json()
        taken.extend([(alert["stream"], alert["state"])] * len(is_mended))
        return web.Response(status=200 if is_mended else 401)

    async with answering(take) as place:
        running = await daemon("-", "--to", f"http://{place}/", *limit, stdin=subprocess.PIPE)
        await running.send('{"a": 11, "b": 11}\n' + '{"a": 1}\n' * 15)
        await until(lambda: running.log.count("will be tried again") == 2)
        is_mended.append(True)
        await until(lambda: len(taken) == 3)
    assert [each for each in taken if each[0] == "a"] == [("a", "firing"), ("a", "resolved")]
    assert await running.metric("dropped_total") == 0


async def test_an_alert_that_is_too_large_for_a_webhook_is_cut(daemon, limit):
    taken = []

    async def take(request):
        if len(body := await request.read()) > 700:
            return web.Response(status=413)
        taken.append(json.loads(body))
        return web.Response()

    async with answering(take) as place:
        running = await daemon("-", "--to", f"http://{place}/", *limit, stdin=subprocess.PIPE)
        await running.send(lines("long" * 200, [11]))
        await until(lambda: taken)
    assert (taken[0]["stream"][:8], taken[0]["value"]) == ("longlong", 11)


@pytest.mark.parametrize(
    ("age", "has_waited", "is_dated"), [(1, False, False), (1, True, True), (600, False, True)]
)
def test_a_late_alert_says_when_it_was_raised(age, has_waited, is_dated):
    alert = Alert("id", "a", time.time() - age, "shift", "firing", "a rose")
    assert (
        bool(re.fullmatch(r"a rose \(at \d{4}-.*:\d\d \S+\)", note_of(alert, has_waited).text))
        == is_dated
    )


def test_a_summary_has_each_incident_as_it_stands_and_the_gravest_first():
    alerts = [
        Alert(f"{n}", "a", NOW, "spike", "firing", f"spike {n} é", "info") for n in range(500)
    ]
    alerts.append(Alert("0", "a", NOW, "spike", "resolved", "over", "info"))
    alerts.append(Alert("grave", "b", NOW, "limit", "firing", "b is too warm", "critical"))
    title, text, rank = summary_of(alerts)
    first, *others, last = text.splitlines()
    assert (title, rank, len(text.encode()) < 4000) == (
        "501 alerts, 500 still firing",
        "critical",
        True,
    )
    assert (first.endswith("Limit: b is too warm"), f"And {500 - len(others)} more" in last) == (
        True,
        True,
    )
