"""The few calls of Prometheus's HTTP API that a history needs. Only a whole answer is taken."""

import contextlib
from collections.abc import Mapping
from typing import Any

import aiohttp
import msgspec

from streamkf.plugins import Address, ConfigError
from streamkf_adapters.endpoint import OPTIONS, Endpoint, body_of, trouble_with_status

_PORT = 9090
_REQUEST_SECONDS = 150  # The server gives a query up after 120 by default.
_LARGEST_ANSWER = 32 << 20  # Bytes, as a bound on memory.
_UNREADABLE = "Its answer is cut short, or is not Prometheus's. Check the URL."
_decode_samples = msgspec.json.Decoder(list[tuple[float, str]]).decode


class TooLargeError(ConfigError):
    """An answer that a shorter stretch of time might give."""


class Series(msgspec.Struct):
    """One series of an answer. That of a native histogram has no values."""

    metric: dict[str, str]
    values: msgspec.Raw = msgspec.Raw()


class _Matrix(msgspec.Struct):
    """The data of an answer over a stretch of time."""

    result: list[Series]


class _Answer(msgspec.Struct):
    """What every answer is wrapped in."""

    status: str
    data: msgspec.Raw = msgspec.Raw()
    error: str = ""
    warnings: list[str] = []


class Api:
    """One server's API."""

    def __init__(self, address: Address) -> None:
        address.checked_options(*OPTIONS)
        secure = address.scheme == "prometheuss"
        port = address.port or (None if secure else _PORT)
        self._address = address
        self._endpoint = Endpoint(address, secure, port, f"/{address.path}".rstrip("/") + "/api/v1")

    def session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=_REQUEST_SECONDS))

    async def series(
        self, session: aiohttp.ClientSession, route: str, query: Mapping[str, str]
    ) -> list[Series]:
        found: _Matrix = await self._ask(session, route, query, _Matrix)
        return found.result

    def samples(self, series: Series) -> tuple[list[float], list[float]]:
        """Its times and its values."""
        try:
            pairs = _decode_samples(series.values) if series.values else []
            return [time for time, _ in pairs], [float(value) for _, value in pairs]
        except ValueError:
            raise ConfigError(f"{self._address}: {_UNREADABLE}") from None

    async def labels_of(
        self, session: aiohttp.ClientSession, selector: str, start: float
    ) -> list[dict[str, str]]:
        query = {"match[]": selector, "start": f"{start:.3f}"}
        found: list[dict[str, str]] = await self._ask(
            session, "series", query, list[dict[str, str]]
        )
        return found

    async def types(self, session: aiohttp.ClientSession) -> dict[str, str]:
        """Of the families that it scrapes now. A server that only stores samples knows none."""
        with contextlib.suppress(ConfigError):
            found = await self._ask(session, "metadata", {}, dict[str, list[dict[str, str]]])
            return {family: each[0].get("type", "") for family, each in found.items() if each}
        return {}

    async def _ask(
        self, session: aiohttp.ClientSession, route: str, query: Mapping[str, str], shape: Any
    ) -> Any:
        async with self._endpoint.get(session, route, query) as response:
            status, body = response.status, await body_of(response, _LARGEST_ANSWER)
        if body is None:
            raise TooLargeError(f"Its answer is over {_LARGEST_ANSWER >> 20} MB.")
        try:
            answer = msgspec.json.decode(body, type=_Answer)
            self._check(answer)
            return msgspec.json.decode(answer.data, type=shape)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            trouble = _UNREADABLE if status == 200 else trouble_with_status(status)
            raise ConfigError(f"{self._address}: {trouble}") from None

    def _check(self, answer: _Answer) -> None:
        if "too many samples" in answer.error:
            raise TooLargeError("The query takes more samples than the server allows.")
        if answer.status != "success":
            raise ConfigError(f"{self._address} refused the query: {answer.error:.300}. Mend it.")
        if answer.warnings:
            raise ConfigError(
                f"{self._address} may have given only a part: {answer.warnings[0]:.300}. "
                "Mend that, and try again."
            )
