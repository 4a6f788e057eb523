"""The HTTP routes."""

import ipaddress
import itertools
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec
from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from streamkf.daemon.address import Address
from streamkf.daemon.metrics import Metrics
from streamkf.errors import ConfigError, cause

log = logging.getLogger(__name__)

_PAGE, _LARGEST_PAGE = 1000, 10_000


class _Mute(msgspec.Struct):
    pattern: str
    seconds: float


class _Routes:
    def __init__(self, metrics: Metrics) -> None:
        self._streams, self._inlets = metrics.worker.engine.streams, metrics.inlets
        self._notices = metrics.worker.notices
        self._registry = CollectorRegistry()
        self._registry.register(metrics)
        ProcessCollector(registry=self._registry)

    async def index(self, _: web.Request) -> web.Response:
        return web.Response(text="streamkf: see /api/streams, /metrics, /healthz and /readyz\n")

    async def metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(self._registry), headers=headers)

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(self, _: web.Request) -> web.Response:
        if down := [str(inlet.address) for inlet in self._inlets if not inlet.up]:
            return web.Response(status=503, text=f"waiting for {', '.join(down)}\n")
        return web.Response(text="ready\n")

    async def streams(self, request: web.Request) -> web.Response:
        offset = _count(request, "offset", 0)
        limit = min(_count(request, "limit", _PAGE), _LARGEST_PAGE)
        page = [
            {"stream": stream.name, "readings": stream.readings, "estimate": stream.estimate}
            for stream in itertools.islice(self._streams.values(), offset, offset + limit)
        ]
        body = msgspec.json.encode({"total": len(self._streams), "streams": page})
        return web.Response(body=body, content_type="application/json")

    async def mute(self, request: web.Request) -> web.Response:
        """There is no login, so it is for this machine alone, and for no page in its browser."""
        local = request.remote is not None and ipaddress.ip_address(request.remote).is_loopback
        if not local or "Origin" in request.headers or request.content_type != "application/json":
            raise web.HTTPForbidden(text="Run streamkf mute on the daemon's own machine.\n")
        try:
            asked = msgspec.json.decode(await request.read(), type=_Mute)
            self._notices.mute(asked.pattern, until := time.time() + asked.seconds)
        except (msgspec.DecodeError, ConfigError) as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        log.info("Muted %r for %g seconds", asked.pattern, asked.seconds)
        return web.json_response({"pattern": asked.pattern, "until": until})


def _count(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name) or str(default)
    if not (text.isascii() and text.isdigit() and len(text) <= 15):
        raise web.HTTPBadRequest(text=f"{name} must be a whole number, 0 or more.\n")
    return int(text)


@asynccontextmanager
async def serve(endpoint: tuple[str, int], metrics: Metrics, optional: bool) -> AsyncIterator[None]:
    """An `optional` endpoint that is taken gives only a warning."""
    routes, app = _Routes(metrics), web.Application()
    app.router.add_get("/", routes.index)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/healthz", routes.health)
    app.router.add_get("/readyz", routes.ready)
    app.router.add_get("/api/streams", routes.streams)
    app.router.add_post("/api/mutes", routes.mute)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *endpoint).start()
        except OSError as error:
            problem = (
                f"Can't serve {Address('http', *endpoint)}: {cause(error)}. "
                "Choose another address with --http HOST:PORT, or give --http none."
            )
            if not optional:
                raise ConfigError(problem) from None
            log.warning("%s Going on without HTTP.", problem)
        else:
            url = Address("http", endpoint[0], runner.addresses[0][1])
            log.info("Serving %s/metrics and %s/api/streams", url, url)
        yield
    finally:
        await runner.cleanup()
