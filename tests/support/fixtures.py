"""Processes that are stopped when their test ends."""

import contextlib
import os
import secrets
import select
import signal
import subprocess

import pytest
from aiohttp import web

from support.kafka import Tansu
from support.processes import HOST, Daemon, Mosquitto, free_port, json_lines, of_type, until
from support.skips import program


@pytest.fixture(autouse=True)
def _own_state_folder(request, tmp_path_factory, monkeypatch):
    """Most tests need no folder, and to make one would be most of their time."""
    if "tmp_path" in request.fixturenames:
        folder = request.getfixturevalue("tmp_path")
    else:
        folder = tmp_path_factory.getbasetemp() / secrets.token_hex(8)
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "home"))
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)


@pytest.fixture
async def broker(tmp_path):
    broker = await Mosquitto(tmp_path).run()
    yield broker
    for process in (*broker.subscribers, broker):
        await process.stop(signal.SIGKILL)


@pytest.fixture
async def kafka():
    kafka = await Tansu().run()
    yield kafka
    await kafka.stop(signal.SIGKILL)


@pytest.fixture
async def daemon():
    """Call it with the arguments of `streamkf run`, or of another `command` that serves HTTP."""
    started = []

    async def run(*arguments, ready=True, **options):
        started.append(daemon := Daemon())
        await daemon.run(*arguments, **options)
        if ready:
            await daemon.until_status("/readyz", 200)
        return daemon

    yield run
    for daemon in started:
        await daemon.stop(signal.SIGKILL)
        print(daemon.log)  # Shown if the test fails.
    for daemon in started:
        assert "Traceback" not in daemon.log, daemon.log


@pytest.fixture
async def receiver():
    """Answers with the statuses in `answers`, and then with 200."""

    async def take(request):
        taken.append((request.path_qs, request.headers, await request.text()))
        return web.Response(status=answers.pop(0) if answers else 200)

    taken, answers, port = [], [], free_port()
    runner = web.ServerRunner(web.Server(take))
    await runner.setup()
    await web.TCPSite(runner, HOST, port).start()
    yield f"http://{HOST}:{port}", taken, answers
    await runner.cleanup()


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    request = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-days", "2"]
    request += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, more in [
        ("ca", ["-addext", "keyUsage=keyCertSign"]),
        ("broker", [*signed, "-addext", f"subjectAltName=IP:{HOST}"]),
        ("client", signed),
    ]:
        names = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*request, *names, *more], cwd=folder, check=True, capture_output=True)
    return folder


class _Pipe:
    """Standard output that no one reads until the test says so."""

    def __init__(self):
        self.reader, self.writer = os.pipe()
        os.set_blocking(self.reader, False)
        self._data = bytearray()

    async def read_estimates(self, count):
        def has_all():
            with contextlib.suppress(BlockingIOError):
                while select.select([self.reader], [], [], 0.05)[0]:
                    self._data += os.read(self.reader, 1 << 20)
            return self._data.count(b'"status"') >= count and self._data.endswith(b"\n")

        await until(has_all)
        return of_type(json_lines(self._data), "estimate")


@pytest.fixture
def pipe():
    pipe = _Pipe()
    yield pipe
    os.close(pipe.reader)
    os.close(pipe.writer)
