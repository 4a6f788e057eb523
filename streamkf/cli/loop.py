"""The event loop of a command that runs until it is told to stop."""

import asyncio
import gc
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import uvloop

_T = TypeVar("_T")
# The journal's thread waits this long for the interpreter, several times in each commit.
_SWITCH_SECONDS = 0.0005  # A tenth of Python's default.
# New objects between two runs of the cycle collector. paho makes a dozen for each message, and at
# Python's default the collector walks those of one batch again and again.
_YOUNG_OBJECTS = 20_000


def run_until_signal(
    main: Coroutine[Any, Any, _T],
    stop: Callable[[], None],
    reload: Callable[[], None] | None = None,
) -> _T:
    """SIGTERM and Ctrl-C call `stop`. A second one ends the process at once. SIGHUP reloads."""
    signals = (signal.SIGTERM, signal.SIGINT)

    def stop_once() -> None:
        stop()
        for number in signals:
            signal.signal(number, signal.SIG_DFL)

    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        for number in signals:
            runner.get_loop().add_signal_handler(number, stop_once)
        if reload:
            runner.get_loop().add_signal_handler(signal.SIGHUP, reload)
        sys.setswitchinterval(_SWITCH_SECONDS)
        gc.set_threshold(_YOUNG_OBJECTS)
        return runner.run(main)
