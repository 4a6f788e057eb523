"""The daemon's CPU time beside that of script.py, and what it needs when idle. Linux only.

Every stream is past warm-up before the clock starts, and the clock stops when every estimate has
come out. The contestants take turns, and each one's best turn counts.
"""

import functools
import itertools
import math
import socket
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import rig
from rig import HOST, Process, Tally
from timing import Scores, print_machine

TOPICS, WARM_ROUNDS, TURNS = 1000, 25, 7
MOST_IN_BROKER = 10_000  # Readings under way over MQTT, so that no queue drops any.
scores = Scores()


class Contestant:
    def __init__(
        self,
        process: Process,
        sender: socket.socket,
        tally: Tally,
        rounds: Iterator[list[bytes]],
        most_under_way: float = math.inf,
    ) -> None:
        """A socket slows its sender by itself, and then the daemon knows that it is behind.

        A sender that waited for estimates would, to the daemon, have gone silent.
        """
        self._most_under_way = most_under_way
        self.process, self._sender, self._tally = process, sender, tally
        self._messages, self._sent = itertools.chain.from_iterable(rounds), 0

    def microseconds(self, count: int) -> float:
        """Of CPU time a reading."""
        parts: Iterable[bytes]
        parts = (b"".join(itertools.islice(self._messages, 1000)) for _ in range(count // 1000))
        if count <= 3e6:  # To make them meanwhile would take a share of the processor.
            parts = list(parts)
        before = self.process.cpu_seconds()
        for part in parts:
            rig.until(lambda: self._sent - self._tally.count < self._most_under_way)
            self._sender.sendall(part)
            self._sent += 1000
        rig.until(lambda: self._tally.count == self._sent)
        return 1e6 * (self.process.cpu_seconds() - before) / count


def over_tcp(stack: ExitStack, streams: int, *flags: object) -> Contestant:
    port = rig.free_port()
    process = stack.enter_context(rig.daemon(f"tcp://{HOST}:{port}", *flags, ready="Listening"))
    sender = stack.enter_context(socket.create_connection((HOST, port)))
    return Contestant(process, sender, process.printed(), rig.rounds(streams, rig.as_line))


def over_mqtt(stack: ExitStack, script: str = "", qos: int = 0) -> Contestant:
    port = stack.enter_context(rig.mosquitto())
    if script:
        starting = rig.running(sys.executable, Path(__file__).parent / script, port, ready="Subscr")
    else:
        starting = rig.daemon(f"mqtt://{HOST}:{port}/sensors/#", ready="Subscribed")
    process, sender = stack.enter_context(starting), rig.mqtt_client(port)
    Tally(sender.recv)  # The broker's acknowledgements must not pile up.
    tally = Tally(rig.mqtt_client(port, "streamkf/estimate/#").recv)
    rounds = rig.rounds(TOPICS, functools.partial(rig.as_message, qos=qos))
    return Contestant(process, sender, tally, rounds, MOST_IN_BROKER)


def best(turns: dict[str, tuple[Contestant, int]]) -> dict[str, float]:
    times = [[who.microseconds(count) for who, count in turns.values()] for _ in range(TURNS)]
    return dict(zip(turns, map(min, zip(*times, strict=True)), strict=True))


def throughput() -> None:
    with ExitStack() as stack:
        turns = {
            "script": (over_mqtt(stack, "script.py"), 5000),
            "river": (over_mqtt(stack, "river_script.py"), 5000),
            "echo": (over_mqtt(stack, "echo.py"), 5000),
            "MQTT": (over_mqtt(stack), 20_000),
            "MQTT at QoS 1": (over_mqtt(stack, qos=1), 10_000),
            "paho": (over_mqtt(stack, "relay.py"), 20_000),
            "TCP": (over_tcp(stack, TOPICS), 150_000),
        }
        for name, (who, _) in turns.items():
            who.microseconds(TOPICS * (2 if name in ("script", "echo", "paho") else WARM_ROUNDS))
        took = best(turns)
    script, ours, safe = took["script"], took["MQTT"], took["MQTT at QoS 1"]
    print(f"The script: {script:.0f} µs a message")
    for name, target in (("TCP", 90), ("MQTT", 7)):
        scores.at_least(f"{name}: {took[name]:.2f} µs", script / took[name], target)
    title = f"    Over a bare aiomqtt echo's {took['echo']:.0f} µs"
    scores.at_most(title, ours / took["echo"], 1.3, "times")
    title = f"    Over the {took['paho']:.0f} µs of an echo that goes to paho as the daemon does"
    scores.at_most(title, ours / took["paho"], 1.3, "times")
    print(f"    MQTT at QoS 1, more work: {safe:.1f} µs, {script / safe:.1f} times")
    print(f"Alerts with river: {took['river']:.0f} µs, {took['river'] / ours:.1f} times MQTT's")


def idle() -> None:
    seconds, http = [], rig.free_port()
    with rig.mosquitto() as port:
        for last in (False, False, True):
            started, flags = time.monotonic(), ("--http", f"{HOST}:{http}")
            with rig.daemon(f"mqtt://{HOST}:{port}/#", *flags, ready="Subscribed") as process:
                seconds.append(time.monotonic() - started)
                if last:
                    time.sleep(1)
                    before = process.cpu_seconds()
                    time.sleep(10)
                    share, megabytes = (process.cpu_seconds() - before) / 10, process.megabytes()
                    rig.metric(http, "streams")
                    serving = process.megabytes()
    scores.at_most("Ready after", sorted(seconds)[1], 1, "s")
    scores.at_most("Idle, resident", megabytes, 65, "MB")
    print(f"    Once it has been asked for its page or its metrics: {serving:.1f} MB")
    scores.at_most("Idle, CPU", 100 * share, 0.5, "% of a core")


if __name__ == "__main__":
    print_machine("aiomqtt", "paho-mqtt", "filterpy", "river")
    idle()
    throughput()
    scores.exit()
