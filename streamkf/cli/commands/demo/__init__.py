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
    """Watch simulated sensors go through a local MQTT broker and their filters."""
    require("amqtt", "The demo")
    from streamkf.cli.commands.demo.show import Show
    from streamkf.cli.loop import run_until_signal
    from streamkf.models.durations import parse_duration

    show = Show(http, None if length is None else parse_duration(length, "--for"))
    run_until_signal(show.run(), show.stop)
