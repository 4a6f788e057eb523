"""streamkf filter"""

import enum
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from streamkf.cli.options import ConfigOption, ModelOption
from streamkf.errors import ConfigError

log = logging.getLogger(__name__)


class Format(enum.StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


def filter(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE|-", help="CSV, TSV, JSON Lines or MessagePack, or - for standard input."
        ),
    ],
    format: Annotated[
        Format,
        typer.Option(
            help="What to print: csv has the estimates, with alerts on standard error; "
            "jsonl has both."
        ),
    ] = Format.CSV,
    model: ModelOption = None,
    config: ConfigOption = None,
) -> None:
    """Filter the readings in a file, and print an estimate for each."""
    from streamkf.cli.printing import CsvPrinter, print_json_lines
    from streamkf.cli.reading import read_file
    from streamkf.daemon.rejections import Rejections
    from streamkf.daemon.settings import load_settings
    from streamkf.engine.engine import Engine

    signal.signal(signal.SIGPIPE, lambda *_: os._exit(0))  # The reader has all that it wants.
    rejections = Rejections(shown=10)
    engine = Engine(load_settings(config, model=model).rules, rejections.add)
    print_records = CsvPrinter() if format is Format.CSV else print_json_lines
    for readings in read_file(file, rejections.add):
        if records := engine.receive(readings):
            print_records(records)
            sys.stdout.flush()
    if rejections.counts:
        counts = ", ".join(f"{count} {reason}" for reason, count in rejections.counts.items())
        log.warning("Skipped in all: %s.", counts)
    if late := engine.statuses["late"]:
        log.warning("%d readings came late and were not used. Sort the rows by time.", late)
    if not engine.streams:
        raise ConfigError(
            f"{file} has no readings that can be used. Give a table with a header and a column "
            'of numbers, or lines like {"stream": "tank", "value": 3.2}.'
        )
