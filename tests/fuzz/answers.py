"""Targets for what servers answer: an exporter's page, and the past from Prometheus or InfluxDB."""

import asyncio
import contextlib
from types import SimpleNamespace
from unittest import mock

from fuzz.checks import T, filter_all, unexpected
from streamkf.errors import ConfigError
from streamkf.ingest.context import Context
from streamkf.learning.histories import Query, make_history
from streamkf.settings.address import parse_address
from streamkf.settings.inputs import Hints
from streamkf_adapters.endpoint import Endpoint
from streamkf_adapters.prometheus.exposition import read_page

_PAGE = b'# TYPE a counter\na{b="c\\n",d="e"} 1 1766300000000\n# TYPE f summary\nf_sum NaN\n'
_ROUTES = "series", "metadata", "query"
_PROMETHEUS = [
    b'{"status": "success", "data": [{"__name__": "up", "job": "j", "instance": "h:1", "k": "v"}]}',
    b'{"status": "success", "data": {"a_seconds": [{"type": "counter"}]}}',
    b'{"status": "success", "error": "", "warnings": [], "data": {"resultType": "matrix", '
    b'"result": [{"metric": {"__name__": "a_seconds_total", "job": "j", "instance": "h:1", '
    b'"b": "c"}, "values": [[4e9, "1"], [5e9, "NaN"], [6e9, "2"], [7e9, "3"], [8e9, "4"]]}]}}',
]
_INFLUX = [
    b'{"results": [{"statement_id": 0, "partial": false, "series": [{"name": "air", "tags": '
    b'{"room": "a"}, "columns": ["time", "t", "s"], "values": [[1766300000000000, 1.5, "x"], '
    b"[1766300001000000, null, true]]}]}]}",
    b'{"error": "database not found"}',
]


def page(data):
    try:
        readings = read_page(data, "host:9100", T)
    except ValueError:
        return
    filter_all(readings)


def prometheus(data):
    """Its first byte chooses the route that gives it. The other routes answer well."""
    if data:
        bodies = dict(zip(_ROUTES, _PROMETHEUS, strict=True))
        _read_history("prometheus", bodies | {_ROUTES[data[0] % len(_ROUTES)]: data[1:]}, "a")


def influxdb(data):
    _read_history("influxdb", {"": data}, None)


def _read_history(scheme, bodies, query):
    """No request is made: each route's answer is in `bodies`."""

    @contextlib.asynccontextmanager
    async def get(endpoint, session, below="", query=None):
        async def chunks():
            yield bodies[below]

        yield SimpleNamespace(status=200, content=SimpleNamespace(iter_any=chunks))

    async def read():
        history = make_history(parse_address(f"{scheme}://127.0.0.1/db"), Query(query, 60.0))
        async for readings in history.read(Context(Hints(), unexpected), lambda _: None):
            filter_all(readings.as_objects())

    with mock.patch.object(Endpoint, "get", get), contextlib.suppress(ConfigError):
        asyncio.run(read())


TARGETS = {
    page: lambda: [_PAGE],
    prometheus: lambda: [bytes([route]) + body for route, body in enumerate(_PROMETHEUS)],
    influxdb: lambda: _INFLUX,
}
