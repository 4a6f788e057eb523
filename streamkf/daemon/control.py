"""Commands that change a running daemon, on a local socket that no web page can reach.

The socket is named after the state folder, and a second one after the HTTP port. On Linux they are
abstract, so they need no room on a disk, and only the daemon's own user and root are answered.
Elsewhere they are files that only that user may open.
"""

import asyncio
import contextlib
import functools
import hashlib
import logging
import os
import re
import socket
import struct
import sys
import tempfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Literal, Protocol

import msgspec

from streamkf.engine.rules import compile_pattern
from streamkf.errors import ConfigError, cause

log = logging.getLogger(__name__)

_COMMAND_SECONDS = 10  # A client sends its one line at once, so one that takes this long is stuck.

_CREDENTIALS = struct.Struct("iII")  # A process, its user and its group.


class Command(msgspec.Struct):
    """What `mute` or `reset` asks of a daemon."""

    verb: Literal["mute", "reset"]
    pattern: str
    seconds: float = 0.0


class Answer(msgspec.Struct):
    """The daemon's reply to a command."""

    streams: int = 0
    refusal: str = ""


class Controlled(Protocol):
    """The daemon's runner, as far as commands go. A command's own process doesn't load that."""

    turn: asyncio.Lock

    def mute(self, pattern: str, seconds: float) -> None: ...
    def reset(self, pattern: re.Pattern[str]) -> int: ...
    async def committed(self) -> None: ...


def socket_names(state: Path | None, port: int | None) -> list[str]:
    keys = [] if port is None else [f"port {port}"]
    with contextlib.suppress(OSError):
        if state:  # Not by its path, which a link or a container may change.
            found = state.stat()
            keys.insert(0, f"folder {found.st_dev} {found.st_ino}")
    folder = "\0" if sys.platform == "linux" else f"{tempfile.gettempdir()}/"
    return [f"{folder}streamkf-{hashlib.sha256(key.encode()).hexdigest()[:16]}" for key in keys]


def send(command: Command, names: Sequence[str]) -> Answer | None:
    """None if no daemon listens at any of them."""
    for name in names:
        with socket.socket(socket.AF_UNIX) as connection:
            if connection.connect_ex(name) == 0:
                with contextlib.suppress(BrokenPipeError):
                    connection.sendall(msgspec.json.encode(command) + b"\n")
                with connection.makefile("rb") as lines:
                    line = lines.readline()
                if not line:
                    raise ConfigError("The daemon stopped before it answered. Try again.")
                if (answer := msgspec.json.decode(line, type=Answer)).refusal:
                    raise ConfigError(answer.refusal)
                return answer
    return None


@contextlib.asynccontextmanager
async def serve(runner: Controlled, state: Path | None, port: int | None) -> AsyncIterator[None]:
    with contextlib.ExitStack() as stack:
        for name in socket_names(state, port):
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            try:
                if is_file := not name.startswith("\0"):
                    Path(name).unlink(missing_ok=True)
                listener.bind(name)
                if is_file:
                    os.chmod(name, 0o600)
                    stack.callback(Path(name).unlink, missing_ok=True)
            except OSError as error:
                log.warning("streamkf mute and reset may not reach this daemon: %s.", cause(error))
                continue
            answer = functools.partial(_answer, runner)
            stack.callback((await asyncio.start_unix_server(answer, sock=listener)).close)
        yield


async def _answer(
    runner: Controlled, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
        try:
            _check_user(writer.get_extra_info("socket"))
            line = await asyncio.wait_for(reader.readline(), _COMMAND_SECONDS)
            answer = await _obey(runner, msgspec.json.decode(line, type=Command))
        except ValueError as error:
            answer = Answer(refusal=str(error))
        writer.write(msgspec.json.encode(answer) + b"\n")


def _check_user(connection: socket.socket) -> None:
    if sys.platform == "linux":
        peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if _CREDENTIALS.unpack(peer)[1] not in (0, os.geteuid()):
            raise ConfigError("The daemon belongs to another user. Run this as that user, or root.")


async def _obey(runner: Controlled, command: Command) -> Answer:
    pattern = compile_pattern(command.pattern)
    async with runner.turn:
        if command.verb == "mute":
            runner.mute(command.pattern, command.seconds)
            log.info("Muted %r for %g seconds", command.pattern, command.seconds)
            answer = Answer()
        else:
            answer = Answer(runner.reset(pattern))
            log.info("Forgot %d streams that match %r", answer.streams, command.pattern)
    await runner.committed()
    return answer
