"""The event loop of a command that runs until it is told to stop."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import uvloop

_T = TypeVar("_T")


def run_until_signal(main: Coroutine[Any, Any, _T], stop: Callable[[], None]) -> _T:
    """SIGTERM and Ctrl-C call `stop`. A second one ends the process at once."""
    signals = (signal.SIGTERM, signal.SIGINT)

    def stop_once() -> None:
        stop()
        for number in signals:
            signal.signal(number, signal.SIG_DFL)

    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        for number in signals:
            runner.get_loop().add_signal_handler(number, stop_once)
        return runner.run(main)
