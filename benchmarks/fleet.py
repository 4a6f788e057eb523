"""The daemon with many streams: memory, CPU time a reading, and latency. Linux only."""

import argparse
import re
import socket
import sys
import tempfile
import threading
import time
from contextlib import ExitStack

import numpy as np

import rig
from daemon import WARM_ROUNDS, Contestant, over_tcp
from rig import HOST
from timing import Scores, print_machine

RATE, SECONDS, STRETCH, FLEET = 1000, 15, 5, 100_000
TURNS, TURN_ROUNDS = 3, 8  # A round has a reading of each stream. The best turn counts.
JUDGING_SECONDS = 2  # Once it has caught up, the daemon looks for silence within this time.
scores = Scores()


def growth(most: int) -> None:
    """No stream pauses, so any `silence` is false. The largest sizes end before a snapshot."""
    before = None
    for streams in (10**power for power in range(3, len(str(most)))):
        with ExitStack() as stack:
            http, started = rig.free_port(), time.monotonic()
            fleet = over_tcp(stack, streams, "--http", f"{HOST}:{http}")
            empty = fleet.process.megabytes()
            fleet.microseconds(streams * WARM_ROUNDS)
            took = min(
                fleet.microseconds(max(TURN_ROUNDS * streams, 250_000)) for _ in range(TURNS)
            )
            resident = fleet.process.megabytes()
            time.sleep(JUDGING_SECONDS)
            silences = rig.metric(http, "alerts_total", kind="silence")
        minutes = (time.monotonic() - started) / 60
        print(f"{streams:,} streams: {took:.1f} µs a reading, {resident:.0f} MB, {minutes:.1f} min")
        scores.at_most("    False silences", silences, 0, "alerts")
        if before:
            scores.at_most("    Time over a tenth as many's", took / before, 2, "times")
        before = took
    each = 1000 * (resident - empty) / streams
    scores.at_most("A stream, with its share of the page's charts", each, 7, "kB")


def delays(port: int, first_stamp: float) -> list[float]:
    """Open loop: each counts from when its message was due, and includes the broker both ways."""
    count, heard = RATE * SECONDS, dict[int, float]()
    messages = [rig.as_message(number, 20.0, first_stamp) for number in range(count)]

    def listen(listener: socket.socket) -> None:
        rest = b""
        while len(heard) < count:
            whole, _, rest = (rest + listener.recv(1 << 16)).rpartition(b"}")
            now = time.monotonic()
            heard.update((int(n), now) for n in re.findall(rb'"stream":"sensors/(\d+)"', whole))

    with rig.mqtt_client(port, "streamkf/estimate/#") as listener, rig.mqtt_client(port) as sender:
        threading.Thread(target=listen, args=(listener,), daemon=True).start()
        start = time.monotonic()
        for number, message in enumerate(messages):
            time.sleep(max(start + number / RATE - time.monotonic(), 0))
            sender.sendall(message)
        rig.until(lambda: len(heard) == count)
    return [1000 * (heard[number] - start - number / RATE) for number in range(count)]


def report(title: str, milliseconds: list[float]) -> None:
    """The worst stretch counts, so that calm seconds can't hide a snapshot."""
    stretches = np.lib.stride_tricks.sliding_window_view(milliseconds, STRETCH * RATE)[::RATE]
    print(f"{title}: median {np.median(milliseconds):.1f} ms, largest {max(milliseconds):.0f} ms")
    worst = np.percentile(stretches, 99, axis=1).max()
    scores.at_most(f"    99th percentile of the worst {STRETCH} s", worst, 20, "ms")


def scrape(port: int) -> None:
    for _ in range(SECONDS):
        for route in ("metrics", "api/streams"):
            rig.fetch(port, route)
        time.sleep(0.95)


def latency() -> None:
    """The streams are taught over TCP, and then heard over MQTT."""
    with ExitStack() as stack:
        port, side, http = stack.enter_context(rig.mosquitto()), rig.free_port(), rig.free_port()
        settings = stack.enter_context(tempfile.NamedTemporaryFile("w", buffering=1))
        settings.write(f'snapshot_every = "{SECONDS - 5}s"\n')
        settings.write('[[stream]]\nmatch = "#"\nsilence = "never"\n')
        flags = f"tcp://{HOST}:{side}", "--http", f"{HOST}:{http}", "--config", settings.name
        starting = rig.daemon(f"mqtt://{HOST}:{port}/sensors/#", *flags, ready="Subscribed")
        process = stack.enter_context(starting)
        teacher = stack.enter_context(socket.create_connection((HOST, side)))
        fleet = Contestant(process, teacher, process.printed(), rig.rounds(FLEET, rig.as_line))
        fleet.microseconds(FLEET * WARM_ROUNDS)
        time.sleep(SECONDS)

        stamp = rig.START + 10 * (WARM_ROUNDS - 1) + 3
        report(f"{RATE:,} messages a second, {FLEET:,} streams", delays(port, stamp))
        (scraper := threading.Thread(target=scrape, args=(http,))).start()
        report("With a scrape each second", delays(port, stamp + 1))
        scraper.join()
        fleet.microseconds(FLEET)  # Now every stream has changed.
        before, milliseconds = process.megabytes_written(), delays(port, stamp + 11)
        report(f"With a snapshot, {process.megabytes_written() - before:.0f} MB", milliseconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=float, default=1e6, help="the largest fleet")
    parser.add_argument("--only", choices=["latency", "growth"], help="run just this part")
    given = parser.parse_args()
    print_machine()
    sys.setswitchinterval(0.0002)  # Or the sender and the listener would wait for one another.
    if given.only != "growth":
        latency()
    if given.only != "latency":
        growth(int(given.streams))
    scores.exit()
