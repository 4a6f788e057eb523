"""`fit`, `filter --smooth --plot`, and derived streams in the daemon."""

import os
import pty
import re
import subprocess
import tomllib

import matplotlib.image
import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamkf as kf
from support.processes import STREAMKF, json_lines, of_type, streamkf, until
from support.skips import ROOT

TANK = ROOT / "examples/tank.csv"


def estimates(*arguments):
    result = streamkf("filter", *arguments, "--format", "jsonl")
    assert result.returncode == 0, result.stderr
    return of_type(json_lines(result.stdout), "estimate")


@pytest.fixture
def daily(tmp_path):
    rng, hours = np.random.default_rng(0), np.arange(500)
    y = 20 + 3 * np.sin(2 * np.pi * hours / 24) + rng.normal(0, 0.5, 500)
    y[300] = -127
    rows = [f"{1766300000 + 3600 * h},{v:.2f},{7 if h < 5 else ''}\n" for h, v in enumerate(y)]
    (path := tmp_path / "daily.csv").write_text("time,air #1,short\n" + "".join(rows))
    return path


def test_fit_prints_settings_that_forecast_as_well_as_the_noise_allows(daily, tmp_path):
    result = streamkf("fit", daily)
    (rule,) = tomllib.loads(result.stdout.decode())["stream"]
    assert 'Seasonal("1d"' in rule["model"]
    assert b"MSSE" in result.stdout
    assert b"short can't be fitted: it has 5 readings" in result.stderr
    (tmp_path / "s.toml").write_bytes(result.stdout)

    def error(*flags):
        mine = [e for e in estimates(daily, *flags)[200:] if e["stream"] == "air #1"]
        return np.median([abs(e["value"] - e["forecast"]) for e in mine])

    assert error() != error("--config", tmp_path / "s.toml") < 1.1 * 0.6745 * 0.5


def test_fit_takes_a_model_and_a_pattern(daily):
    model = "Level(variance=1) + Noise(variance=1)"
    assert re.search(rb"Level\(variance=.*Noise", streamkf("fit", TANK, "--model", model).stdout)
    missing = streamkf("fit", daily, "--stream", "shrot")
    assert (missing.returncode, b"Did you mean short?" in missing.stderr) == (2, True)


def test_smooth_is_the_librarys_and_changes_only_the_signal():
    plain, smoothed = estimates(TANK), estimates(TANK, "--smooth")
    r = kf.smooth(None, [e["value"] for e in plain], [e["time"] for e in plain])
    for field in ("mean", "sd", "rate"):
        assert_allclose([e.pop(field) for e in smoothed], getattr(r, field), rtol=1e-12)
    assert all(
        after.items() <= before.items() for before, after in zip(plain, smoothed, strict=True)
    )


@pytest.mark.parametrize(
    "data", [None, b"1\n", b'{"a$^$": 1, "\xe6\xb8\xa9": 2}\n' * 30, b"7\nnan\n" * 30]
)
def test_a_plot_is_drawn(data, tmp_path):
    file = "-" if data else TANK
    result = streamkf("filter", file, "--smooth", "--plot", tmp_path / "a.png", input=data or b"")
    assert result.returncode == 0, result.stderr
    pixels = matplotlib.image.imread(tmp_path / "a.png")[60:, :, :3]
    if data is None:
        for colour in ([0x17, 0x66, 0xB5], [0xC6, 0x28, 0x28]):  # the estimate and the alerts
            assert (np.abs(255 * pixels - colour).max(axis=-1) < 50).sum() > 100


@pytest.mark.parametrize(("command", "stage"), [("fit", b"Fitting level"), ("filter", b"Reading")])
def test_progress_shows_on_a_terminal_alone(command, stage):
    ours, theirs = pty.openpty()
    options = {"stdout": subprocess.DEVNULL, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([*STREAMKF, command, TANK], stderr=theirs, **options) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", 0) as terminal, pytest.raises(OSError, match="output error"):  # noqa: PT012
            while True:
                shown += terminal.read(4096)
    assert process.returncode == 0
    assert stage in shown
    assert stage not in streamkf(command, TANK).stderr


async def test_the_daemon_fuses_and_smooths(broker, daemon, tmp_path):
    (tmp_path / "s.toml").write_text('[[derived]]\nname = "room"\nfuse = ["a", "b"]\nlag = 3\n')
    running = await daemon(broker.url, "--config", tmp_path / "s.toml")
    out, rng = await broker.subscribe("streamkf/estimate/room/#"), np.random.default_rng(0)
    for _ in range(5):
        await broker.publish("a", rng.normal(20, 0.1, 10), "-q", "1")
        await broker.publish("b", rng.normal(22, 0.1, 10), "-q", "1")
    await until(lambda: len(out.messages) == 99 + 96)
    last = {record["stream"]: record["mean"] for record in out.records("estimate")}
    assert last == pytest.approx({"room": 21, "room/smoothed": 21}, abs=0.15)
    assert await running.metric("streams") == 5  # With the subscriber's probe.


@pytest.mark.parametrize(("period", "is_in_doubt"), [("24", True), ("'1d'", False)])
def test_a_period_that_seems_to_count_readings_gets_a_warning(daily, period, is_in_doubt):
    result = streamkf("filter", daily, "--model", f"Level() + Seasonal({period})")
    assert result.returncode == 0
    assert (b'write period="24h"' in result.stderr) == is_in_doubt
