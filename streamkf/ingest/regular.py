"""The quick way for regular messages: those that differ from an earlier one only in numbers.

A form is a message with its values left blank. A payload format draws it up from a message that
was read the general way. The labels in a message's blanks, with its topic, are its sender. A
sender's first message is read the general way too, which gives its streams their names and units.
After that, native/forms.cpp reads its messages straight into columns.
"""

from collections.abc import Callable, Sized
from typing import NamedTuple

import numpy as np

from streamkf.engine.readings import NUMBERS, Readings, packed_numbers
from streamkf.engine.records import Reading
from streamkf.ingest.context import Memory
from streamkf.kernel._native import Blank, FormReader

_MOST_FORMS = 64  # More than a site has kinds of device. An odd message is tried against each.
# Senders that are remembered beyond one for each stream. They take some tens of MB.
_SPARE_SENDERS = 200_000
_FIRST_TRIES = 64  # To draw up a form. After so many, only one message in so many is tried.


class Form(NamedTuple):
    """Each blank with the text before it, and the text after the last."""

    blanks: tuple[tuple[bytes, Blank], ...]
    end: bytes


Senders = dict[bytes, tuple[str, ...]]  # A name and a unit for each reading, by the sender's key.
# The readings of the message at a place, read the general way. If the message may stand for its
# like, also the way to draw up its form.
ReadOdd = Callable[[int], tuple[list[Reading], Callable[[], Form | None] | None]]


class RegularReader:
    """A reader of messages into columns, which learns from each that it can't read itself."""

    def __init__(self, memory: Memory, streams: Sized) -> None:
        """Names and units may depend on the formats' `memory`, and hold until that changes."""
        self._memory, self._edits, self._streams = memory, memory.edits, streams
        self._forms: dict[Form, Senders] = {}
        self._native = FormReader()
        self._keys: dict[tuple[str, ...], tuple[Senders, bytes]] = {}  # By the names and units.
        self._tries = 0

    def read(
        self,
        payloads: list[bytes],
        topics: list[str] | str,
        arrivals: list[float | None] | float | None,
        read_odd: ReadOdd,
        sizes: list[int] | None = None,
    ) -> Readings:
        """Messages that share a topic or an arrival may have one for all.

        `sizes` gets the number of each message's readings.
        """
        names, units, numbers = list[str](), list[str](), bytearray()
        place, memory = 0, self._memory
        while place < len(payloads):
            if memory.edits != self._edits:
                self._forget_senders()
            place, found = self._native.read(payloads, topics, arrivals, place, names, units, sizes)
            numbers += found
            if place == len(payloads):
                break
            before = memory.edits, memory.doubts
            readings, draw_up = read_odd(place)
            names += [reading.stream for reading in readings]
            units += [reading.unit for reading in readings]
            numbers += packed_numbers(readings)
            if sizes is not None:
                sizes.append(len(readings))
            if draw_up and readings and before == (memory.edits, memory.doubts):
                topic = topics if isinstance(topics, str) else topics[place]
                if not self._learn_sender(payloads[place], topic, readings):
                    self._learn_form(payloads[place], topic, readings, draw_up)
            place += 1
        return Readings(names, units, np.frombuffer(numbers, NUMBERS))

    def _learn_sender(self, payload: bytes, topic: str, readings: list[Reading]) -> bool:
        """Returns whether a known form reads the message as the general way has."""
        if (found := _sender_in(self._native, payload, topic, readings)) is None:
            return False
        senders, key, texts = found
        # A label that changes with each message must not fill the memory.
        if earlier := self._keys.get(texts):
            earlier[0].pop(earlier[1], None)
        elif len(self._keys) >= len(self._streams) + _SPARE_SENDERS:
            self._forget_senders()
        senders[key], self._keys[texts] = texts, (senders, key)
        return True

    def _learn_form(
        self,
        payload: bytes,
        topic: str,
        readings: list[Reading],
        draw_up: Callable[[], Form | None],
    ) -> None:
        self._tries += 1
        if self._tries > _FIRST_TRIES and self._tries % _FIRST_TRIES:
            return
        if (form := draw_up()) is None or form in self._forms:
            return
        (trial := FormReader()).add(*form, {})
        if _sender_in(trial, payload, topic, readings) is None:
            return
        if len(self._forms) >= _MOST_FORMS:
            self._forms, self._native, self._keys = {}, FormReader(), {}
        self._native.add(*form, self._forms.setdefault(form, {}))
        self._learn_sender(payload, topic, readings)

    def _forget_senders(self) -> None:
        self._edits = self._memory.edits
        if self._keys:
            self._keys.clear()
            for senders in self._forms.values():
                senders.clear()


def _sender_in(
    reader: FormReader, payload: bytes, topic: str, readings: list[Reading]
) -> tuple[Senders, bytes, tuple[str, ...]] | None:
    """Where and what to remember of its sender, if a form gives the numbers of these readings."""
    arrival = readings[0].time if readings[0].arrived else None
    if (found := reader.find(payload, topic, arrival)) is None:
        return None
    senders, key, numbers = found
    if numbers != packed_numbers(readings):
        return None
    return senders, key, tuple([text for each in readings for text in (each.stream, each.unit)])
