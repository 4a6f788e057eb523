"""The HTTP server, and the routes that every process has."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from streamkf.daemon.runner import Runner
from streamkf.daemon.status import Reporter
from streamkf.daemon.web.access import Gate
from streamkf.daemon.web.incidents import add_incident_routes
from streamkf.daemon.web.metrics import Metrics, stream_gauges
from streamkf.daemon.web.page.routes import add_page
from streamkf.daemon.web.queries import count_in
from streamkf.errors import PayloadError
from streamkf.settings.logins import HttpLogin

_PAGE, _LARGEST_PAGE = 1000, 10_000  # Streams. Readings wait while a page is made.
_MOST_CONNECTIONS = 256  # Well within the usual limit of 1,024 open files.
_CROWDED = PayloadError(
    "too_many_connections", f"over {_MOST_CONNECTIONS} are open to HTTP. Close those that are idle."
)


class _Routes:
    """The routes that the daemon, a forwarder and a worker all have."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._registry = CollectorRegistry()
        self._registry.register(Metrics(reporter))
        ProcessCollector(registry=self._registry)

    async def metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        body = generate_latest(self._registry) + stream_gauges(self._reporter.status())
        await self._reporter.committed()
        return web.Response(body=body, headers=headers)

    async def health(self, _: web.Request) -> web.Response:
        if problem := self._reporter.status().problem:
            return web.Response(status=503, text=f"{problem}\n")
        return web.Response(text="ok\n")

    async def ready(self, _: web.Request) -> web.Response:
        if not (sources := self._reporter.status().sources):
            return web.Response(status=503, text="starting\n")
        if down := [name for name, up in sources.items() if not up]:
            return web.Response(status=503, text=f"waiting for {', '.join(down)}\n")
        return web.Response(text="ready\n")

    async def streams(self, request: web.Request) -> web.Response:
        offset = count_in(request, "offset", 0)
        limit = min(count_in(request, "limit", _PAGE), _LARGEST_PAGE)
        status = self._reporter.status()
        page = [
            {"stream": stream.name, "readings": stream.readings, "estimate": stream.estimate}
            for stream in status.streams(offset, limit)
        ]
        body = msgspec.json.encode({"total": status.stream_count(), "streams": page})
        await self._reporter.committed()  # Show nothing that a crash could undo.
        return web.Response(body=body, content_type="application/json")


@asynccontextmanager
async def handlers(
    reporter: Reporter, login: Callable[[], HttpLogin], port: int, local_port: int | None
) -> AsyncIterator[Callable[[], asyncio.BaseProtocol]]:
    """Gives the maker of a handler for each connection to these ports."""
    routes, gate = _Routes(reporter), Gate(login, port, local_port)
    app = web.Application(middlewares=[gate.check])
    if isinstance(reporter, Runner):
        add_page(app.router, reporter, gate)
        add_incident_routes(app.router, reporter)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/healthz", routes.health)
    app.router.add_get("/readyz", routes.ready)
    app.router.add_get("/api/streams", routes.streams)
    # aiohttp would log a traceback for every scan or broken request.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    site = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=75)
    await site.setup()

    def connect() -> asyncio.BaseProtocol:
        assert site.server
        connections = site.server.connections
        if len(connections) >= _MOST_CONNECTIONS:
            reporter.rejections.add(_CROWDED)
            connections[0].force_close()  # The oldest, so that idle ones can't shut others out.
        return site.server()

    try:
        yield connect
    finally:
        await site.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
