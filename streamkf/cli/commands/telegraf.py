"""streamkf telegraf"""

import dataclasses
import logging
from typing import TYPE_CHECKING, Annotated

import typer

from streamkf.cli.commands.run import run_daemon
from streamkf.cli.options import ConfigOption, ModelOption

if TYPE_CHECKING:
    from streamkf.settings.loading import Settings


class _TelegrafLevels(logging.Formatter):
    """A log format with Telegraf's prefixes, without which it logs each line as an error."""

    def format(self, record: logging.LogRecord) -> str:
        return f"{record.levelname[0]}! streamkf: {record.getMessage()}"


def telegraf(
    model: ModelOption = None,
    config: ConfigOption = None,
    state: Annotated[
        str | None,
        typer.Option(
            metavar="DIR|none",
            help="Where to keep what is learnt. By default the folder telegraf in run's.",
        ),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to serve the live page. By default nowhere."),
    ] = None,
) -> None:
    """Be a step in Telegraf's processors.execd: each line goes on, with its estimates added."""
    for handler in logging.getLogger().handlers:
        handler.setFormatter(_TelegrafLevels())

    def read_settings() -> "Settings":
        from streamkf.settings.address import parse_address
        from streamkf.settings.loading import load_settings

        given = load_settings(config, sources=["-"], model=model, http=http, state=state)
        others = [sink for sink in given.sinks if sink.scheme != "stdio"]
        return dataclasses.replace(
            given,
            sinks=[parse_address("-?format=telegraf"), *others],
            http=None if given.http_is_default else given.http,
            state=given.state / "telegraf"
            if given.state and given.state_is_default
            else given.state,
        )

    run_daemon(read_settings)
