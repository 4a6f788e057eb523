"""streamkf run"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from streamkf.cli.options import ConfigOption, HttpOption, ModelOption, SourcesArgument, StateOption
from streamkf.cli.signals import exit_on_sigterm

if TYPE_CHECKING:
    from streamkf.settings.loading import Settings


def run(
    sources: SourcesArgument = None,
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
    state: StateOption = None,
    http: HttpOption = None,
    home_assistant: Annotated[
        bool,
        typer.Option("--home-assistant", help="Make the streams appear in Home Assistant."),
    ] = False,
) -> None:
    """Filter live readings, and publish estimates and alerts."""

    def read_settings() -> "Settings":
        from streamkf.settings.loading import load_settings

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
    exit_on_sigterm()
    from streamkf.cli.loop import run_until_signal
    from streamkf.daemon.service import Service

    service = Service(read_settings)
    if not run_until_signal(service.run(), service.stop, service.reload):
        raise typer.Exit(1)
