"""The page's routes. Those under /page are private, and change with the page."""

from collections.abc import Awaitable, Callable
from importlib.resources import files

import msgspec
from aiohttp import web

from streamkf.daemon.runner import Runner
from streamkf.daemon.web import LOCAL_HOST
from streamkf.daemon.web.access import Gate
from streamkf.daemon.web.page import detail
from streamkf.daemon.web.page.alerts import latest_alerts
from streamkf.daemon.web.page.overview import Overview
from streamkf.daemon.web.queries import count_in
from streamkf.display.charts import LEVELS

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# Names come from devices. Should one ever become markup, it could run and load nothing. The local
# port is another after each restart, which an open page outlasts.
_HEADERS = {
    "Content-Security-Policy": f"default-src 'self'; connect-src 'self' http://{LOCAL_HOST}:*; "
    "base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_ROWS, _ALERTS, _MOST_ROWS = 100, 30, 2000  # Of a list. Readings wait while it is made.


def add_page(router: web.UrlDispatcher, runner: Runner, gate: Gate) -> None:
    overview = Overview(runner)

    async def now(request: web.Request) -> web.Response:
        query = request.query
        rows = min(count_in(request, "limit", _ROWS), _MOST_ROWS)
        state = overview.gather(query.get("search", "")[:200], rows)
        state["alerts"] = latest_alerts(
            runner, min(count_in(request, "alerts", _ALERTS), _MOST_ROWS)
        )
        state["local_url"] = gate.local_url(request)
        if stream := runner.engine.streams.get(query.get("stream", "")):
            view = query["view"] if query.get("view") in LEVELS else "recent"
            state["detail"] = detail.gather(runner, stream, view)
        body = msgspec.json.encode(state)
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    router.add_get("/page/now", now)
    for package in __package__, "streamkf.display":  # The second has what the report shares.
        for file in (files(package) / "static").iterdir():
            route = "/" if file.name == "index.html" else f"/page/{file.name}"
            router.add_get(route, _serving(file.read_bytes(), _TYPES[file.name.rpartition(".")[2]]))


def _serving(body: bytes, kind: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)

    return serve
