"""Passwords and other files that a URL's options name."""

import os
from pathlib import Path

from streamkf.errors import ConfigError, cause
from streamkf.settings.address import Address

OPTIONS = ("password_file", "password_env")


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
        try:
            return credential(options["password_file"]).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            why = cause(error) if isinstance(error, OSError) else "it is not in UTF-8"
            raise ConfigError(
                f"{address}: can't read password_file: {why}. Give a file with the password."
            ) from None
    return address.password


def credential(name: str) -> Path:
    """A relative name is looked for first among systemd's credentials."""
    name = os.path.expanduser(name)
    path = Path(os.environ.get("CREDENTIALS_DIRECTORY", ""), name)
    return path if path.exists() else Path(name)
