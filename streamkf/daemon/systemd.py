"""The daemon's reports to systemd, if systemd started it."""

import asyncio
import contextlib
import os
import socket
import time
from collections.abc import Callable

_PATIENCE_SECONDS = 3.0  # A broker that is down must not make the start fail.
_POLL_SECONDS = 0.02  # What the wait for readiness may add to the start.
_STATUS_SECONDS = 10.0  # Fresh enough for a person who runs systemctl status.
_FEEDS_A_PERIOD = 3  # Of the watchdog, so that one may be late.


def notify(state: str) -> None:
    name = os.environ.get("NOTIFY_SOCKET", "")
    if name.startswith(("/", "@")):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            with contextlib.suppress(OSError):
                sender.sendto(state.encode(), f"\0{name[1:]}" if name[0] == "@" else name)


def notify_reloading() -> None:
    notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")


async def report(is_ready: Callable[[], bool], status: Callable[[], str]) -> None:
    """It runs on the event loop, so the watchdog goes unfed if that hangs."""
    if "NOTIFY_SOCKET" not in os.environ:
        return
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_for_us = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    watched = microseconds.isdecimal() and is_for_us
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_ready() and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)
    notify(f"READY=1\nSTATUS={status()}")
    while True:
        notify(f"WATCHDOG=1\nSTATUS={status()}" if watched else f"STATUS={status()}")
        seconds = int(microseconds) / (_FEEDS_A_PERIOD * 1e6) if watched else _STATUS_SECONDS
        await asyncio.sleep(min(seconds, _STATUS_SECONDS))
