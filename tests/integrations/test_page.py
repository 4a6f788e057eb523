"""The live page, in headless Chromium."""

import json
import re
import subprocess

import numpy as np
import pytest
from playwright.async_api import async_playwright, expect

from streamkf.daemon import history
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from support import plant
from support.processes import HOST, NO_STATE, until
from support.skips import program

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
SCRIPT = "<script>document.title='run'</script><img src=x>"
expect.set_options(timeout=30_000)


@pytest.fixture
async def visit():
    """Opens a daemon's page. A script's error, or a request to anywhere else, fails the test."""
    faults = []
    async with async_playwright() as playwright:
        chromium = program("chromium", "chromium")
        browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET.split())

        async def visit(running, **options):
            page, url = await browser.new_page(**options), f"http://{HOST}:{running.port}/"
            page.on("pageerror", lambda error: faults.append(error))
            page.on("request", lambda r: r.url.startswith(url) or faults.append(r.url))
            await page.goto(url)
            return page

        yield visit
        await browser.close()
    assert faults == []


def noisy(level, count):
    return np.random.default_rng(level).normal(level, 0.1, count).round(2).tolist()


async def test_readings_and_an_alert_come_and_go_without_a_reload(broker, daemon, visit):
    await broker.stop()
    running = await daemon(f"{broker.url}/#", ready=False)
    page = await visit(running)
    await expect(page.locator("#waiting")).to_contain_text("Can't reach the broker")
    await broker.run()
    await expect(page.locator("#waiting")).to_contain_text("where no message has come yet")

    await broker.publish("attic", [1], "-q", "1")
    await broker.publish("tank", [f"{value} m" for value in noisy(3, 100)], "-q", "1")
    await page.get_by_role("link", name="tank").click()
    await expect(page.locator("#chart circle")).to_have_count(100)
    await expect(page.locator("#figure")).to_contain_text(
        re.compile(r"[23]\.\d+ m ± .* noise 0.\d+")
    )
    await expect(page.locator("#findings")).to_contain_text("It holds a steady level.")

    await broker.publish("tank", noisy(7, 6), "-q", "1")
    await expect(page.locator("#firing")).to_contain_text("tank rose from")
    await expect(page.locator("#streams li").first).to_contain_text("tankshift")
    await expect(page.locator("#chart .mark")).to_have_text("shift")
    await expect(page.locator("#chart .forecast")).to_have_attribute("points", re.compile(r"\d"))
    await broker.publish("tank", noisy(7, 200), "-q", "1")
    await expect(page.locator("#alerts li")).to_contain_text(["resolvedtank rose from"])
    await expect(page.locator("#firing li")).to_have_count(0)

    await broker.publish("in", [json.dumps({SCRIPT: 1})], "-q", "1")
    await page.get_by_role("link", name="<script>").click()
    await expect(page.locator("#name")).to_have_text(f"in/{SCRIPT}")
    assert (await page.title(), await page.locator("main script, main img").count()) == (
        "streamkf",
        0,
    )
    await running.stop()
    await expect(page.locator("#banner")).to_contain_text("does not answer")


async def test_ten_thousand_streams_on_a_dark_phone(daemon, visit):
    running = await daemon("-", *NO_STATE, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
    await running.send(
        json.dumps({f"a_long_name_with_no_break_in_it_{i}" * 2: i for i in range(10_000)})
    )
    await running.send("\n")
    page = await visit(running, viewport={"width": 360, "height": 700}, color_scheme="dark")
    await expect(page.locator("#summary")).to_contain_text("10,000 streams")
    await expect(page.locator("#streams li")).to_have_count(100)
    await expect(page.locator("body")).to_have_css("background-color", "rgb(15, 20, 27)")
    await page.get_by_role("searchbox").fill("LONG 9876")
    await expect(page.locator("#streams li")).to_have_count(1)
    await page.locator("#streams a").click()
    await expect(page.locator("#chart circle")).to_be_visible()
    await expect(page.locator("#list")).to_be_hidden()
    assert await page.evaluate("() => document.documentElement.scrollWidth") == 360
    await page.get_by_role("link", name="All streams").click()
    await expect(page.locator("#list")).to_be_visible()


async def test_every_kind_of_stream_has_a_page(daemon, tmp_path):
    (tmp_path / "s.toml").write_text(f'{plant.SETTINGS}[[stream]]\nmatch = "b"\nmodel = "AR(1)"\n')
    running = await daemon("-", "--config", tmp_path / "s.toml", stdin=subprocess.PIPE)
    lines = [{"stream": r.stream, "value": r.value, "time": r.time} for r in plant.readings(60)]
    await running.send("".join(f"{json.dumps(line)}\n" for line in lines))
    await until(lambda: len(running.lines) > len(lines))
    for name in await running.streams():
        detail = json.loads((await running.get(f"/page/now?stream={name}"))[1])["detail"]
        times = [point[0] for point in detail["points"]]
        assert (times, bool(times), bool(detail["findings"])) == (sorted(times), True, True), name


def test_history_keeps_to_its_budget_and_favours_the_stream_that_is_watched(monkeypatch):
    monkeypatch.setattr(history, "BUDGET_BYTES", budget := 200_000)
    kept = history.History()
    assert kept.watch("299") == []
    engine = Engine([], pytest.fail)
    for time in range(500):
        kept.add(engine.receive(Readings.of([Reading(str(i), 0.0, time) for i in range(300)])))
    assert sum(map(len, kept._buffers.values())) < budget
    assert [len(kept.watch(name)) for name in ("0", "298", "299")] == [25, 0, 400]
