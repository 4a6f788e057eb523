"""HTTP POST, for the sinks that speak HTTP, and what each kind of answer means for the records."""

import contextlib
import enum
import re
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import aiohttp
import msgspec

from streamkf.plugins import ConfigError, Outbox
from streamkf_adapters.endpoint import FAILURES, Endpoint, trouble_with, trouble_with_status
from streamkf_adapters.retrying import Retry

_REFUSALS = (400, 413, 422)  # It is this request that is refused. A login or a URL can be mended.
_BUSY = (408, 429, 502, 503, 504)  # These say nothing of the request.
_LONGEST_WAIT_SECONDS = 3600  # A wild Retry-After must not stop the sink for good.
_LONGEST_RETRY_SECONDS = 30.0  # Longer than for a socket, since web services limit requests.
_REQUEST_SECONDS = 15  # A slow server's chance to answer, against holding up later records.
_ANSWER_BYTES = 1 << 16  # An endless answer is not read to its end.
_REASON_LENGTH = 300  # Characters, for the log.
_SHORTEST_SECRET = 4  # Characters of a part of the URL. A shorter one would blot out the reason.
# Refusals in the search for the bad items of one batch: enough to find three among 5,000.
_MOST_REFUSALS = 40
TRIES = 3  # Of a request that fails, before the cause is looked for in it.
_PARTIAL_WRITE = re.compile(r"partial write.*dropped=(\d+)", re.DOTALL)  # As InfluxDB says it.

_Item = TypeVar("_Item")


class Outcome(enum.Enum):
    """What an answer means."""

    TAKEN = enum.auto()
    REFUSED = enum.auto()  # The same request would always be.
    FAILED = enum.auto()  # The cause may be in this request, or may hold for all.
    UNAVAILABLE = enum.auto()  # No request would get through now.


class Answer(NamedTuple):
    """The answer to one request."""

    outcome: Outcome
    trouble: str = ""
    wait_seconds: float = 0.0
    dropped: int | None = None  # If it has taken all but so many lines.
    is_too_large: bool = False
    may_pass: bool = False  # It failed while another request was taken, which may be chance.


class Poster:
    """A sink's HTTP client."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        parts = *endpoint.url.parts, *endpoint.url.query.values()
        self._secrets = sorted((p for p in parts if len(p) >= _SHORTEST_SECRET), key=len)[::-1]

    @contextlib.asynccontextmanager
    async def running(self, outbox: Outbox) -> AsyncIterator[None]:
        self._outbox, self._retry = outbox, Retry(outbox, _LONGEST_RETRY_SECONDS)
        timeout = aiohttp.ClientTimeout(total=_REQUEST_SECONDS)
        async with aiohttp.ClientSession(timeout=timeout) as self._session:
            outbox.up = True
            yield

    async def post(self, body: bytes, headers: Mapping[str, str]) -> Answer:
        """One try."""
        endpoint = self._endpoint
        try:
            async with self._session.post(
                endpoint.url,
                data=body,
                headers={**headers, **endpoint.authorization()},
                allow_redirects=False,  # It would become a GET, or lose its login.
                ssl=endpoint.tls,
            ) as response:
                answer = self._answer_in(response, await response.content.read(_ANSWER_BYTES))
        except FAILURES as error:
            # A server that has been reached may crash or hang over this very request.
            is_down = isinstance(error, aiohttp.ClientConnectorError)
            return Answer(Outcome.UNAVAILABLE if is_down else Outcome.FAILED, trouble_with(error))
        except ConfigError as error:
            return Answer(Outcome.UNAVAILABLE, str(error).removeprefix(f"{endpoint.address}: "))
        if answer.outcome in (Outcome.TAKEN, Outcome.REFUSED):
            self._outbox.up = True
            self._retry.reset()
        return answer

    async def wait_after(self, answer: Answer) -> None:
        await self._retry.after(answer.trouble, answer.wait_seconds)

    async def post_all(
        self,
        items: Sequence[_Item],
        encode: Callable[[Sequence[_Item]], bytes],
        headers: Mapping[str, str],
        set_aside: Callable[[Sequence[_Item], Answer], None],
        any_item: Callable[[], _Item] | None = None,
    ) -> None:
        """In one request, which is tried until it is answered. One that is refused is halved.

        `any_item` picks one that does no harm if it is sent twice. If the receiver takes that, and
        then fails again on the request, the request counts as refused.
        """
        parts, refusals, failures = [items], 0, 0
        while parts:
            answer = await self.post(body := encode(parts[-1]), headers)
            failures += answer.outcome is Outcome.FAILED
            if answer.outcome is Outcome.FAILED and failures >= TRIES and any_item:
                answer = await self._try_beside(encode([any_item()]), body, headers) or answer
            if answer.outcome in (Outcome.FAILED, Outcome.UNAVAILABLE):
                await self.wait_after(answer)
                continue
            part = parts.pop()
            if answer.outcome is Outcome.TAKEN:
                refusals = max(refusals - 1, 0)
            elif len(part) == 1 or answer.dropped is not None or refusals >= _MOST_REFUSALS:
                set_aside(part, answer)
            else:
                refusals += 1
                parts += part[len(part) // 2 :], part[: len(part) // 2]

    async def _try_beside(
        self, other: bytes, body: bytes, headers: Mapping[str, str]
    ) -> Answer | None:
        """The answer to `body` straight after `other`, or None if that is not taken either."""
        if (await self.post(other, headers)).outcome is not Outcome.TAKEN:
            return None
        answer = await self.post(body, headers)
        is_at_fault = answer.outcome is Outcome.FAILED
        return answer._replace(outcome=Outcome.REFUSED, may_pass=True) if is_at_fault else answer

    def _answer_in(self, response: aiohttp.ClientResponse, body: bytes) -> Answer:
        if 200 <= (status := response.status) < 300:
            return Answer(Outcome.TAKEN)
        reason = _reason_in(body)
        partial = _PARTIAL_WRITE.search(reason)
        for secret in self._secrets:  # A server may quote the URL.
            reason = re.sub(rf"(?<=[/=]){re.escape(secret)}", "...", reason)
        said = f' It said "{reason:.{_REASON_LENGTH}}".' if reason else ""
        if status in _REFUSALS:
            dropped = int(partial[1]) if partial else None
            return Answer(
                Outcome.REFUSED, f"It answered {status}.{said}", 0, dropped, status == 413
            )
        wait = response.headers.get("Retry-After", "")
        seconds = min(int(wait), _LONGEST_WAIT_SECONDS) if wait.isdecimal() and len(wait) < 9 else 0
        if status in _BUSY:
            return Answer(Outcome.UNAVAILABLE, trouble_with_status(status), seconds)
        return Answer(Outcome.FAILED, trouble_with_status(status) + said, seconds)


def _reason_in(body: bytes) -> str:
    """The error in JSON, or plain text. A page of HTML says nothing worth a line."""
    with contextlib.suppress(ValueError, RecursionError):
        found = msgspec.json.decode(body)
        if isinstance(found, dict):
            found = found.get("error") or found.get("message") or ""
        return str(found).strip()
    text = " ".join(body.decode(errors="replace").split())
    return "" if text.startswith("<") else text
