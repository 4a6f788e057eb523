"""JSON that is too deep for Python's stack, or too large for a float, is refused in words."""

import asyncio
import json

import pytest
from aiohttp import web

from streamkf.daemon import control
from streamkf.errors import ConfigError
from streamkf.ingest.context import Context
from streamkf.learning.histories import Query, make_history
from streamkf.settings.address import parse_address
from streamkf.settings.inputs import Hints
from support.databases import answering

DEEP = b'{"unknown": ' + b"[" * 30_000
LARGE = b'{"results": [{"series": [{"columns": ["time", "a"], "values": [[%d, 1]]}]}]}' % 10**400


@pytest.mark.parametrize(
    ("scheme", "query", "body"),
    [("prometheus", "a", DEEP), ("influxdb", None, DEEP), ("influxdb", None, LARGE)],
    ids=["deep from Prometheus", "deep from InfluxDB", "large from InfluxDB"],
)
async def test_a_history_says_to_check_the_url(scheme, query, body):
    async def answer(_):
        return web.Response(body=body)

    async with answering(answer) as place:
        history = make_history(parse_address(f"{scheme}://{place}/db"), Query(query))
        with pytest.raises(ConfigError, match="Check the URL"):
            await anext(history.read(Context(Hints(), pytest.fail), lambda _: None))


async def test_the_control_socket_replies_with_a_refusal(tmp_path):
    async with control.serve(pytest.fail, tmp_path, None):
        reader, writer = await asyncio.open_unix_connection(*control.socket_names(tmp_path, None))
        writer.write(DEEP + b"\n")
        reply = await reader.readline()
        writer.close()
        await writer.wait_closed()
    assert json.loads(reply)["refusal"]
