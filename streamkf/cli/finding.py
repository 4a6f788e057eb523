"""The search for the daemon that a command is for."""

from pathlib import Path

from streamkf.daemon.control import socket_names
from streamkf.settings.loading import load_settings

NO_DAEMON = "No daemon answers. Start one, or give the --config, --state or --http that it has."


def find_daemon(
    config: Path | None, state: str | None, http: str | None
) -> tuple[list[str], Path | None]:
    """The sockets to try, and the state folder. What was named rules out what is only a default."""
    settings = load_settings(config, state=state, http=http)
    folder, port = settings.state, settings.http and settings.http[1]
    if folder and not settings.state_is_default:
        port = None
    elif port and http:
        folder = None
    return socket_names(folder, port), folder
