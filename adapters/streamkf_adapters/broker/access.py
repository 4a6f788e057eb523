"""The way to a broker, from a URL: the transport, the protocol, TLS and the login."""

import ssl

from streamkf.plugins import Address, ConfigError
from streamkf.plugins._builtin import logins
from streamkf_adapters.broker import hooks

DEFAULT_PREFIX = "streamkf"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_TLS_OPTIONS = ("cafile", "certfile", "keyfile")
_OPTIONS = ("version", "keepalive", "client_id", "ws_path", *logins.OPTIONS)
_KEEPALIVE_SECONDS = 10  # A half-open connection is noticed within twice this.


class Access:
    """A broker's checked URL. Each connection reads the password and certificates afresh."""

    def __init__(self, address: Address, *other_options: str) -> None:
        self.address = address
        self.options = options = address.checked_options(*_OPTIONS, *_TLS_OPTIONS, *other_options)
        if not address.host or address.port == 0:
            raise ConfigError(f"{address} names no broker. Write it like mqtt://localhost:1883/.")
        self.port = address.port or _PORTS[address.scheme]
        self.secure = address.scheme in ("mqtts", "wss")
        self.websocket_path = None
        if address.scheme in ("ws", "wss"):
            self.websocket_path = "/" + options.get("ws_path", "mqtt").removeprefix("/")
        elif "ws_path" in options:
            raise ConfigError(f"{address} has a ws_path. Start it with ws:// or wss://.")
        if (version := options.get("version", "3.1.1")) not in ("3.1.1", "5", "5.0"):
            raise ConfigError(f"{address} has version={version}. Give 3.1.1 or 5.")
        self.version_5 = version != "3.1.1"
        keepalive = options.get("keepalive", str(_KEEPALIVE_SECONDS))
        if not (keepalive.isdecimal() and len(keepalive) < 6 and 1 <= int(keepalive) <= 65535):
            raise ConfigError(f"{address} has keepalive={keepalive}. Give 1 to 65535 seconds.")
        self.keepalive = int(keepalive)
        if not self.secure and (given := options.keys() & _TLS_OPTIONS):
            raise ConfigError(f"{address} has a {min(given)}. Start it with mqtts:// or wss://.")
        self.password()
        self.tls()
        hooks.check()

    def client_id(self, identity: str) -> str:
        return self.options.get("client_id") or f"streamkf{identity}"[:23]  # Any broker takes 23.

    def password(self) -> str | None:
        if self.options.keys() & logins.OPTIONS and not self.address.username:
            raise ConfigError(f"{self.address} has a password but no user. Write mqtt://USER@host.")
        return logins.password_of(self.address)

    def tls(self) -> ssl.SSLContext | None:
        """It always checks the broker's certificate, and the name in it."""
        if not self.secure:
            return None
        if "keyfile" in self.options and "certfile" not in self.options:
            raise ConfigError(f"{self.address} has a keyfile. Give its certfile too.")
        cafile, certfile, keyfile = (
            logins.credential(self.options[name]) if name in self.options else None
            for name in _TLS_OPTIONS
        )
        files = f"{cafile}"
        try:
            context = ssl.create_default_context(cafile=cafile)
            if certfile:
                files = f"{certfile} and {keyfile}" if keyfile else f"{certfile}"
                context.load_cert_chain(certfile, keyfile, password="")  # Never ask a terminal.
        except (OSError, ValueError) as error:
            why = getattr(error, "reason", None) or getattr(error, "strerror", None) or error
            raise ConfigError(
                f"{self.address}: can't use {files}: {why}. "
                "Give PEM files, with the certificate's own key, and no passphrase on it."
            ) from None
        return context
