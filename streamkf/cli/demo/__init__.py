"""streamkf demo"""

from typing import Annotated

import typer

from streamkf.cli.options import HttpOption
from streamkf.extras import require


def demo(
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Stop after so long. By default, at Ctrl-C.")
    ] = None,
    http: HttpOption = None,
) -> None:
    """Watch simulated sensors go through a local MQTT broker and their filters."""
    require("amqtt", "The demo")
    from streamkf.cli.demo.show import Show
    from streamkf.cli.loop import run_until_signal

    show = Show(http, seconds)
    run_until_signal(show.run(), show.stop)
