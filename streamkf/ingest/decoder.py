"""Messages into readings, in whichever format each one has."""

import functools
import itertools
from collections.abc import Callable, Sequence

from streamkf import entry_points
from streamkf.engine.engine import LONGEST_NAME
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError, Reject
from streamkf.ingest.context import Context, Memory
from streamkf.ingest.message import Message
from streamkf.settings.inputs import Hints

_LONG_TOPIC = PayloadError(
    "bad_name", f"has a topic of over {LONGEST_NAME} characters. Shorten it."
)


class Decoder:
    def __init__(
        self,
        inputs: Sequence[Hints],
        reject: Reject,
        memory: Memory | None = None,
        noticed: Callable[[str, str], None] | None = None,
    ) -> None:
        """A message follows the first of `inputs` that matches its topic."""
        formats = entry_points.formats("payloads")
        self._formats = [
            (name, format, type(format).__module__.startswith("streamkf_adapters."))
            for name, format in formats.items()
        ]
        self._reject, memory = reject, memory or Memory()
        contexts = [Context(hints, reject, memory, noticed) for hints in (*inputs, Hints())]

        @functools.lru_cache(maxsize=1 << 14)
        def context_for(topic: str) -> Context:
            return next(context for context in contexts if context.hints.pattern.fullmatch(topic))

        self.context_for = context_for
        # Another package's format, or a setting, may make something else of a plain line.
        is_usual = all(ours for _, _, ours in self._formats) and context_for("").hints == Hints()
        self._read_plain = getattr(formats.get("json"), "read_plain", None) if is_usual else None

    def read_all(self, messages: Sequence[Message]) -> list[Reading]:
        """As `read` would, but a retained message gives none."""
        readings: list[Reading] | None = self._read_plain and self._read_plain(messages)
        if readings is None:
            readings = []
            for message in messages:
                found = self.read(message)
                if not message.retained:
                    readings += found
        return readings

    def read(self, message: Message, context: Context | None = None) -> list[Reading]:
        """What can't be read is rejected, in words that quote the start of the message."""
        if len(message.topic) > LONGEST_NAME:  # Before any cache can fill with them.
            self._reject(_located(_LONG_TOPIC, message))
            return []
        context = context or self.context_for(message.topic)
        hints, arrival = context.hints, message.arrival
        try:
            readings = self._read(message, context)
        except PayloadError as error:
            if not message.retained:
                context.reject(_located(error, message))
            return []
        if hints.take or hints.leave:
            readings = [reading for reading in readings if context.wants(reading.stream)]
        for reading in readings:
            if reading.time is None or hints.time == "none":
                reading.time, reading.arrived = arrival, arrival is not None
        if len(readings) > 1 and _runs_backwards(readings):
            readings.sort(key=lambda reading: reading.time or 0.0)
        return readings

    def _read(self, message: Message, context: Context) -> list[Reading]:
        chosen = context.hints.format
        if message.arrival is not None:
            context.near = message.arrival
        for name, format, is_ours in self._formats:
            if chosen and chosen != name and chosen not in getattr(format, "dialects", ()):
                continue
            context.found = name
            try:
                readings = format.read(message, context)
                if readings is not None:
                    return readings if is_ours else _checked(readings)
            except (PayloadError, ConfigError):
                raise
            except Exception as error:  # A format's own fault must not stop the other streams.
                detail = f"made the format {name} fail with {error!r}. Report this as a bug."
                raise PayloadError("format_failed", detail) from None
        if chosen:
            raise PayloadError("unreadable", f"is not {chosen}. Change format in the settings.")
        raise PayloadError("unreadable", "is in no known format. Send a number or JSON.")


def _runs_backwards(readings: list[Reading]) -> bool:
    """A device may send a batch newest first."""
    if all(a.time == b.time for a, b in itertools.pairwise(readings)):
        return False
    last: dict[str, float] = {}
    for reading in readings:
        if (time := reading.time or 0.0) < last.get(reading.stream, time):
            return True
        last[reading.stream] = time
    return False


def _checked(readings: list[Reading]) -> list[Reading]:
    """Another package's may hold what the engine can't take, or the journal read back."""
    return [
        Reading(
            str(r.stream),
            float(r.value),
            None if r.time is None else float(r.time),
            unit=str(r.unit or ""),
        )
        for r in readings
    ]


def _located(error: PayloadError, message: Message) -> PayloadError:
    start = message.payload[:80].decode(errors="backslashreplace")
    on_topic = f" on {message.topic[:200]!r}" if message.topic else ""
    located = PayloadError(error.reason, f"{start!r}{on_topic} {error}", error.ordinary)
    located.topic = message.topic
    return located
