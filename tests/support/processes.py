"""The real programs, on loopback."""

import asyncio
import contextlib
import errno
import inspect
import json
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from asyncio.subprocess import DEVNULL, PIPE
from collections import deque
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from support import forking
from support.skips import program

HOST = "127.0.0.1"
STREAMKF = [sys.executable, "-m", "streamkf"]
NO_STATE = ("--state", "none")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


# From 32768 up the system picks ports for outgoing connections, so one of those may be taken
# between our look and a server's start, or while a test has its server stopped.
_PORTS = range(10_000, 32_768)
_MOST_CLAIMS = 200  # Far more than one test needs, and far fewer than a process may have open.
_claims = deque()


def free_port(kind=socket.SOCK_STREAM):
    """A port that stays free until the test uses it, whatever tests run beside it.

    The claim on a TCP port is a UDP socket bound to the same number, and the other way round.
    """
    other_kind = socket.SOCK_DGRAM if kind == socket.SOCK_STREAM else socket.SOCK_STREAM
    while True:
        port, claim = secrets.choice(_PORTS), socket.socket(type=other_kind)
        try:
            claim.bind((HOST, port))
            with socket.socket(type=kind) as probe:
                probe.bind((HOST, port))
        except OSError as error:
            claim.close()
            if error.errno != errno.EADDRINUSE:
                raise
            continue
        _claims.append(claim.detach())
        if len(_claims) > _MOST_CLAIMS:
            os.close(_claims.popleft())
        return port


def streamkf(*arguments, input=b"", command=STREAMKF, **options):
    """Run a command to its end."""
    words, seconds = list(map(str, arguments)), 120
    if command is STREAMKF and options.keys() <= {"cwd", "env"}:
        return forking.run(words, input, seconds, **options)
    options |= {"input": input, "capture_output": True, "timeout": seconds}
    return subprocess.run([*command, *words], **options)


def json_lines(output):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in output.splitlines()]


def of_type(records, kind):
    return [record for record in records if record["type"] == kind]


async def until(condition):
    """Wait for something that must happen. The limit only keeps a failure from hanging."""
    async with asyncio.timeout(60):
        while True:
            start, result = time.process_time(), condition()
            if await result if inspect.isawaitable(result) else result:
                return
            # A costly look is taken less often, to leave nine tenths of a core to what is awaited.
            await asyncio.sleep(min(max(0.02, 9 * (time.process_time() - start)), 0.25))


class Process:
    """Keeps all that a program prints."""

    async def start(self, *command, stdin=DEVNULL, stdout=PIPE, **options):
        self.process = await asyncio.create_subprocess_exec(
            *map(str, command), stdin=stdin, stdout=stdout, stderr=PIPE, **options
        )
        self.out, self.err = bytearray(), bytearray()
        pipes = [(self.process.stdout, self.out), (self.process.stderr, self.err)]
        self._readers = asyncio.gather(*(self._read(*pair) for pair in pipes if pair[0]))
        return self

    @staticmethod
    async def _read(pipe, into):
        while chunk := await pipe.read(1 << 16):
            into += chunk

    @property
    def lines(self):
        return self.out[: self.out.rfind(b"\n") + 1].decode().split("\n")[:-1]

    @property
    def log(self):
        return self.err.decode()

    async def until_idle(self):
        """Until all its threads wait, so that it has dealt with what has reached it."""

        def is_idle():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # A thread has ended.
                threads = Path(f"/proc/{self.process.pid}/task").glob("*/stat")
                return all(each.read_text().rpartition(") ")[2][0] == "S" for each in threads)

        await until(is_idle)

    async def wait(self):
        async with asyncio.timeout(60):
            await self._readers
            return await self.process.wait()

    async def stop(self, number=signal.SIGTERM):
        with contextlib.suppress(ProcessLookupError):
            if self.process.returncode is None:
                self.process.send_signal(number)
        return await self.wait()


