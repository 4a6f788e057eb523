"""Passwords and other files that a URL's options or the settings name."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from streamkf.errors import ConfigError, cause
from streamkf.settings.address import Address
from streamkf.settings.tables import File

OPTIONS = ("password_file", "password_env")


@dataclass(frozen=True)
class HttpLogin:
    """The password of the page and the other routes, if there is one, and what it guards."""

    password: str | None = field(default=None, repr=False)
    file: Path | None = None
    guards_reading: bool = False

    def read(self) -> Self:
        """With the password from its file. A command that serves nothing doesn't need it."""
        if self.file is None:
            return self
        if not (password := _read_password(self.file, "Can't read http_password_file")):
            raise ConfigError("http_password_file is empty. Put the password in it.")
        return replace(self, password=password)


def http_login(table: File, folder: Path) -> HttpLogin:
    """`folder` is that of the settings file."""
    text, name = table.http_password, table.http_password_file
    if text is not None and name is not None:
        raise ConfigError("Give http_password or http_password_file, and not both.")
    if text == "":
        raise ConfigError("http_password is empty. Give one, or leave it out.")
    if table.http_private and text is None and name is None:
        raise ConfigError("http_private needs a password. Give http_password too.")
    file = None if name is None else credential(name, folder)
    return HttpLogin(text, file, table.http_private)


def password_of(address: Address) -> str | None:
    """Read afresh each time. No error repeats an option, which may be the password by mistake."""
    options = dict(address.options)
    if len(options.keys() & OPTIONS) + (address.password is not None) > 1:
        raise ConfigError(f"{address} is given two passwords. Keep one.")
    if "password_env" in options:
        if not (password := os.environ.get(options["password_env"])):
            raise ConfigError(f"{address}: the variable in password_env is not set. Set it.")
        return password
    if "password_file" in options:
        file = credential(options["password_file"])
        return _read_password(file, f"{address}: can't read password_file")
    return address.password


def credential(name: str, folder: Path = Path()) -> Path:
    """A relative name is looked for first among systemd's credentials, and then in `folder`."""
    name = os.path.expanduser(name)
    path = Path(os.environ.get("CREDENTIALS_DIRECTORY", folder), name)
    return path if os.path.exists(path) else folder / name


def _read_password(file: Path, failure: str) -> str:
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        why = cause(error) if isinstance(error, OSError) else "it is not in UTF-8"
        raise ConfigError(f"{failure}: {why}. Give a file with the password.") from None
