"""streamkf mute"""

import json
from typing import Annotated

import typer

from streamkf.errors import ConfigError


def mute(
    pattern: Annotated[str, typer.Argument(help="The streams, such as 'boiler/#'.")],
    length: Annotated[
        str, typer.Option("--for", metavar="TIME", help="How long, such as 2h. 0 ends a mute.")
    ] = "1h",
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The daemon's address on this machine.")
    ] = "127.0.0.1:9464",
) -> None:
    """Hold back a running daemon's alerts for some streams. Their estimates go on."""
    from http.client import HTTPConnection, HTTPException

    from streamkf.daemon.settings import parse_http
    from streamkf.engine.rules import compile_pattern
    from streamkf.models.durations import parse_duration

    compile_pattern(pattern)
    seconds = 0 if length == "0" else parse_duration(length, "--for")
    if (endpoint := parse_http(http)) is None:
        raise ConfigError("--http is none. Give the HOST:PORT that the daemon serves.")
    connection = HTTPConnection(*endpoint, timeout=10)
    try:
        body = json.dumps({"pattern": pattern, "seconds": seconds})
        connection.request("POST", "/api/mutes", body, {"Content-Type": "application/json"})
        response = connection.getresponse()
        answer = response.read(1000).decode(errors="replace").strip()
    except (OSError, HTTPException) as error:
        raise ConfigError(
            f"No daemon answers at {http} ({error}). Start one, or give its address with --http."
        ) from None
    finally:
        connection.close()
    if response.status != 200:
        raise ConfigError(f"{http} refused the mute: {answer}")
    print(f"Muted {pattern} for {length}." if seconds else f"{pattern} is no longer muted.")
