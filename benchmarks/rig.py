"""Real processes on loopback, and cheap clients that load them."""

import itertools
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

HOST, START = "127.0.0.1", 1766300000.0
STREAMKF = (sys.executable, "-m", "streamkf")
ESTIMATE = b'"mean"'  # Each estimate has it once, and no alert does.
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


def until(condition: Callable[[], object], seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("The benchmark's processes have stalled.")
        time.sleep(0.002)


def fetch(port: int, route: str) -> str:
    with _DIRECT.open(f"http://{HOST}:{port}/{route}", timeout=60) as response:
        return str(response.read().decode())


def metric(port: int, name: str, **labels: str) -> float:
    """The sum of its series that have these labels."""
    families = text_string_to_metric_families(fetch(port, "metrics"))
    named = (s for family in families for s in family.samples if s.name == f"streamkf_{name}")
    return sum(each.value for each in named if labels.items() <= each.labels.items())


class Tally:
    """Counts estimates as they go by."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self.count = 0
        threading.Thread(target=self._run, args=(read,), daemon=True).start()

    def _run(self, read: Callable[[int], bytes]) -> None:
        tail = b""
        while chunk := read(1 << 20):
            self.count += (text := tail + chunk).count(ESTIMATE)
            tail = text[1 - len(ESTIMATE) :]


class Process:
    def __init__(self, popen: subprocess.Popen[bytes], log: IO[bytes]) -> None:
        self.popen, self._log = popen, Path(log.name)

    def until_said(self, words: str) -> None:
        until(lambda: words in self._log.read_text() or self.popen.poll() is not None)
        assert self.popen.poll() is None, self._log.read_text()

    def send(self, data: bytes) -> None:
        assert self.popen.stdin
        rest = memoryview(data)
        while rest:
            rest = rest[self.popen.stdin.write(rest) :]

    def printed(self) -> Tally:
        assert self.popen.stdout
        return Tally(self.popen.stdout.read)

    def cpu_seconds(self) -> float:
        """Of all its threads, in the kernel too."""
        return time.clock_gettime((~self.popen.pid << 3) | 2)  # Linux's clock for a process.

    def megabytes(self) -> float:
        return self._figure("status", "VmRSS") * 1024 / 1e6

    def megabytes_written(self) -> float:
        return self._figure("io", "wchar") / 1e6

    def _figure(self, file: str, name: str) -> int:
        found = re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{self.popen.pid}/{file}").read_text())
        assert found
        return int(found[1])


@contextmanager
def running(*command: object, ready: str = "", stdin: int | None = None) -> Iterator[Process]:
    """`ready` is what it says on standard error when it is."""
    with tempfile.NamedTemporaryFile() as log:
        # An installed program has its bytecode, and a checkout must not compile at each start.
        settings = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
        words = list(map(str, command))
        popen = subprocess.Popen(words, 0, None, stdin, subprocess.PIPE, log, env=settings)
        try:
            (process := Process(popen, log)).until_said(ready)
            yield process
        finally:
            popen.kill()
            popen.wait()


@contextmanager
def daemon(source: str, *flags: object, ready: str) -> Iterator[Process]:
    """With every default: the model, the monitor, the journal and the live page."""
    with tempfile.TemporaryDirectory() as state:
        flags = ("--state", state, "--http", f"{HOST}:{free_port()}", *flags)
        with running(*STREAMKF, "run", source, *flags, ready=ready) as process:
            yield process


@contextmanager
def mosquitto() -> Iterator[int]:
    """Gives its port."""
    port, program = free_port(), shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with tempfile.NamedTemporaryFile("w") as settings:
        settings.write(f"listener {port} {HOST}\nallow_anonymous true\n")
        settings.write("max_queued_messages 1000000\nset_tcp_nodelay true\n")
        settings.flush()
        with running(program, "-c", settings.name, ready=" running"):
            yield port


def packet(kind: int, body: bytes) -> bytes:
    """Of MQTT 3.1.1. A client library would take as much of the machine as the daemon does."""
    size = len(body)
    return bytes([kind, size] if size < 128 else [kind, size & 127 | 128, size >> 7]) + body


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


def mqtt_client(port: int, topic: str = "") -> socket.socket:
    client = socket.create_connection((HOST, port))
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.sendall(packet(0x10, _text("MQTT") + b"\4\2\0\0" + _text("")))
    client.recv(4, socket.MSG_WAITALL)
    if topic:
        client.sendall(packet(0x82, b"\0\1" + _text(topic) + b"\0"))
        client.recv(5, socket.MSG_WAITALL)
    return client


def as_line(number: int, value: float, stamp: float) -> bytes:
    return b'{"stream":"sensors/%d","value":%.2f,"time":%.3f}\n' % (number, value, stamp)


def as_message(number: int, value: float, stamp: float, qos: int = 0) -> bytes:
    head = _text(f"sensors/{number}") + (number % 65535 + 1).to_bytes(2) * qos
    return packet(0x30 | qos << 1, head + b'{"value":%.2f,"time":%.3f}' % (value, stamp))


def rounds(streams: int, encode: Callable[[int, float, float], bytes]) -> Iterator[list[bytes]]:
    """A reading of each stream, in a new order each time, about 10 s after its last."""
    rng = np.random.default_rng(0)
    levels = rng.normal(20, 3, streams)
    for step in itertools.count():
        levels += rng.normal(0, 0.03, streams)
        order, stamps = rng.permutation(streams), START + 10 * step + rng.uniform(0, 2, streams)
        values = levels[order] + rng.normal(0, 0.3, streams)
        yield list(map(encode, order.tolist(), values.tolist(), stamps.tolist()))
