"""The command `streamkf demo`."""

from typing import Annotated

import typer

from streamkf.cli.options import HttpOption
from streamkf.extras import require


def demo(
    length: Annotated[
        str | None,
        typer.Option("--for", metavar="TIME", help="How long to run. By default until Ctrl-C."),
    ] = None,
    http: HttpOption = None,
) -> None:
    """Watch streamkf find the faults of a simulated house, through a local MQTT broker."""
    require("amqtt", "The demo")
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from streamkf.cli.commands.demo.show import Show
    from streamkf.cli.loop import run_until_signal
    from streamkf.models.durations import parse_duration

    seconds = None if length is None else parse_duration(length, "--for")
    with TemporaryDirectory(prefix="streamkf-demo-") as folder:
        show = Show(Path(folder), http, seconds)
        run_until_signal(show.run(), show.stop)
