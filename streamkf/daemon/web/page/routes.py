"""The page's routes. Those under /page are private, and change with the page."""

from collections.abc import Awaitable, Callable
from importlib.resources import files

import msgspec
from aiohttp import web

from streamkf.daemon.history import History
from streamkf.daemon.runner import Runner
from streamkf.daemon.web.page import detail
from streamkf.daemon.web.page.overview import Overview

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# Names come from devices. Should one ever become markup, it could run and load nothing.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_ROWS, _MOST_ROWS = 100, 2000  # Of the list. Readings wait while it is made.


def add_page(router: web.UrlDispatcher, runner: Runner) -> None:
    runner.history, overview = History(), Overview(runner)

    async def now(request: web.Request) -> web.Response:
        query = request.query
        limit = query.get("limit", "")
        rows = min(int(limit), _MOST_ROWS) if limit.isdecimal() and len(limit) < 9 else _ROWS
        state = overview.gather(query.get("search", "")[:200], rows)
        if stream := runner.engine.streams.get(query.get("stream", "")):
            state["detail"] = detail.gather(runner, stream)
        body = msgspec.json.encode(state)
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    router.add_get("/page/now", now)
    for file in (files(__package__) / "static").iterdir():
        route = "/" if file.name == "index.html" else f"/page/{file.name}"
        router.add_get(route, _serving(file.read_bytes(), _TYPES[file.name.rpartition(".")[2]]))


def _serving(body: bytes, kind: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)

    return serve
