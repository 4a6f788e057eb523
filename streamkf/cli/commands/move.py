"""streamkf move"""

from typing import Annotated

import typer

from streamkf.cli.options import ModelOption, WhichConfig, WhichState
from streamkf.extras import require


def move(
    to: Annotated[
        str, typer.Option(metavar="TOPIC", help="The workers' topic: kafka://host:9092/readings.")
    ],
    model: ModelOption = None,
    config: WhichConfig = None,
    state: WhichState = None,
) -> None:
    """Hand what a stopped daemon has learnt to the workers. Its folder is left as it is."""
    require("quixstreams", "Moving to a cluster")
    from streamkf.cluster import moving
    from streamkf.cluster.topics import Topic
    from streamkf.settings.loading import load_settings

    settings = load_settings(config, sinks=[to], model=model, state=state)
    topic = Topic(settings.sinks[0])
    count = moving.move(settings, topic)
    print(f"Moved {count} {'stream' if count == 1 else 'streams'} to {topic.address}.")
