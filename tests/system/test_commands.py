"""`filter`, and what a wrong call gets."""

import csv
import os
import socket
import subprocess

import numpy as np
import pytest

from support.processes import HOST, STREAMKF, Process, json_lines, of_type, streamkf, until


@pytest.fixture
def step_file(tmp_path):
    values = np.random.default_rng(0).normal(5, 0.1, 200) + 3 * (np.arange(200) >= 150)
    rows = [f"{1766300000 + 60 * i},{value:.3f}\n" for i, value in enumerate(values)]
    path = tmp_path / "tank.csv"
    path.write_text("time,level\n" + "".join(rows))
    return path


def test_filter_prints_a_table_and_tells_of_alerts_beside_it(step_file):
    table = streamkf("filter", step_file)
    records = json_lines(streamkf("filter", step_file, "--format", "jsonl").stdout)
    expected = [
        {name: "" if e[name] is None else str(e[name]) for name in e.keys() - {"type", "noise"}}
        for e in of_type(records, "estimate")
    ]
    assert list(csv.DictReader(table.stdout.decode().splitlines())) == expected
    firing, _ = of_type(records, "alert")
    assert table.stderr.decode().splitlines() == [
        f"streamkf: shift at 2025-12-21 09:25:20 UTC: {firing['message']}"
    ]


def test_explain_says_what_it_guessed_and_csv_has_the_forecasts_that_are_asked_for(tmp_path):
    rows = (f"{60 * i},{i // 2},{(i % 3 - 1) * 5 % 360}\n" for i in range(200))
    (table := tmp_path / "t.csv").write_text("time,energy_total,wind_dir\n" + "".join(rows))
    said = " ".join(streamkf("explain", table).stdout.decode().split())
    assert "energy_total is a counter wind_dir is an angle, from 0 to 360" in said
    (tmp_path / "s.toml").write_text('[[stream]]\nmatch = "energy_total"\nforecast = "1h"\n')
    printed = streamkf("filter", table, "--config", tmp_path / "s.toml").stdout.decode()
    *_, total, wind = csv.DictReader(printed.splitlines())
    assert (float(total["forecast_1h"]), wind["forecast_1h"]) == (pytest.approx(129, abs=2), "")


def test_the_first_matching_rule_wins_and_the_flag_covers_the_rest(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[[stream]]\nmatch = "+/a"\nmodel = "Level(discount=1)"\nrobust = false\n'
        '[[stream]]\nmatch = "x/#"\nmodel = "Level(discount=0.5)"\n'
    )
    data = b'{"x": {"a": 0, "b": 0}, "y": 0}\n{"x": {"a": 6, "b": 6}, "y": 6}\n'
    flags = "--config", tmp_path / "s.toml", "--model", "Level(discount=0.2)", "--format", "jsonl"
    records = json_lines(streamkf("filter", "-", *flags, input=data).stdout)
    assert [record["mean"] for record in records[3:]] == pytest.approx([3, 4, 5])


@pytest.mark.parametrize("lines", [b"1.5\n", b"a,b\n1.5,2\n", b'{"a": 1.5}\n'])
async def test_filter_answers_a_pipe_line_by_line(lines):
    running = await Process().start(*STREAMKF, "filter", "-", stdin=subprocess.PIPE)
    running.process.stdin.write(lines)
    await until(lambda: b",1.5," in running.out)
    running.process.stdin.close()
    assert await running.wait() == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run", "There is no source"),
        ("run - --mdoel x", "--model"),
        ("run localhost:1883", "is not a URL"),
        ("run amqp://127.0.0.1", "Use one of: -, mqtt, mqtts, scrape, scrapes, tcp, udp, unix"),
        ("run tcp://127.0.0.1", "needs a host and a port"),
        ("run unix:no/such/folder/s --http none", "No such file or directory"),
        ("run mqtt://127.0.0.1:1/a/#/b", "is no pattern"),
        ("run mqtt://127.0.0.1:1/#?qos=2", "qos=0 or qos=1"),
        ("run - --to mqtt://127.0.0.1:1/#", "plain prefix"),
        ("run - --http 9464", "HOST:PORT"),
        ("run - --model Trnd()", "--model: There is no model named Trnd. Did you mean Trend?"),
        ("run - --config none.toml", "none.toml: No such file"),
        ("filter none.csv", "Can't read none.csv"),
        ("filter -", "has no readings"),
        ("filter - --format xml", "jsonl"),
        ("filter - --plot a.txt", "End its name in .png"),
        ("filter - --plot no/a.png", "no such folder"),
        ("fit -", "has no readings"),
        ("fit - --model Trend(discount=2)", "discount is 2"),
    ],
)
def test_a_wrong_call_exits_2_with_the_cause_and_the_fix(arguments, words, tmp_path):
    result = streamkf(
        *arguments.split(),
        cwd=tmp_path,
        env={name: os.environ[name] for name in ("PATH", "XDG_STATE_HOME")},
    )
    assert (result.returncode, result.stdout) == (2, b"")
    assert words in result.stderr.decode()
    assert b"Traceback" not in result.stderr


@pytest.mark.parametrize("arguments", ["tcp://{} --http none", "- --http {}"])
def test_a_port_that_is_taken_exits_2(arguments):
    with socket.create_server((HOST, 0)) as taken:
        result = streamkf("run", *arguments.format(f"{HOST}:{taken.getsockname()[1]}").split())
    assert result.returncode == 2
    assert b"Address already in use" in result.stderr
