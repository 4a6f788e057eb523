"""Publishing on one connection, so that a message which the broker refuses holds up no other."""

import asyncio
import bisect
import contextlib
import enum
import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from streamkf_adapters.broker.experience import Experience
from streamkf_adapters.broker.publications import Publication
from streamkf_adapters.broker.terms import Terms

# A write needs only turns of the loop. An acknowledgement is polled for, ever more slowly.
_QUICK_TURNS, _POLL_SECONDS, _LONGEST_POLL_SECONDS = 2, 0.001, 0.2


class Fate(enum.Enum):
    """What has become of a message."""

    UNSENT = enum.auto()
    TAKEN = enum.auto()
    DECLINED = enum.auto()  # With a reason code, which only MQTT 5 has.
    HOPELESS = enum.auto()  # No form of it is left to try.


@dataclass(slots=True, eq=False)
class Parcel:
    """A message in its best form, the way to all its forms, and in the end its fate."""

    form: Publication
    forms: Callable[[Publication], Iterator[Publication]]
    fate: Fate = Fate.UNSENT
    passed_over: Publication | None = None  # The form before the one that was chosen.
    reason: str = ""  # Why it was declined.


class Publisher:
    """The sender of parcels on one connection. If it is cancelled, each parcel's fate is true."""

    def __init__(
        self,
        client: aiomqtt.Client,
        paho: Client,
        terms: Terms,
        experience: Experience,
        round_trip_topic: str | None,
    ) -> None:
        """With no `round_trip_topic`, a refusal of a message at QoS 0 can't be noticed."""
        self._client, self._paho, self._terms = client, paho, terms
        self._experience, self._round_trip_topic = experience, round_trip_topic
        self._turn = asyncio.Lock()

    async def send(self, parcels: Sequence[Parcel]) -> None:
        experience, batch, unusual = self._experience, list[Parcel](), list[Parcel]()
        async with self._turn:
            for parcel in parcels:
                if not experience.is_usual(parcel.form):
                    if not self._choose_form(parcel):
                        continue
                    if experience.is_doubtful(parcel.form):
                        await self._send_batch(batch, unusual)
                        await self._send_batch([parcel], [parcel])
                        batch, unusual = [], []
                        continue
                    if not experience.is_usual(parcel.form):
                        unusual.append(parcel)
                batch.append(parcel)
            await self._send_batch(batch, unusual)

    async def send_usual(
        self, topics: Sequence[str], payloads: Sequence[bytes], receipts: list[MQTTMessageInfo]
    ) -> None:
        """At QoS 0, with no trial. It fills in `receipts`, which outlast a cancel."""
        async with self._turn:
            self._paho.on_publish = None
            with _corked(self._paho.socket() if len(topics) > 1 else None):
                receipts += map(self._paho.publish, topics, payloads)
                await until_sent(receipts[-1:])  # They are written in their order.

    def write(self, form: Publication) -> MQTTMessageInfo:
        qos, retain = min(form.qos, self._terms.qos), form.retain and self._terms.retain
        return self._paho.publish(form.topic, form.payload, qos, retain)

    def _choose_form(self, parcel: Parcel) -> bool:
        for form in parcel.forms(parcel.form):
            if form.size <= self._terms.most_bytes and not self._experience.rules_out(form):
                parcel.form = form
                return True
            parcel.passed_over = form
        parcel.fate = Fate.HOPELESS
        return False

    async def _send_batch(self, batch: list[Parcel], unusual: list[Parcel]) -> None:
        refusals: dict[int, str] = {}  # By packet id.

        def note(_: Client, __: Any, number: int, reason: ReasonCode, ___: Any) -> None:
            if reason.is_failure:
                refusals[number] = reason.getName()

        # A callback for each message doubles the cost, and only QoS 1 has an answer.
        self._paho.on_publish = note if any(parcel.form.qos for parcel in batch) else None
        self._experience.begin_trial([parcel.form for parcel in unusual])
        receipts, is_heard = [self.write(parcel.form) for parcel in batch], not unusual
        try:
            await until_sent(receipts)
            if self._round_trip_topic and not all(
                each.form.qos and self._terms.qos for each in unusual
            ):
                await round_trip(self._client, self._round_trip_topic)
            is_heard = True
        finally:
            for parcel, receipt in zip(batch, receipts, strict=True):
                if _is_sent(receipt) and (is_heard or (parcel.form.qos and self._terms.qos)):
                    parcel.reason = refusals.get(receipt.mid, "")
                    parcel.fate = Fate.DECLINED if parcel.reason else Fate.TAKEN
        self._experience.end_trial()
        for parcel in unusual:
            if parcel.fate is Fate.TAKEN:
                self._experience.note_taken(parcel.form, parcel.passed_over)


async def round_trip(client: aiomqtt.Client, topic: str, seconds: float = float("inf")) -> None:
    """Returns once the broker has read all that was sent. It must answer an UNSUBSCRIBE."""
    await client.unsubscribe(topic, timeout=seconds)


async def until_sent(receipts: Sequence[MQTTMessageInfo]) -> None:
    """Wait until all are written or acknowledged."""
    turns = 0
    for receipt in receipts:
        while not _is_sent(receipt):
            turns += 1
            seconds = min(_POLL_SECONDS * turns, _LONGEST_POLL_SECONDS)
            await asyncio.sleep(0 if turns <= _QUICK_TURNS else seconds)


def count_sent(receipts: Sequence[MQTTMessageInfo]) -> int:
    """Of messages at QoS 0, among which those that were written come first."""
    return bisect.bisect(receipts, False, key=lambda receipt: not _is_sent(receipt))


@contextlib.contextmanager
def _corked(connection: object) -> Iterator[None]:
    """paho writes each message by itself. Meanwhile Linux gathers them into full TCP segments."""

    def cork(is_on: bool) -> None:
        if isinstance(connection, socket.socket) and hasattr(socket, "TCP_CORK"):
            with contextlib.suppress(OSError):  # It may have been closed.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, is_on)

    cork(True)
    try:
        yield
    finally:
        cork(False)


def _is_sent(receipt: MQTTMessageInfo) -> bool:
    return receipt.rc == 0 and receipt.is_published()
