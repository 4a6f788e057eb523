"""systemd, and the other files in deploy/."""

import contextlib
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from streamkf.daemon.wiring import Plan
from streamkf.settings.loading import load_settings
from support.processes import until
from support.skips import ROOT, program

DEPLOY = ROOT / "deploy"


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    text = (DEPLOY / "streamkf.service").read_text()
    unit = tmp_path / "streamkf.service"
    unit.write_text(text.replace("/opt/streamkf/bin", str(Path(sys.executable).parent)))
    analyze = program("systemd-analyze", "systemd")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, "streamkf" in verified.stderr) == (0, False), verified.stderr
    rated = subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True
    )
    assert rated.returncode == 0, rated.stdout.decode()


@pytest.mark.parametrize("is_abstract", [False, True])
async def test_systemd_hears_of_the_start_the_watchdog_a_reload_and_the_stop(
    daemon, tmp_path, is_abstract
):
    name, heard = f"{'@' * is_abstract}{tmp_path}/n", []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.setblocking(False)

        def count(state):
            with contextlib.suppress(BlockingIOError):
                while True:
                    heard.extend(listener.recv(4096).decode().split("\n"))
            return heard.count(state)

        env = os.environ | {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "300000"}
        running = await daemon("-", stdin=subprocess.PIPE, env=env)
        await until(lambda: count("WATCHDOG=1") >= 3)
        assert heard[:2] == ["READY=1", "STATUS=0 streams"]
        await running.reload()
        await until(lambda: count("READY=1") == 2)
        assert await running.stop() == 0
        assert (count("RELOADING=1"), count("STOPPING=1")) == (1, 1)


def test_the_settings_file_is_right_with_every_line_switched_on(tmp_path):
    text, switched = re.subn(r"^#(?=\S)", "", (DEPLOY / "streamkf.toml").read_text(), flags=re.M)
    (tmp_path / "s.toml").write_text(text)
    assert len(Plan(load_settings(tmp_path / "s.toml")).sinks) == 2
    assert (switched > 10, len(Plan(load_settings(DEPLOY / "streamkf.toml")).sinks)) == (True, 1)


def test_the_compose_file_mounts_what_exists_and_opens_no_port_to_the_network():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / source).exists()
    _, source, *flags = compose["services"]["streamkf"]["command"]
    sinks = [flag.removeprefix("--to=") for flag in flags if flag.startswith("--to=")]
    plan = Plan(load_settings(DEPLOY / "streamkf.toml", sources=[source], sinks=sinks))
    assert {address.host for address in (*plan.sources, *plan.sinks)} < compose["services"].keys()
