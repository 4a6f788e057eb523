"""streamkf explain"""

import contextlib
from typing import Annotated

import typer

from streamkf.cli import options
from streamkf.errors import ConfigError


def explain(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...|FILE",
            help="What streamkf run takes, or a file, or - for standard input.",
            show_default=False,
        ),
    ] = None,
    length: Annotated[
        str,
        typer.Option("--for", metavar="TIME", help="How long to listen. Ctrl-C ends it sooner."),
    ] = "10s",
    config: options.ConfigOption = None,
    time: options.TimeOption = None,
    zone: options.ZoneOption = None,
    dates: options.DatesOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
) -> None:
    """Show which streams the messages would become, and what is skipped. It sends nothing."""
    from streamkf.cli.commands.explain.findings import Findings
    from streamkf.cli.commands.explain.listening import listen
    from streamkf.cli.files.progress import Progress
    from streamkf.cli.files.reading import file_context, read_file
    from streamkf.models.durations import parse_duration
    from streamkf.settings.loading import load_settings

    seconds = parse_duration(length, "--for")
    files = [name for name in sources or () if "://" not in name and not name.startswith("unix:")]
    if files and len(sources or ()) > 1:
        raise ConfigError("Give one file, or any number of URLs.")
    reading = {"time": time, "zone": zone, "dates": dates, "decimal": decimal, "encoding": encoding}
    settings = load_settings(
        config, sources=None if files else sources, state="none", reading=reading
    )
    findings = Findings(settings)
    if files:
        context = file_context(settings, findings.reject)
        context.noticed = findings.skip
        with Progress() as progress, contextlib.suppress(KeyboardInterrupt):
            for readings in read_file(files[0], context, progress):
                findings.take(readings.as_objects(), context.found)
    else:
        listen(settings, seconds, findings)
    findings.print(is_live=not files)
