"""The source scrape://, with the real node exporter and Prometheus."""

import json
import math
import ssl
import subprocess
import time

import numpy as np
import pytest
from aiohttp import web

from streamkf.settings.address import successor
from streamkf_adapters.prometheus.exposition import read_page
from support.databases import Server, answering, node_exporter, prometheus
from support.history import DAY, NOW, command, counts_in, lines, room
from support.processes import HOST, NO_STATE, free_port, of_type, until
from support.skips import faketime

PAGE = """\
# HELP jobs A counter with no _total.
# TYPE jobs counter
jobs{queue="a/b",empty=""} 3
# TYPE sent_bytes_total counter
sent_bytes_total 7 1766300000000
# TYPE open_total gauge
open_total 2
# TYPE wait_seconds histogram
wait_seconds_bucket{le="+Inf"} 4
wait_seconds_sum 1.5
wait_seconds_count 4
# TYPE pause summary
pause{quantile="0.5"} NaN
untyped{b="2",a="1"} +Inf
"""


def test_a_pages_types_say_what_is_a_counter_and_its_buckets_are_skipped():
    found = {r.stream: (r.is_counter, r.unit, r.time) for r in read_page(PAGE.encode(), "h:1", 5)}
    assert found == {
        "h:1/jobs/queue=a/b": (True, "", 5),
        "h:1/sent_bytes_total": (True, "B", 1766300000),
        "h:1/open_total": (False, "", 5),
        "h:1/wait_seconds_sum": (True, "s", 5),
        "h:1/wait_seconds_count": (True, "", 5),
        "h:1/pause/quantile=0.5": (False, "", 5),
        "h:1/untyped/a=1/b=2": (False, "", 5),
    }
    assert math.isnan(read_page(PAGE.encode(), "", 0)[-1].value)


@pytest.mark.parametrize(
    "page",
    [
        "a 1\nb 2",
        "<html>\n<body>hello you</body>\n",
        "a{b 1\n",
        pytest.param(f"a {10**400}\n", id="a value beyond any float"),
        pytest.param(f"a 1 {10**400}\n", id="a time beyond any float"),
    ],
)
def test_a_page_that_is_cut_or_of_another_kind_is_refused_whole(page):
    with pytest.raises(ValueError, match=r"."):
        read_page(page.encode(), "", 0)


def test_one_exporter_never_takes_over_the_streams_of_another():
    assert successor("scrape://a:9100/metrics", ["scrape://b:9100/metrics"]) is None


async def test_the_node_exporter_is_scraped_and_while_it_is_down_no_stream_is_silent(
    daemon, tmp_path
):
    (tmp_path / "s.toml").write_text(
        '[[input]]\nleave = ["go_*/#"]\n'
        '[[stream]]\nmatch = "+/node_intr_total"\ncounter = false\n'
        '[[stream]]\nmatch = "#"\nsilence = "2s"\n'
    )
    exporter = Server()
    flags = f"scrape://{exporter.place}/metrics?every=200ms", "--config", tmp_path / "s.toml"
    idle = f"{exporter.place}/node_cpu_seconds_total/cpu=0/mode=idle"

    async def has_had(count):
        return (await running.streams()).get(idle, {}).get("readings", 0) >= count

    async with node_exporter(exporter):
        running = await daemon(*flags, "--to=-?only=alerts")
        await until(lambda: has_had(5))
    streams = await running.streams()
    assert (streams[idle]["estimate"]["unit"], streams[idle]["estimate"]["value"] < 5) == (
        "s/s",
        True,
    )
    interrupts = streams[f"{exporter.place}/node_intr_total"]
    assert (
        interrupts["readings"] == streams[idle]["readings"] + 1
    )  # A total needs no second scrape.
    assert [name for name in streams if "/go_" in name] == []
    await running.until_status("/readyz", 503)
    down = time.monotonic()
    await until(lambda: time.monotonic() - down > 3)
    assert ("Can't reach it" in running.log, running.records) == (True, [])
    await running.stop()

    async with node_exporter(exporter):  # It is still a counter.
        running = await daemon(*flags, "--to=-?only=alerts")
        await until(lambda: has_had(streams[idle]["readings"] + 2))
    assert (await running.streams())[idle]["estimate"]["unit"] == "s/s"


async def test_a_daemons_own_estimates_are_not_scraped(daemon):
    watched = await daemon("-", *NO_STATE, stdin=subprocess.PIPE)
    await watched.send(lines("a", [1]))
    await watched.until_readings(1)
    place = f"{HOST}:{watched.port}"
    running = await daemon(f"scrape://{place}/metrics", "--to", "-", *NO_STATE)
    await running.until_readings(1)
    names = await running.streams()
    assert (f"{place}/streamkf_streams" in names, "stream=a" in str(list(names))) == (True, False)


async def test_an_exporter_that_is_down_is_one_alert(daemon):
    exporter, faster_clock = Server(), faketime() | {"FAKETIME": "+0 x15"}
    async with node_exporter(exporter):
        running = await daemon(f"scrape://{exporter.place}", "--to=-?only=alerts", env=faster_clock)
        await running.until_readings(100)
    await until(lambda: running.records)
    async with node_exporter(exporter):
        await until(lambda: len(running.records) > 1)
        told = [(each["stream"], each["kind"], each["state"]) for each in running.records]
    assert told == [
        (f"scrape://{exporter.place}", "silence", state) for state in ("firing", "resolved")
    ]


