"""streamkf run"""

import signal
import sys
from typing import Annotated

import typer

from streamkf.cli.options import ConfigOption, HttpOption, ModelOption


def run(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...",
            help="mqtt://host:1883/sensors/# (or mqtts, ws, wss), tcp://host:port, "
            "udp://host:port, unix:PATH, or - for standard input.",
            show_default=False,
        ),
    ] = None,
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SINK",
            help="mqtt://host:1883/PREFIX, or - for standard output. May be repeated. By default "
            "an MQTT source publishes to its broker under streamkf, and any other prints.",
        ),
    ] = None,
    model: ModelOption = None,
    config: ConfigOption = None,
    state: Annotated[
        str | None,
        typer.Option(
            metavar="DIR|none",
            help="Where to keep what is learnt. By default $STATE_DIRECTORY, "
            "or else ~/.local/state/streamkf.",
        ),
    ] = None,
    http: HttpOption = None,
) -> None:
    """Filter live readings, and publish estimates and alerts."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until the loop takes over.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from streamkf.cli.loop import run_until_signal
    from streamkf.daemon.service import Service
    from streamkf.daemon.settings import load_settings

    service = Service(
        lambda: load_settings(
            config, sources=sources, sinks=to, model=model, http=http, state=state
        )
    )
    if not run_until_signal(service.run(), service.stop, service.reload):
        raise typer.Exit(1)
