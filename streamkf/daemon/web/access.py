"""Who may read over HTTP, and who may write.

A proxy on this machine makes a stranger's request come from a loopback address, and may leave no
trace in its headers. So the address that the daemon serves never takes a write without the
password. The local port does: it is a second one, on loopback, chosen by the system at each start,
so no proxy's settings can name it. A page in a browser on this machine is told its number.
"""

import base64
import contextlib
import hmac
import time
from collections import deque
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler

from streamkf.daemon.web import LOCAL_HOST
from streamkf.settings.logins import HttpLogin

_LOOPBACK_NAMES = LOCAL_HOST, "localhost", "[::1]"
_PROXY_HEADERS = "Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP"
_PROBES = "/healthz", "/readyz"  # A supervisor has no password.
# An address may guess wrong so often in so many seconds. The record of guesses has a bound too.
_MOST_GUESSES, _GUESS_SECONDS, _GUESSES_KEPT = 10, 60, 1000
_NO_PASSWORD = (
    "Answers are taken only from a browser on the daemon's own machine, at 127.0.0.1, or from "
    "commands such as streamkf ack. To answer from elsewhere, set http_password.\n"
)


class Gate:
    """The checks on every request."""

    def __init__(self, login: Callable[[], HttpLogin], port: int, local_port: int | None) -> None:
        self._login, self.port, self.local_port = login, port, local_port
        self._wrong_guesses: deque[tuple[float, str | None]] = deque(maxlen=_GUESSES_KEPT)

    def local_url(self, request: web.Request) -> str | None:
        """Where the page that sent this request may write, if it seems to be on this machine."""
        is_near = request.host in self._page_hosts() and not _is_forwarded(request)
        is_open = self.local_port and not self._login().guards_reading
        return f"http://{LOCAL_HOST}:{self.local_port}" if is_near and is_open else None

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.transport and self._is_local_port(request.transport.get_extra_info("sockname")):
            return await self._from_this_machine(request, handler)
        if request.match_info.route.method == "POST":
            if self._login().password is None:
                raise web.HTTPForbidden(text=_NO_PASSWORD)
            # To this challenge a browser shows no dialog of its own, so the page can ask.
            self._check_password(request, "Bearer")
        elif self._login().guards_reading:
            if request.path in _PROBES and "Authorization" not in request.headers:
                return web.Response(status=(await handler(request)).status)
            self._check_password(request, 'Basic realm="streamkf", charset="UTF-8"')
        return await handler(request)

    def _is_local_port(self, address: tuple[str, int] | None) -> bool:
        return address is not None and address[:2] == (LOCAL_HOST, self.local_port)

    def _page_hosts(self) -> list[str]:
        return [name if self.port == 80 else f"{name}:{self.port}" for name in _LOOPBACK_NAMES]

    async def _from_this_machine(
        self, request: web.Request, handler: Handler
    ) -> web.StreamResponse:
        """Any site that is open in a browser here can send to this port, but not as our page."""
        origin = request.headers.get("Origin", "")
        is_our_page = origin in [f"http://{host}" for host in self._page_hosts()]
        is_direct = request.host == f"{LOCAL_HOST}:{self.local_port}" and not _is_forwarded(request)
        if not (is_our_page and is_direct) or self._login().guards_reading:
            raise web.HTTPForbidden(text=_NO_PASSWORD)
        allowed = {
            "Access-Control-Allow-Origin": origin,
            "Access-Control-Allow-Headers": "Content-Type",
        }
        if request.method == "OPTIONS":
            return web.Response(headers=allowed)
        if request.method != "POST":
            raise web.HTTPMethodNotAllowed(request.method, ["POST"])
        response = await handler(request)
        response.headers.update(allowed)
        return response

    def _check_password(self, request: web.Request, challenge: str) -> None:
        since, sender = time.monotonic() - _GUESS_SECONDS, request.remote
        if sum(at > since and who == sender for at, who in self._wrong_guesses) >= _MOST_GUESSES:
            raise web.HTTPTooManyRequests(text="Too many wrong passwords. Wait for a minute.\n")
        given = _password_in(request.headers.get("Authorization", ""))
        if given is not None:
            if hmac.compare_digest(given, (self._login().password or "").encode()):
                return
            self._wrong_guesses.append((time.monotonic(), sender))
        text = "This needs the password.\n" if given is None else "The password is wrong.\n"
        raise web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": challenge})


def _is_forwarded(request: web.Request) -> bool:
    return any(name in request.headers for name in _PROXY_HEADERS)


def _password_in(header: str) -> bytes | None:
    """As a bearer token, or in a basic login with any user."""
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return value.encode(errors="surrogateescape")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return None
