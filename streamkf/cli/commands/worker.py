"""streamkf worker"""

import dataclasses
from typing import Annotated

import typer

from streamkf.cli.options import ConfigOption, MetricsOption, ModelOption
from streamkf.cli.signals import exit_on_sigterm
from streamkf.errors import ConfigError
from streamkf.extras import require


def worker(
    source: Annotated[
        str,
        typer.Argument(
            metavar="TOPIC",
            help="Such as kafka://host:9092/readings: what forwarders send, or keyed JSON.",
        ),
    ],
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOPIC",
            help="Where the records go. May be repeated. By default estimates, on the same broker.",
        ),
    ] = None,
    model: ModelOption = None,
    config: ConfigOption = None,
    state: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="A folder for this worker alone, with its copy of what Kafka keeps. "
            "By default that of streamkf run.",
        ),
    ] = None,
    http: MetricsOption = None,
) -> None:
    """Filter a share of a Kafka topic. Start as many as it takes."""
    exit_on_sigterm()
    require("quixstreams", "A worker")
    from streamkf.cluster.member import Member
    from streamkf.cluster.outputs import Output
    from streamkf.cluster.topics import Topic
    from streamkf.settings.loading import load_settings

    settings = load_settings(
        config, sources=[source], sinks=to, model=model, http=http, state=state
    )
    readings = settings.sources[0]
    topic = Topic(readings, "group")
    access = tuple(pair for pair in readings.options if pair[0] != "group")
    # The settings file may be a daemon's too, with sinks of other kinds.
    sinks = [sink for sink in settings.sinks if to or sink.scheme in ("kafka", "kafkas")]
    sinks = sinks or [dataclasses.replace(readings, path="estimates", options=access)]
    if str(readings) in map(str, sinks):
        raise ConfigError(f"{readings} would be both read and written. Give another topic as --to.")
    Member(settings, topic, list(map(Output, sinks))).run()
