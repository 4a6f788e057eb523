"""The command line: its entry point, its log and its exit codes."""

import contextlib
import gc
import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from streamkf.cli.commands.answers import ack, fault, normal
from streamkf.cli.commands.demo import demo
from streamkf.cli.commands.explain import explain
from streamkf.cli.commands.filter import filter
from streamkf.cli.commands.fit import fit
from streamkf.cli.commands.forward import forward
from streamkf.cli.commands.learn import learn
from streamkf.cli.commands.move import move
from streamkf.cli.commands.mute import mute
from streamkf.cli.commands.rename import rename
from streamkf.cli.commands.reset import reset
from streamkf.cli.commands.run import run
from streamkf.cli.commands.telegraf import telegraf
from streamkf.cli.commands.worker import worker
from streamkf.errors import ConfigError, cause, printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (run, filter, explain, learn, fit, rename, reset, telegraf, demo):
    app.command()(command)
for answer in (ack, normal, fault, mute):
    app.command(rich_help_panel="Answers to alerts")(answer)
for on_kafka in (forward, worker, move):
    app.command(rich_help_panel="Past one machine, on Kafka")(on_kafka)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamkf {version('streamkf')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A self-tuning Kalman filter for every sensor: estimates, error bars and alerts."""


class _ToStandardError(logging.Handler):
    """A log handler that looks up standard error each time: a progress bar takes its place."""

    def emit(self, record: logging.LogRecord) -> None:
        record.msg, record.args = printable(record.getMessage()), None
        with contextlib.suppress(OSError):
            print(self.format(record), file=sys.stderr, flush=True)


def main() -> None:
    gc.freeze()  # To look for cycles among the modules would add a fifth to a short command's time.
    logging.basicConfig(format="streamkf: %(message)s", handlers=[_ToStandardError()])
    for package in ("streamkf", "streamkf_adapters"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        app(prog_name="streamkf")
    except ConfigError as error:
        print(f"streamkf: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"streamkf: {cause(error)}.", file=sys.stderr, flush=True)
        os._exit(1)  # A normal exit would try the failed output again.
