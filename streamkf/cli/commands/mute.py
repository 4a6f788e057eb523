"""streamkf mute"""

from typing import Annotated

import typer

from streamkf.cli.options import PatternArgument, WhichConfig, WhichHttp, WhichState
from streamkf.errors import ConfigError


def mute(
    pattern: PatternArgument,
    length: Annotated[
        str, typer.Option("--for", metavar="TIME", help="How long, such as 2h. 0 ends a mute.")
    ] = "1h",
    config: WhichConfig = None,
    state: WhichState = None,
    http: WhichHttp = None,
) -> None:
    """Mute a running daemon's alerts for some streams. Their estimates go on."""
    from streamkf.cli.finding import NO_DAEMON, Daemon
    from streamkf.daemon.commands import Mute
    from streamkf.engine.rules import compile_pattern
    from streamkf.models.durations import parse_duration

    compile_pattern(pattern)
    seconds = 0 if length == "0" else parse_duration(length, "--for")
    if Daemon(config, state, http).ask_running(Mute(pattern, seconds)) is None:
        raise ConfigError(NO_DAEMON)
    print(f"Muted {pattern} for {length}." if seconds else f"{pattern} is no longer muted.")
