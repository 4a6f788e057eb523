"""streamkf run"""

import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from streamkf.cli.options import ConfigOption, HttpOption, ModelOption

if TYPE_CHECKING:
    from streamkf.daemon.settings import Settings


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
            help="mqtt://host:1883/PREFIX, alertmanager://host:9093, https://host/hook, "
            "a socket, or - for standard output. May be repeated. By default "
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
    home_assistant: Annotated[
        bool,
        typer.Option("--home-assistant", help="Make the streams appear in Home Assistant."),
    ] = False,
) -> None:
    """Filter live readings, and publish estimates and alerts."""

    def read_settings() -> "Settings":
        from streamkf.daemon.settings import load_settings

        return load_settings(
            config,
            sources=sources,
            sinks=to,
            model=model,
            http=http,
            state=state,
            home_assistant=home_assistant,
        )

    run_daemon(read_settings)


def run_daemon(read_settings: Callable[[], "Settings"]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Until the loop takes over.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from streamkf.cli.loop import run_until_signal
    from streamkf.daemon.service import Service

    service = Service(read_settings)
    if not run_until_signal(service.run(), service.stop, service.reload):
        raise typer.Exit(1)
