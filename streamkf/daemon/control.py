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
import socket
import struct
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path

import msgspec

from streamkf.daemon.commands import Command, Reply
from streamkf.errors import ConfigError, cause

log = logging.getLogger(__name__)

_COMMAND_SECONDS = 60  # A client sends its one line at once, so one that takes this long is stuck.
_LONGEST_LINE = 2 << 30  # Bytes: a lesson of 200,000 streams.

_CREDENTIALS = struct.Struct("iII")  # A process, its user and its group.

Obey = Callable[[Command], Awaitable[Reply]]


def socket_names(state: Path | None, port: int | None) -> list[str]:
    keys = [] if port is None else [f"port {port}"]
    with contextlib.suppress(OSError):
        if state:  # Not by its path, which a link or a container may change.
            found = state.stat()
            keys.insert(0, f"folder {found.st_dev} {found.st_ino}")
    folder = "\0" if sys.platform == "linux" else f"{tempfile.gettempdir()}/"
    return [f"{folder}streamkf-{hashlib.sha256(key.encode()).hexdigest()[:16]}" for key in keys]


def is_listening(names: Sequence[str]) -> bool:
    for name in names:
        with socket.socket(socket.AF_UNIX) as connection:
            if connection.connect_ex(name) == 0:
                return True
    return False


def send(command: Command, names: Sequence[str]) -> Reply | None:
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
                if (reply := msgspec.json.decode(line, type=Reply)).refusal:
                    raise ConfigError(reply.refusal)
                return reply
    return None


@contextlib.asynccontextmanager
async def serve(obey: Obey, state: Path | None, port: int | None) -> AsyncIterator[None]:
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
                log.warning(
                    "Commands such as streamkf mute may not reach this daemon: %s.", cause(error)
                )
                continue
            answer = functools.partial(_answer, obey)
            server = await asyncio.start_unix_server(answer, sock=listener, limit=_LONGEST_LINE)
            stack.callback(server.close)
        yield


async def _answer(obey: Obey, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
        try:
            _check_user(writer.get_extra_info("socket"))
            line = await asyncio.wait_for(reader.readline(), _COMMAND_SECONDS)
            reply = await obey(msgspec.json.decode(line, type=Command))
        except (ValueError, RecursionError) as error:
            reply = Reply(refusal=str(error))
        writer.write(msgspec.json.encode(reply) + b"\n")
        await writer.drain()


def _check_user(connection: socket.socket) -> None:
    if sys.platform == "linux":
        peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if _CREDENTIALS.unpack(peer)[1] not in (0, os.geteuid()):
            raise ConfigError("The daemon belongs to another user. Run this as that user, or root.")