class Daemon(Process):
    async def run(self, *arguments, command="run", **options):
        self.port = free_port()
        await self.start(*STREAMKF, command, *arguments, "--http", f"{HOST}:{self.port}", **options)
        await self.until_status("/metrics", 200, 401)
        return self

    @property
    def url(self):
        return f"http://{HOST}:{self.port}/"

    @property
    def records(self):
        return json_lines("\n".join(self.lines))

    async def get(self, route):
        def fetch():
            try:
                with _DIRECT.open(f"http://{HOST}:{self.port}{route}", timeout=30) as response:
                    return response.status, response.read().decode()
            except urllib.error.HTTPError as error:
                with error:
                    return error.code, error.read().decode()
            except OSError:
                return None, ""

        return await asyncio.to_thread(fetch)

    async def until_status(self, route, *statuses):
        async def reached():
            assert self.process.returncode is None, self.log
            return (await self.get(route))[0] in statuses

        await until(reached)

    async def streams(self):
        page = json.loads((await self.get("/api/streams?limit=10000"))[1])
        return {stream["stream"]: stream for stream in page["streams"]}

    async def until_readings(self, count):
        async def reached():
            return sum(stream["readings"] for stream in (await self.streams()).values()) >= count

        await until(reached)

    async def send(self, text):
        self.process.stdin.write(text.encode())
        await self.process.stdin.drain()

    async def reload(self):
        """Returns what it logged."""
        start = len(self.log)
        self.process.send_signal(signal.SIGHUP)
        await until(lambda: re.search("Reloaded|old settings stay", self.log[start:]))
        return self.log[start:]

    def peak_megabytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024

    async def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        _, text = await self.get("/metrics")
        return sum(
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == f"streamkf_{name}" and labels.items() <= sample.labels.items()
        )

    async def until_metric(self, name, least, **labels):
        async def reached():
            return await self.metric(name, **labels) >= least

        await until(reached)


class Subscriber(Process):
    @property
    def messages(self):
        return [line.split("\t", 1) for line in self.lines if not line.startswith("probe\t")]

    def records(self, kind):
        return [json.loads(text) for topic, text in self.messages if f"/{kind}/" in topic]


class Broker(Process):
    """An MQTT broker, with Mosquitto's clients."""

    def __init__(self, folder):
        self.port, self._config = free_port(), folder / "broker.conf"
        self.url = f"mqtt://{HOST}:{self.port}"
        self._address = ["-h", HOST, "-p", str(self.port)]
        self.subscribers = []

    async def until_logged(self, words):
        await until(lambda: words in self.log or self.process.returncode is not None)
        assert self.process.returncode is None, self.log
        return self

    async def publish(self, topic, payloads, *flags):
        """A list is sent as one message a line, and bytes as one message."""
        whole = isinstance(payloads, bytes)
        data = payloads if whole else "".join(f"{payload}\n" for payload in payloads).encode()
        command = [program("mosquitto_pub", "mosquitto-clients"), *self._address, "-t", topic]
        command += ["-s" if whole else "-l", *flags]
        await asyncio.to_thread(subprocess.run, command, input=data, check=True, timeout=60)

    async def subscribe(self, topic, plainly=False):
        """Returns once a probe is heard. `plainly` is for a broker with no retain or no QoS 1."""
        command = [program("mosquitto_sub", "mosquitto-clients"), *self._address, "-F", "%t\t%p"]
        if not plainly:
            await self.publish("probe", b"1", "-r", "-q", "1")
        subscriber = await Subscriber().start(*command, "-t", topic, "-t", "probe", "-q", "1")
        self.subscribers.append(subscriber)

        async def hears():
            if plainly:
                await self.publish("probe", b"1")
            return "probe\t1" in subscriber.lines

        await until(hears)
        return subscriber


class Mosquitto(Broker):
    async def run(self, settings="allow_anonymous true"):
        # As root it would change to another user, who can't read the test's files.
        self._config.write_text(
            f"listener {self.port} {HOST}\nuser root\nmax_queued_messages 1000000\n"
            f"set_tcp_nodelay true\n{settings}\n"
        )
        await self.start(program("mosquitto", "mosquitto"), "-c", self._config)
        return await self.until_logged(" running")
