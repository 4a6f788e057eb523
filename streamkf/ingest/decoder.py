"""Messages into readings, in whichever format each one has."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence, Sized

from msgspec.structs import replace

from streamkf import entry_points
from streamkf.engine.engine import LONGEST_NAME
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError, Reject
from streamkf.ingest.context import Context, Memory
from streamkf.ingest.descriptions import Descriptions
from streamkf.ingest.formats import PayloadFormat
from streamkf.ingest.message import Lines, Message
from streamkf.ingest.regular import Form, RegularReader
from streamkf.settings.inputs import Hints

_CACHED_TOPICS = 1 << 14  # More than most brokers have, and a bound where one has endless ones.
_LONG_TOPIC = PayloadError(
    "bad_name", f"has a topic of over {LONGEST_NAME} characters. Shorten it."
)


class Decoder:
    """The reader of messages, which asks each payload format in turn."""

    def __init__(
        self,
        inputs: Sequence[Hints],
        reject: Reject,
        memory: Memory | None = None,
        noticed: Callable[[str, str], None] | None = None,
        streams: Sized = (),
    ) -> None:
        """A message follows the first of `inputs` that matches its topic.

        `streams` are the engine's. The more there are, the more senders may be remembered.
        """
        self._streams = streams
        formats = entry_points.formats("payloads")
        points = entry_points.declared("payloads")
        ours = {point.name for point in points if point.module.startswith("streamkf_adapters.")}
        self._formats = [(name, format, name in ours) for name, format in formats.items()]
        ahead = itertools.takewhile(lambda each: each[0] != "json", self._formats)
        self._outside_ahead = [each for each in ahead if each[0] not in ours]
        self._reject, memory = reject, memory or Memory()
        self._descriptions = Descriptions(memory)
        contexts = [Context(hints, reject, memory, noticed) for hints in (*inputs, Hints())]

        @functools.lru_cache(maxsize=_CACHED_TOPICS)
        def context_for(topic: str) -> Context:
            return next(context for context in contexts if context.hints.pattern.fullmatch(topic))

        self.context_for = context_for
        self._regular: dict[tuple[Memory, bool], RegularReader] = {}
        self._memory, self._form_of = memory, getattr(formats.get("json"), "form_of", None)

    def read_all(self, messages: Sequence[Message]) -> list[Reading]:
        """As `read` would, but a retained message gives none."""
        readings = []
        for message in messages:
            found = self.read(message)
            if not message.retained:
                readings += found
        return readings

    def read_columns(self, messages: Sequence[Message]) -> Readings:
        """The readings of `read_all`. Regular messages take a way that is many times as quick."""
        if self._outside_ahead:
            messages = list(map(self._after_outside_formats, messages))
        elif type(messages) is Lines:
            lines, arrival = messages.payloads, messages.arrival
            return self._read_regular(lines, "", arrival, messages.__getitem__, None)
        # No form fits an empty payload.
        payloads = [m.payload if m.readings is None and not m.retained else b"" for m in messages]
        topics, arrivals = [m.topic for m in messages], [m.arrival for m in messages]
        return self._read_regular(payloads, topics, arrivals, messages.__getitem__, None)

    def read_lines(
        self,
        lines: list[bytes],
        context: Context,
        before_odd: Callable[[int], None],
        sizes: list[int] | None = None,
    ) -> Readings:
        """The same for a file. `before_odd` is told the place of each line that may be rejected."""

        def message_at(place: int) -> Message:
            before_odd(place)
            return Message("", lines[place], None)

        return self._read_regular(lines, "", None, message_at, context, sizes)

    def _after_outside_formats(self, message: Message) -> Message:
        """Another package's format is asked first, since it may know a regular line better."""
        if message.topic or message.retained or message.readings is not None:
            return message
        context = self.context_for("")
        try:
            readings = _ask(self._outside_ahead, message, context)
        except PayloadError as error:
            context.reject(_located(error, message))
            readings = []
        return message if readings is None else replace(message, readings=readings)

    def _read_regular(
        self,
        payloads: list[bytes],
        topics: list[str] | str,
        arrivals: list[float | None] | float | None,
        message_at: Callable[[int], Message],
        given: Context | None,
        sizes: list[int] | None = None,
    ) -> Readings:
        def read_odd(place: int) -> tuple[list[Reading], Callable[[], Form | None] | None]:
            message = message_at(place)
            readings = self.read(message, given)
            if message.retained or not readings:
                return [], None
            context = given or self.context_for(message.topic)
            is_contested = self._outside_ahead and (message.topic or given)
            if is_contested or not (self._form_of and _is_usual_json(context)):
                return readings, None
            return readings, functools.partial(self._form_of, message, context)

        key = (given.memory, given.in_file) if given else (self._memory, False)
        if key not in self._regular:
            self._regular[key] = RegularReader(key[0], self._streams)
        return self._regular[key].read(payloads, topics, arrivals, read_odd, sizes)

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
        if message.topic:
            self._descriptions.give_units(message, readings)
        if hints.take or hints.leave:
            readings = [reading for reading in readings if context.wants(reading.stream)]
        for reading in readings:
            if reading.time is None or hints.time == "none":
                reading.time, reading.arrived = arrival, arrival is not None
        if len(readings) > 1 and _runs_backwards(readings):
            readings.sort(key=lambda reading: reading.time or 0.0)
        return readings

    def _read(self, message: Message, context: Context) -> list[Reading]:
        if message.readings is not None:
            context.found = "its source's"
            return message.readings
        if (readings := _ask(self._formats, message, context)) is not None:
            return readings
        if chosen := context.hints.format:
            raise PayloadError("unreadable", f"is not {chosen}. Change format in the settings.")
        raise PayloadError("unreadable", "is in no known format. Send a number or JSON.")


def _ask(
    formats: Sequence[tuple[str, PayloadFormat, bool]], message: Message, context: Context
) -> list[Reading] | None:
    """The answer of the first format that knows the message. Each has a name, and may be ours."""
    chosen = context.hints.format
    if message.arrival is not None:
        context.near = message.arrival
    for name, format, is_ours in formats:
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
    return None


def _is_usual_json(context: Context) -> bool:
    """Whether the last message was JSON, of which no setting has made more, and no one watches."""
    hints = context.hints
    has_hints = hints.take or hints.leave or hints.time or hints.zone or hints.identity is not None
    return context.found == "json" and not (has_hints or context.stated_zone or context.noticed)


def _runs_backwards(readings: list[Reading]) -> bool:
    """A device may send a batch newest first."""
    if all(a.time == b.time for a, b in itertools.pairwise(readings)):
        return False
    last: dict[str, float] = {}
    for reading in readings:
        time = reading.time or 0.0
        if time < last.get(reading.stream, time):
            return True
        last[reading.stream] = time
    return False


def _checked(readings: list[Reading]) -> list[Reading]:
    """Another package's may hold what the engine can't take, or the journal read back."""
    return [
        Reading(
            str(r.stream),
            float(r.value),
            # Past here NaN means no time, so it must become one that is refused.
            None if r.time is None else math.inf if math.isnan(float(r.time)) else float(r.time),
            unit=str(r.unit or "").encode(errors="replace").decode(),
        )
        for r in readings
    ]


def _located(error: PayloadError, message: Message) -> PayloadError:
    start = message.payload[:80].decode(errors="backslashreplace")
    on_topic = f" on {message.topic[:200]!r}" if message.topic else ""
    located = PayloadError(error.reason, f"{start!r}{on_topic} {error}", error.ordinary)
    located.topic = message.topic
    return located
