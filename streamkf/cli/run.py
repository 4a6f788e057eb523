"""streamkf run"""

import logging
import signal
import sys
from typing import Annotated

import typer

from streamkf.cli.options import ConfigOption, HttpOption, ModelOption

log = logging.getLogger(__name__)


def run(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...",
            help="mqtt://host:1883/sensors/#, tcp://host:port, udp://host:port, unix:PATH, "
            "or - for standard input.",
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
        str,
        typer.Option(
            metavar="DIR|none",
            help="This version keeps no state: every start learns afresh.",
            show_default=False,
        ),
    ] = "none",
    http: HttpOption = None,
) -> None:
    """Filter live readings, and publish estimates and alerts."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until the loop takes over.
    from streamkf.cli.loop import run_until_signal
    from streamkf.daemon.service import Service
    from streamkf.daemon.settings import load_settings

    service = Service(load_settings(config, sources=sources, sinks=to, model=model, http=http))
    if state != "none":
        log.warning("This version keeps no state, so nothing is written to %s.", state)
    if not run_until_signal(service.run(), service.stop):
        raise typer.Exit(1)
