"""The live page, in headless Chromium."""

import json
import re
import subprocess

import numpy as np
import pytest
from playwright.async_api import expect

from support import plant
from support.browser import SCRIPT
from support.history import NOW, command, lines, room, write_history
from support.processes import HOST, NO_STATE, of_type, until
from support.proxy import Proxy


def noisy(level, count):
    return np.random.default_rng(level).normal(level, 0.1, count).round(2).tolist()


async def test_readings_and_an_alert_come_and_go_without_a_reload(broker, daemon, visit):
    await broker.stop()
    running = await daemon(f"{broker.url}/#", ready=False)
    page = await visit(running.url)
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
    await expect(page.locator("#alerts li")).to_contain_text(
        [re.compile("its new normal.*tank rose from")]
    )
    await expect(page.locator("#firing > li")).to_have_count(0)

    await broker.publish("in", [json.dumps({SCRIPT: 1})], "-q", "1")
    await page.get_by_role("link", name="<img").click()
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
    page = await visit(running.url, viewport={"width": 360, "height": 700}, color_scheme="dark")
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
        times = [point[0] for point in detail["chart"]["points"]]
        assert (times, bool(times), bool(detail["findings"])) == (sorted(times), True, True), name


async def test_a_streams_page_has_its_past_its_peers_and_why_it_alerts_and_takes_answers(
    daemon, visit, tmp_path
):
    names = [f"home/{place}/temperature (°C)" for place in ("attic", "cellar", "hall")]
    write_history(tmp_path / "past.csv", names, days=35)
    await command("learn", tmp_path / "past.csv")
    running = await daemon("-", stdin=subprocess.PIPE)
    await running.send(lines(names[2], [room(NOW) + 20], [NOW]))
    page = await visit(running.url)
    await expect(page.locator("#streams h3")).to_have_text(
        ["home/hall", "home/attic", "home/cellar"]
    )
    await expect(page.locator("#streams .value").last).to_contain_text("°C")
    await expect(page.locator("#streams polyline").last).to_have_attribute(
        "points", re.compile(r"\d")
    )
    await expect(page.locator("#peers .name")).to_have_count(2)
    await expect(page.locator("#firing")).to_contain_text(
        re.compile(r"as high as \d+.* highest before was 23")
    )
    for view, bars in ("Week", 168), ("Month", 186):
        await page.get_by_role("button", name=view).click()
        await expect(page.locator("#chart .readings")).to_have_attribute(
            "d", re.compile(f"^(M[^M]+){{{bars - 1},{bars + 1}}}$")
        )

    firing, past = page.locator("#firing"), page.locator("#past")
    await firing.get_by_role("button", name="Acknowledge").click()
    await expect(firing).to_contain_text("acknowledged")
    await firing.get_by_role("button", name="This is normal").click()
    await expect(past).to_contain_text("answered: normal")
    assert of_type(running.records, "alert")[-1]["ending"] == "adopted"
    await past.get_by_role("button", name="This was a fault").click()
    await expect(past).to_contain_text("answered: a fault")


@pytest.mark.parametrize(
    "name", [SCRIPT, "#", "a/+/\u202e\"'&stream=b"], ids=["markup", "hash", "odd"]
)
async def test_a_stream_with_a_hostile_name_is_answered_and_muted_alone(
    daemon, visit, tmp_path, name
):
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "#"\nmax = 0\n')
    running = await daemon("-", "--config", tmp_path / "s.toml", stdin=subprocess.PIPE)
    await running.send(lines(name, [1]) + lines("z", [-1]))
    page = await visit(running.url, viewport={"width": 360, "height": 700})
    await page.locator("#alerts a").click()
    await expect(page.locator("#name")).to_have_text(name)
    await page.locator("#firing").get_by_role("button", name="Acknowledge").click()
    await page.get_by_label("Mute this stream").select_option("8h")
    await expect(page.locator("#muted")).to_have_text("Muted for 8 hours")
    await expect(page.locator("#firing")).to_contain_text("acknowledged")
    await running.send(lines("z", [5] * 3))
    await until(lambda: "z" in [alert["stream"] for alert in of_type(running.records, "alert")])
    await page.get_by_role("button", name="Unmute").click()
    await expect(page.locator("#muted")).to_have_text("")
    assert await page.evaluate("() => document.documentElement.scrollWidth") == 360
    assert await page.locator("main script, main img").count() == 0


async def test_through_a_proxy_an_answer_needs_the_password(daemon, visit, tmp_path):
    (settings := tmp_path / "s.toml").write_text(limit := '[[stream]]\nmatch = "#"\nmax = 0\n')
    running = await daemon("-", "--config", settings, stdin=subprocess.PIPE)
    await running.send("1\n")
    async with Proxy(running.port) as proxy:
        page = await visit(f"http://{HOST}:{proxy.port}/")
        button = page.locator("#firing").get_by_role("button", name="Acknowledge")
        await button.click()
        await expect(page.locator("#refusal")).to_contain_text("set http_password")
        await page.get_by_role("button", name="Close").click()
        settings.write_text(f'http_password = "sésame"\n{limit}')
        await running.reload()
        await button.click()
        for password, words in ("wrong", "needs the password"), ("sésame", "password is wrong"):
            await expect(page.get_by_role("dialog")).to_contain_text(words)
            await page.get_by_label("Password").fill(password)
            await page.keyboard.press("Enter")
        await expect(page.locator("#firing")).to_contain_text("acknowledged")
        await page.close()


async def test_a_browser_that_has_logged_in_to_read_may_answer_too(daemon, visit, tmp_path):
    settings = 'http_password = "sesame"\nhttp_private = true\n[[stream]]\nmatch = "#"\nmax = 0\n'
    (tmp_path / "s.toml").write_text(settings)
    running = await daemon("-", "--config", tmp_path / "s.toml", stdin=subprocess.PIPE)
    await running.send("1\n")
    page = await visit(running.url, http_credentials={"username": "ann", "password": "sesame"})
    await page.locator("#firing").get_by_role("button", name="Acknowledge").click()
    await expect(page.locator("#firing")).to_contain_text("acknowledged")
