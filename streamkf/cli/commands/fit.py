"""streamkf fit"""

import itertools
import logging
import sys
from collections import defaultdict
from typing import Annotated

import typer

from streamkf.cli import options
from streamkf.cli.options import FileArgument
from streamkf.errors import ConfigError, choices

log = logging.getLogger(__name__)


def fit(
    file: FileArgument,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            help="The model to fit, such as 'Trend() + Seasonal(\"1d\")'. "
            "By default the usual ones are tried.",
        ),
    ] = None,
    stream: Annotated[
        str, typer.Option(metavar="PATTERN", help="Fit only the streams that match.")
    ] = "#",
    config: options.ConfigOption = None,
    time: options.TimeOption = None,
    zone: options.ZoneOption = None,
    dates: options.DatesOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sort: options.SortOption = None,
) -> None:
    """Fit a model to each stream in a file, and print it as settings, with its diagnostics."""
    from streamkf.analysis.series import ON_RUN
    from streamkf.cli.files.progress import Progress
    from streamkf.cli.files.proposal import propose
    from streamkf.cli.files.reading import filter_file
    from streamkf.engine.records import REFUSED, Estimate
    from streamkf.engine.rules import compile_pattern
    from streamkf.extras import require
    from streamkf.settings.loading import load_settings

    require("scipy.optimize", "Fitting")
    reading = dict(time=time, zone=zone, dates=dates, decimal=decimal, encoding=encoding, sort=sort)
    pattern, settings = compile_pattern(stream), load_settings(config, model=model, reading=reading)
    found: defaultdict[str, list[Estimate]] = defaultdict(list)
    proposals = []
    with Progress() as progress:
        for results in filter_file(file, settings, progress):
            for estimate, is_code in zip(results.estimates, results.rows["code"], strict=True):
                if estimate.status not in REFUSED and not is_code:
                    found[estimate.stream].append(estimate)
        names = list(filter(pattern.fullmatch, found))
        if not names:
            raise ConfigError(f"No stream matches {stream!r}. {choices(stream, found)}")
        for number, name in enumerate(names, start=1):
            stage = f"Fitting {name} ({number} of {len(names)})"
            progress.begin(stage)
            passes = (f"{stage}, pass {count}" for count in itertools.count(1))
            ON_RUN.set(lambda passes=passes: progress.describe(next(passes)))  # type: ignore[misc]
            try:
                proposals.append(propose(name, found[name], settings.rules[-1].model))
            except ConfigError:
                raise
            except ValueError as error:
                log.warning("%s can't be fitted: %s", name, error)
    if not proposals:
        raise ConfigError("No stream could be fitted. Give a file with more readings that vary.")
    sys.stdout.buffer.write("\n".join(proposals).encode())
