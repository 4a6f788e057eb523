"""Every example in the README and docs/ runs."""

import asyncio
import doctest
import os
import re
import shlex
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from support.databases import Server, influxdb, node_exporter, prometheus
from support.history import NOW, command, lines
from support.processes import HOST, free_port, streamkf, until
from support.skips import ROOT, program

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TO_A_DAEMON = "ack", "normal", "fault", "mute", "reset"
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [text for kind, text in _BLOCK.findall(page.read_text()) if kind == language]


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def commands():
    texts = [text for page in PAGES for text in blocks(page, "sh")]
    return [shlex.split(line, comments=True) for text in texts for line in text.splitlines()]


def on_test_ports(text, broker):
    text = text.replace("mqtt://localhost:1883", broker.url)
    text = text.replace("localhost:9093", f"{HOST}:{free_port()}")
    text = text.replace(f"udp://{HOST}:9000", f"udp://{HOST}:{free_port(socket.SOCK_DGRAM)}")
    return text.replace(f"{HOST}:9000", f"{HOST}:{free_port()}")


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def test_every_block_is_of_a_kind_that_is_run_and_every_link_leads_somewhere():
    for page in PAGES:
        text = page.read_text()
        kinds = {kind for kind, _ in _BLOCK.findall(text)}
        assert kinds <= {"python", "console", "sh", "toml", "text"}, page
        for path, _, anchor in re.findall(r"\]\((?!http)([^)#]*)(#([^)]*))?\)", text):
            target = page.parent / (path or page.name)
            assert target.exists(), (page, path)
            if anchor:
                words = re.sub("[,']", "", target.read_text().lower()).replace("-", " ")
                assert f"# {anchor.replace('-', ' ')}\n" in words, (page, anchor)


@pages_with("python")
def test_python_examples_run_in_order(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pages_with("console")
def test_commands_print_what_is_shown(page):
    for shown in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        line, _, expected = shown.partition("\n")
        done = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        printed = done.stdout if done.stdout else done.stderr
        assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize(
    "words",
    [c for c in commands() if c[:2] == ["streamkf", "run"] and not c[2].startswith("scrape")],
    ids=" ".join,
)
async def test_daemons_get_ready(words, broker, daemon):
    running = await daemon(*(on_test_ports(word, broker) for word in words[2:]))
    assert await running.stop() == 0


async def test_every_other_command_talks_to_a_daemon(daemon):
    running = await daemon("-", stdin=subprocess.PIPE)
    for name in "boiler/water", "bath/humidity", "cellar/pump":
        await running.send(lines(name, [0.1 * (i % 3) + 9 * (i > 90) for i in range(100)]))
    await running.until_readings(300)
    others = [c[1:] for c in commands() if c[0] == "streamkf" and c[1] in TO_A_DAEMON]
    assert {words[0] for words in others} == set(TO_A_DAEMON)
    for words in others:
        result = await asyncio.to_thread(streamkf, *words, "--http", f"{HOST}:{running.port}")
        assert result.returncode == 0, result.stderr


async def test_every_dry_run_listens(broker):
    elsewhere = "run", *TO_A_DAEMON, "learn", "move", "forward", "worker"
    words, *same = [c[1:] for c in commands() if c[0] == "streamkf" and c[1] not in elsewhere]
    assert same == [words] * len(same)
    words = [on_test_ports(word, broker) for word in words]
    result = await asyncio.to_thread(streamkf, *words, "--for", "300ms")
    assert result.stdout.startswith(b"No streams"), result.stderr


async def test_history_is_learnt_from_real_servers(daemon, tmp_path):
    def shown(scheme):
        (words,) = [c[1:] for c in commands() if c[0] == "streamkf" and c[2].startswith(scheme)]
        for port, server in (9100, exporter), (9090, metrics), (8086, points):
            words = [each.replace(f"localhost:{port}", server.place) for each in words]
        return words

    exporter = Server()
    past = [
        f'node_load1{{instance="{exporter.place}",job="node"}} 1 {NOW - 15 * i}' for i in (3, 2)
    ]
    async with (
        node_exporter(exporter),
        prometheus(tmp_path, past) as metrics,
        influxdb(tmp_path) as points,
    ):
        await points.ask("/query", b"", q="CREATE DATABASE home")
        await points.ask("/write", "air temp=1", db="home")
        for scheme in "prometheus://", "influxdb://":
            assert "Learnt 1 stream" in await command(*shown(scheme), "--state", "learnt")
        running = await daemon(*shown("scrape://")[1:])
        await until(lambda: "has learnt 1 streams" in running.log)


async def test_the_clusters_commands_take_over_from_a_daemon(broker, kafka, daemon):
    def shown(name):
        (words,) = [c[2:] for c in commands() if c[:2] == ["streamkf", name]]
        return [
            on_test_ports(w, broker).replace("kafka://localhost:9092", kafka.url) for w in words
        ]

    streamkf("run", "-", "--http", "none", input=b'{"stream": "hall", "value": 21}')
    assert (await asyncio.to_thread(streamkf, "move", *shown("move"))).returncode == 0
    starting = (daemon(*shown(name), command=name) for name in ("worker", "forward"))
    worker, _ = await asyncio.gather(*starting)
    await broker.publish("hall", [22], "-q", "1")
    await worker.until_readings(2)


@pages_with("toml")
async def test_settings_start_a_daemon(page, broker, daemon):
    for text in blocks(page, "toml"):
        Path("settings.toml").write_text(on_test_ports(text, broker))
        source = [] if "sources" in tomllib.loads(text) else [broker.url]
        running = await daemon(*source, "--config", "settings.toml")
        assert await running.stop() == 0


def test_set_up_commands_name_targets_and_extras_that_exist():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    for words in commands():
        assert words[0] in ("streamkf", "make", "pip", "sudo")
        if words[0] == "make":
            subprocess.run([program("make", "make"), "-n", *words[1:]], cwd=ROOT, check=True)
        elif words[0] == "pip" and words[2].endswith(".whl"):  # `make wheels` installs these.
            assert words[2].startswith("streamkf-")
        elif words[0] == "pip":
            assert words[2] in (".", "./examples/plugin", *(f".[{extra}]" for extra in extras))


def test_payloads_become_the_streams_in_the_table():
    text = (ROOT / "docs/payloads.md").read_text().partition("| topic | payload | streams |")[2]
    rows = re.findall(r"^\| (?:`(.*?)`|none) \| `(.*?)` \| (.*) \|$", text, re.MULTILINE)
    assert len(rows) >= 6
    for topic, payload, names in rows:
        readings = Decoder((), pytest.fail).read(
            Message(topic, payload.replace("\\|", "|").encode(), 0.0)
        )
        assert [reading.stream for reading in readings] == re.findall("`(.*?)`", names)
