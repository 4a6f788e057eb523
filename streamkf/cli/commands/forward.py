"""streamkf forward"""

from typing import Annotated

import typer

from streamkf.cli.options import ConfigOption, MetricsOption, SourcesArgument
from streamkf.cli.signals import exit_on_sigterm
from streamkf.extras import require


def forward(
    to: Annotated[str, typer.Option(metavar="TOPIC", help="Such as kafka://host:9092/readings.")],
    sources: SourcesArgument = None,
    config: ConfigOption = None,
    http: MetricsOption = None,
) -> None:
    """Pass live readings on to Kafka, for workers to filter."""
    exit_on_sigterm()
    require("quixstreams", "A forwarder")
    from streamkf.cli.loop import run_until_signal
    from streamkf.cluster.forwarder import Forwarder
    from streamkf.cluster.topics import Topic
    from streamkf.settings.loading import load_settings

    settings = load_settings(config, sources=sources, sinks=[to], http=http)
    forwarder = Forwarder(settings, Topic(settings.sinks[0]))
    run_until_signal(forwarder.run(), forwarder.stop)
