"""HTTP POST that is tried until it works, for the sinks that speak HTTP."""

import base64
import contextlib
import logging
import ssl
from collections.abc import AsyncIterator, Callable, Mapping

import aiohttp
from yarl import URL

from streamkf.plugins import Address, ConfigError, Outbox
from streamkf.plugins._builtin import cause, logins
from streamkf_adapters.retrying import Retry

log = logging.getLogger(__name__)

OPTIONS = (*logins.OPTIONS, "cafile")
_HOPELESS = (400, 413, 422)  # It is this request that is refused. A login or a URL can be mended.
_LONGEST_WAIT_SECONDS = 3600  # A wild Retry-After must not stop the sink for good.
_LONGEST_RETRY_SECONDS = 30.0  # Longer than for a socket, since web services limit requests.
_REQUEST_SECONDS = 15  # A slow server's chance to answer, against holding up later records.
_ANSWER_BYTES = 1 << 16  # Only the status counts, so an endless answer is not read to its end.


class Poster:
    """An HTTP client for one URL. Its messages omit the path and query, which may be secret."""

    def __init__(
        self, address: Address, secure: bool, port: int | None, path: str, query: Mapping[str, str]
    ) -> None:
        if not address.host:
            raise ConfigError(f"{address} names no host.")
        self._address = address
        scheme = "https" if secure else "http"
        try:
            self._url = URL.build(
                scheme=scheme, host=address.host, port=port, path=path, query=query
            )
        except ValueError:
            raise ConfigError(f"{address} has a host that can't be used.") from None
        self._tls: ssl.SSLContext | bool = True
        if cafile := dict(address.options).get("cafile"):
            try:
                self._tls = ssl.create_default_context(cafile=logins.credential(cafile))
            except OSError:
                raise ConfigError(f"{address}: can't use {cafile}. Give a PEM file.") from None
        self._authorization()

    @contextlib.asynccontextmanager
    async def running(self, outbox: Outbox) -> AsyncIterator[None]:
        self._outbox, self._retry, self._told = outbox, Retry(outbox, _LONGEST_RETRY_SECONDS), False
        timeout = aiohttp.ClientTimeout(total=_REQUEST_SECONDS)
        async with aiohttp.ClientSession(timeout=timeout) as self._session:
            outbox.up = True
            yield

    async def post(self, body: Callable[[], bytes], headers: Mapping[str, str]) -> None:
        """The body is made anew for each try."""
        while True:
            trouble, wait = "", ""
            try:
                async with self._session.post(
                    self._url,
                    data=body(),
                    headers={**headers, **self._authorization()},
                    allow_redirects=False,  # It would become a GET, or lose its login.
                    ssl=self._tls,
                ) as response:
                    await response.content.read(_ANSWER_BYTES)
                    status, wait = response.status, response.headers.get("Retry-After", "")
                if status in _HOPELESS:
                    self._outbox.dropped += 1
                    if not self._told:
                        log.warning(
                            "%s refused a request with %d. Check its format.", self._address, status
                        )
                    self._told = True
                elif not 200 <= status < 300:
                    trouble = f"It answered {status}."
                    if status < 500 and status != 429:
                        trouble += " Check the URL and the login."
            except aiohttp.ClientConnectorCertificateError:
                trouble = "Its certificate can't be verified. Give its authority's with ?cafile=."
            except aiohttp.ClientConnectorError as error:
                trouble = f"Can't reach it ({cause(error.os_error)})."
            except (TimeoutError, aiohttp.ClientError, OSError):
                trouble = "It gave no answer."
            except ConfigError as error:
                trouble = str(error).removeprefix(f"{self._address}: ")
            if not trouble:
                self._outbox.up = True
                return self._retry.reset()
            seconds = int(wait) if wait.isdecimal() and len(wait) < 9 else 0
            await self._retry.after(trouble, min(seconds, _LONGEST_WAIT_SECONDS))

    def _authorization(self) -> dict[str, str]:
        """A password with no user is a token."""
        password, user = logins.password_of(self._address), self._address.username
        if user:
            login = base64.b64encode(f"{user}:{password or ''}".encode()).decode()
            return {"Authorization": f"Basic {login}"}
        if password and not (password.isascii() and password.isprintable()):
            raise ConfigError(f"{self._address}: the token is not one line of ASCII. Mend it.")
        return {"Authorization": f"Bearer {password}"} if password else {}
