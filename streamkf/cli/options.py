"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

FileArgument = Annotated[
    str,
    typer.Argument(
        metavar="FILE|-", help="CSV, TSV, JSON Lines or MessagePack, or - for standard input."
    ),
]
ModelOption = Annotated[
    str | None,
    typer.Option(
        metavar="TEXT",
        help="The model of streams that no rule gives one, such as 'Trend(half_life=\"2h\")'. "
        "By default each stream finds its own.",
    ),
]
ConfigOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A settings file in TOML.")]
HttpOption = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT|none",
        help="Where to serve /metrics, /healthz, /readyz and /api/streams. "
        "By default 127.0.0.1:9464.",
    ),
]
PatternArgument = Annotated[str, typer.Argument(help="The streams, such as 'boiler/#'.")]

_WHICH = "Which daemon, if it does not run with the defaults"
WhichConfig = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Its settings file.", rich_help_panel=_WHICH)
]
WhichState = Annotated[
    str | None, typer.Option(metavar="DIR", help="Its state folder.", rich_help_panel=_WHICH)
]
WhichHttp = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Its HTTP address.", rich_help_panel=_WHICH)
]
