"""An InfluxDB's past points, by an InfluxQL query, under the names that line protocol gives them.

The answer comes in chunks, which the server's limit on rows doesn't cut, one series after another.
"""

import math
import re
from collections.abc import AsyncIterator, Callable

import aiohttp
import msgspec

from streamkf.plugins import Address, ConfigError, Context
from streamkf.plugins._builtin import Query, Readings
from streamkf_adapters.endpoint import OPTIONS, Endpoint, trouble_with_status
from streamkf_adapters.histories.influx_answer import Chunk, Result, Series, points_of

_PORT = 8086
_CHUNK_ROWS = 2000
_LONGEST_CHUNK = 32 << 20  # Bytes, as a bound on memory.
_PAUSE_SECONDS = 150  # For which the server may be silent. A long answer as a whole has no limit.
# Words count only outside strings, names in quotes, regular expressions and subqueries.
_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|(?<=[~,\s.])/(?:[^/\\\s]|\\.)+/""")
_BRACKETED = re.compile(r"\([^()]*\)")
_AFTER_GROUPS = re.compile(r"\b(?:fill|order\s+by|s?limit|s?offset|tz)\b|$", re.IGNORECASE)


class InfluxHistory:
    """The history that one query to an InfluxDB gives."""

    is_in_order = False

    def __init__(self, address: Address, query: Query) -> None:
        address.checked_options(*OPTIONS)
        if not address.path.strip("/"):
            raise ConfigError(f"{address} names no database. Write {address}/DATABASE.")
        if query.step_seconds:
            raise ConfigError("--step is for Prometheus. Put GROUP BY time(1m), * into the query.")
        secure = address.scheme == "influxdbs"
        port = address.port or (None if secure else _PORT)
        self._address = address
        self._endpoint = Endpoint(address, secure, port, "/query", token_scheme="Token")
        seconds = math.ceil(query.seconds or Query.USUAL_SECONDS)
        self._query = by_series(query.text or f"SELECT * FROM /.*/ WHERE time > now() - {seconds}s")

    async def read(
        self, context: Context, reach: Callable[[float], None]
    ) -> AsyncIterator[Readings]:
        count = 0
        async for series in self._series():
            readings = self._readings(series, context)
            count += len(readings.names)
            yield readings.of_streams(context.wants)
        if not count:
            raise ConfigError(
                f"{self._address} has no numbers for {self._query}. Check the query and its times."
            )

    async def _series(self) -> AsyncIterator[Series]:
        query = {"db": self._address.path.strip("/"), "q": self._query, "epoch": "u"}
        query |= {"chunked": "true", "chunk_size": str(_CHUNK_ROWS)}
        timeout = aiohttp.ClientTimeout(sock_connect=_PAUSE_SECONDS, sock_read=_PAUSE_SECONDS)
        async with (
            aiohttp.ClientSession(timeout=timeout) as session,
            self._endpoint.get(session, query=query) as response,
        ):
            is_whole = False
            async for line in self._lines(response):
                for result in self._results(line, response.status):
                    is_whole = not result.partial
                    for series in result.series:
                        yield series
        if response.status != 200:
            raise ConfigError(f"{self._address}: {trouble_with_status(response.status)}")
        if not is_whole:
            raise ConfigError(f"{self._address} gave only a part of its answer. Try again.")

    async def _lines(self, response: aiohttp.ClientResponse) -> AsyncIterator[bytes]:
        rest = b""
        async for data in response.content.iter_any():
            *lines, rest = (rest + data).split(b"\n")
            for line in filter(bytes.strip, lines):
                yield line
            if len(rest) > _LONGEST_CHUNK:
                raise ConfigError(f"{self._address} sends too much at once. Select fewer fields.")
        if rest.strip():
            yield rest

    def _results(self, line: bytes, status: int) -> list[Result]:
        try:
            chunk = msgspec.json.decode(line, type=Chunk)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            trouble = "Its answer is cut short, or is not InfluxDB's. Check the URL."
            raise ConfigError(
                f"{self._address}: {trouble if status == 200 else trouble_with_status(status)}"
            ) from None
        if error := chunk.first_error():
            raise ConfigError(
                f"{self._address} refused: {error:.300}. Check the query, database and login."
            )
        return chunk.results

    def _readings(self, series: Series, context: Context) -> Readings:
        readings = []
        for point in points_of(series, context, _seconds_of):
            if point is None:
                raise ConfigError(f"{self._address} gave a row that can't be read. Check the URL.")
            readings += point
        return Readings.of(readings)


def _seconds_of(microseconds: object) -> float | None:
    if type(microseconds) is int and microseconds.bit_length() < 64:  # As InfluxDB keeps them.
        return microseconds / 1e6
    return None


def by_series(query: str) -> str:
    """The query, grouped by all tags unless it has groups. Or else all devices would be one."""

    def blank(match: re.Match[str]) -> str:
        return " " * len(match[0])

    query = query.strip().removesuffix(";")
    words = _QUOTED.sub(blank, query)
    while _BRACKETED.search(words):
        words = _BRACKETED.sub(blank, words)
    if not re.match(r"select\b", words, re.IGNORECASE) or re.search(r"(?i);|\binto\b", words):
        raise ConfigError("--query must be one SELECT in InfluxQL, with no INTO.")
    if re.search(r"\bgroup\s+by\b", words, re.IGNORECASE):
        return query
    end = _AFTER_GROUPS.search(words)
    assert end
    return f"{query[: end.start()].rstrip()} GROUP BY * {query[end.start() :]}".rstrip()