async def test_a_wrong_answer_is_named_and_gives_no_readings(daemon):
    answers = [web.Response(status=404), web.Response(text=""), web.Response(text="a 1\nb 2")]

    async def answer(_):
        return answers.pop(0) if answers else web.Response(text="c 1\n")

    async with answering(answer) as place:
        running = await daemon(f"scrape://{place}/x")
        await running.until_readings(1)
    for words in "It answered 404", "has no metrics", "is not whole Prometheus text":
        assert words in running.log
    assert list(await running.streams()) == [f"{place}/c"]


async def test_scrapes_checks_the_certificate_and_sends_a_token(daemon, keys, monkeypatch):
    async def answer(request):
        return web.Response(text=f'login{{was="{request.headers["Authorization"]}"}} 1\n')

    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(keys / "broker.pem", keys / "broker.key")
    monkeypatch.setenv("TOKEN", "sesame")
    async with answering(answer, tls) as place:
        url = f"scrapes://{place}/metrics?password_env=TOKEN&instance=box"
        assert "can't be verified" in await command("explain", url, "--for", "500ms", fails=True)
        running = await daemon(f"{url}&cafile={keys}/ca.pem")
        await running.until_readings(1)
    assert list(await running.streams()) == ["box/login/was=Bearer sesame"]


async def test_a_new_source_first_learns_two_weeks_and_only_once(daemon, tmp_path):
    times, step = np.arange(NOW - 16 * DAY, NOW - 300, 300), []

    async def answer(_):
        now = time.time()
        page = f"room {room(now) + sum(step)}\n# TYPE sent counter\nsent {5 * (now - times[0])}\n"
        return web.Response(text=page)

    async with answering(answer) as place:
        target = f'{{instance="{place}",job="home"}}'
        past = [f"room{target} {y} {t}" for t, y in zip(times, room(times), strict=True)]
        past += [f"sent{target} {5 * (t - times[0])} {t}" for t in times]
        past += [f"gone{target} 1 {t}" for t in times[-30:]]
        async with prometheus(tmp_path, past) as server:
            source = f"scrape://{place}/metrics?every=300ms&history=prometheus://{server.place}"
            running = await daemon(source)
            await until(lambda: len(running.records) >= 2)
            first = {each["stream"]: each for each in running.records[:2]}
            assert (first[f"{place}/room"]["status"], first[f"{place}/sent"]["forecast"]) == (
                "ok",
                pytest.approx(5),
            )
            assert first[f"{place}/room"]["time"] > NOW
            assert ("has learnt 2 streams" in running.log, "every 5 minutes" in running.log) == (
                True,
                True,
            )
            counts = {name: each["readings"] for name, each in (await running.streams()).items()}
            assert counts == dict.fromkeys(first, pytest.approx(14 * 288, abs=20))
            step.append(30)
            await until(
                lambda: f"{place}/room" in [a["stream"] for a in of_type(running.records, "alert")]
            )
            await running.stop()
            again = await daemon(source)
            await until(lambda: again.records)
    assert "first learns" not in again.log


async def test_a_history_that_is_down_is_named_and_the_source_goes_on(daemon):
    async def answer(_):
        return web.Response(text="a 1\n")

    async with answering(answer) as place:
        running = await daemon(f"scrape://{place}?history=prometheus://{HOST}:{free_port()}")
        await running.until_readings(1)
    assert "Can't reach it" in running.log
    assert f"""--query '{{instance="{place}"}}' --replace""" in running.log


async def test_what_prometheus_has_scraped_has_the_names_and_types_of_a_scrape(daemon, tmp_path):
    exporter = Server()
    # The exporter has a label "mode" of its own, which Prometheus then moves aside.
    targets = [{"targets": [exporter.place], "labels": {"site": "home", "mode": "test"}}]
    job = {"job_name": "node", "scrape_interval": "200ms", "static_configs": targets}

    async def has_scraped():
        _, text = await server.ask("/api/v1/query", query="count_over_time(node_load1[1m]) > 2")
        return json.loads(text)["data"]["result"]

    async with node_exporter(exporter), prometheus(tmp_path, jobs=[job]) as server:
        running = await daemon(
            f"scrape://{exporter.place}/metrics?every=200ms", "--to=-?only=alerts"
        )
        await until(has_scraped)
        words = f"prometheus://{server.place}", "--query", '{__name__=~"(node|go)_.+"}'
        await command("learn", *words, "--state", tmp_path / "learnt")
        live = {n for n in await running.streams() if n.split("/")[1].startswith(("node_", "go_"))}
        assert counts_in(tmp_path / "learnt").keys() == live
        before = {name: (await running.streams())[name]["estimate"].get("unit") for name in live}
        assert "live stream" not in await command("learn", *words, "--replace")
        streams = await running.streams()
    assert {name: streams[name]["estimate"].get("unit") for name in live} == before
    assert len(live) > 30
