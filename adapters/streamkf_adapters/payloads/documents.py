"""The choice of a reader for a decoded JSON or MessagePack message, by its shape."""

from typing import Any

from streamkf.plugins import Context, Message, Reading
from streamkf_adapters.payloads import senml, telegraf
from streamkf_adapters.payloads.collect import no_measurement
from streamkf_adapters.payloads.devices import PROFILES
from streamkf_adapters.payloads.objects import Walk

_SHAPES = {"senml": senml, "telegraf": telegraf}
DIALECTS = frozenset([*_SHAPES, *(profile.name for profile in PROFILES)])
_LARGEST_SECONDS = 1e11  # The year 5138. A larger time is in a smaller unit.
PLAIN_KEYS = frozenset(["stream", "value", "time"])


def readings_in(document: Any, message: Message, context: Context) -> list[Reading]:
    hints = context.hints
    if _is_plain(document, message.topic) and hints.identity is None and not hints.time:
        return [
            Reading(message.topic or document["stream"], document["value"], document.get("time"))
        ]
    walk = Walk(context)
    for name, shape in _SHAPES.items():
        if hints.format in ("", name) and shape.claims(document):
            context.found = name
            shape.read(document, message, walk)
            break
    else:
        walk.document(document, message.topic)
    if not walk.finish(message.topic):
        raise no_measurement(message.topic)
    return walk.readings


def _is_plain(document: Any, topic: str) -> bool:
    """The commonest message, which needs no search."""
    return (
        type(document) is dict
        and document.keys() <= PLAIN_KEYS
        and ("stream" not in document if topic else type(document.get("stream")) is str)
        and type(document.get("value")) is float
        and type(document.get("time", 0.0)) is float
        and abs(document.get("time", 0.0)) < _LARGEST_SECONDS
    )
