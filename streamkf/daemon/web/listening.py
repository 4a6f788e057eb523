"""The HTTP ports. They listen from the start, and the server is loaded for the first connection.

The server is a quarter of the start-up time and a sixth of the memory of a daemon.
"""

import asyncio
import importlib
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from streamkf.daemon.runner import Runner
from streamkf.daemon.status import Reporter
from streamkf.daemon.web import LOCAL_HOST
from streamkf.daemon.wiring import cancel
from streamkf.errors import ConfigError, cause
from streamkf.settings.address import Address
from streamkf.settings.logins import HttpLogin

log = logging.getLogger(__name__)


class _Ports:
    """Listening sockets whose connections wait, unaccepted, until `serve` has a server for them."""

    def __init__(self, stack: AsyncExitStack) -> None:
        self._stack, self._loop = stack, asyncio.get_running_loop()
        self._servers: list[asyncio.Server] = []
        self._watched: list[socket.socket] = []
        self._connect: Callable[[], asyncio.BaseProtocol] = asyncio.Protocol
        self._knocked = asyncio.Event()
        stack.callback(self._stop_watching)

    async def listen(self, host: str, port: int) -> int:
        server = await self._loop.create_server(
            lambda: self._connect(), host, port, start_serving=False
        )
        self._stack.callback(server.close)
        for own in server.sockets:
            self._watched.append(copy := own.dup())
            copy.listen()
            self._loop.add_reader(copy, self._knock)
        self._servers.append(server)
        return int(server.sockets[0].getsockname()[1])

    async def serve(
        self, reporter: Reporter, login: Callable[[], HttpLogin], port: int, local_port: int | None
    ) -> None:
        """Until it is cancelled."""
        await self._knocked.wait()
        try:
            # On a thread, so that readings are filtered meanwhile.
            await asyncio.to_thread(importlib.import_module, "streamkf.daemon.web.http")
            from streamkf.daemon.web.http import handlers

            async with handlers(reporter, login, port, local_port) as self._connect:
                for server in self._servers:
                    await server.start_serving()
                await asyncio.Event().wait()
        except Exception as error:
            log.error("Can't serve HTTP: %r. Restart streamkf, if it was upgraded.", error)
            for server in self._servers:
                server.close()

    def _knock(self) -> None:
        self._stop_watching()
        self._knocked.set()

    def _stop_watching(self) -> None:
        while self._watched:
            self._loop.remove_reader(copy := self._watched.pop())
            copy.close()


@asynccontextmanager
async def serve(
    endpoint: tuple[str, int], reporter: Reporter, optional: bool, login: Callable[[], HttpLogin]
) -> AsyncIterator[int | None]:
    """Gives the port. An `optional` endpoint that is taken gives only a warning."""
    tasks: list[asyncio.Task[None]] = []
    async with AsyncExitStack() as stack:
        stack.push_async_callback(cancel, tasks)  # Once the ports are closed.
        ports, port, local_port = _Ports(stack), None, None
        try:
            port = await ports.listen(*endpoint)
        except OSError as error:
            problem = (
                f"Can't serve {Address('http', *endpoint)}: {cause(error)}. "
                "Choose another address with --http HOST:PORT, or give --http none."
            )
            if not optional:
                raise ConfigError(problem) from None
            log.warning("%s Going on without HTTP.", problem)
        else:
            url, what = Address("http", endpoint[0], port), "Metrics are"
            if isinstance(reporter, Runner):
                what = f"The live page is at {url}/, and metrics"
                with suppress(OSError):  # Without it, answers need the password.
                    local_port = await ports.listen(LOCAL_HOST, 0)
            tasks.append(asyncio.create_task(ports.serve(reporter, login, port, local_port)))
            log.info("%s at %s/metrics", what, url)
        yield port
