"""streamkf filter"""

import enum
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from streamkf.cli import options
from streamkf.cli.options import ConfigOption, FileArgument, ModelOption


class Format(enum.StrEnum):
    """What `filter` prints."""

    CSV = "csv"
    JSONL = "jsonl"


def filter(
    file: FileArgument,
    format: Annotated[
        Format,
        typer.Option(
            help="What to print: csv has the estimates, with alerts on standard error; "
            "jsonl has both."
        ),
    ] = Format.CSV,
    model: ModelOption = None,
    config: ConfigOption = None,
    smooth: Annotated[
        bool,
        typer.Option(
            "--smooth", help="Let mean, sd and rate use later readings too. Prints at the end."
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also draw readings, estimates and alerts, as PNG, SVG or PDF."
        ),
    ] = None,
    time: options.TimeOption = None,
    zone: options.ZoneOption = None,
    dates: options.DatesOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sort: options.SortOption = None,
) -> None:
    """Filter the readings in a file, and print an estimate for each."""
    from streamkf.cli.files.plotting import Plot
    from streamkf.cli.files.printing import CsvPrinter, print_json_lines
    from streamkf.cli.files.progress import Progress
    from streamkf.cli.files.reading import filter_file
    from streamkf.settings.loading import load_settings

    signal.signal(signal.SIGPIPE, lambda *_: os._exit(0))  # The reader has all that it wants.
    reading = dict(time=time, zone=zone, dates=dates, decimal=decimal, encoding=encoding, sort=sort)
    settings = load_settings(config, model=model, reading=reading)
    rules = (*settings.rules, *(recipe.rule for recipe in settings.derived))
    for name in {type(rule.model).__name__ for rule in rules if smooth and not rule.can_smooth}:
        typer.echo(f"streamkf: this {name} has no smoother, so it is only filtered.", err=True)
    picture = Plot(plot, smooth) if plot else None
    print_csv = CsvPrinter(rule.foresight for rule in rules)
    print_records = print_csv if format is Format.CSV else print_json_lines
    # Rows that scroll by are progress enough, and a bar would get among them.
    with Progress(shown=smooth or not sys.stdout.isatty()) as progress:
        batches = filter_file(file, settings, progress, smooth)
        if smooth or picture:
            kept = list(batches)
            batches = iter(kept)
            if picture:
                progress.begin("Drawing")
                picture.save([record for batch in kept for record in batch.records])
            progress.stop()
        for results in batches:
            print_records(results)
            sys.stdout.flush()
