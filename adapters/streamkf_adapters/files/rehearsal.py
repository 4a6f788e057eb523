"""A first look at a file of messages, so that its first rows are named as its later ones are."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterable, Iterator

from streamkf.plugins import Context
from streamkf.plugins._builtin import Content, Decoder, Memory
from streamkf_adapters.files.records import ObjectLines, Record
from streamkf_adapters.payloads.labels import labels_in_hindsight
from streamkf_adapters.payloads.message_ids import ids_in_hindsight

_SAMPLE = 100  # Messages. If none of these has a label or an id in doubt, the look ends there.
_MOST_BYTES = 32 << 20  # They are held in memory. After them, names are guessed as in a daemon.


def trial_of(context: Context) -> Context:
    """A copy in which messages can be read with nothing logged and nothing remembered."""
    return dataclasses.replace(context, reject=lambda _: None, memory=Memory(), noticed=None)


def rehearsed(
    messages: Iterable[Record | ObjectLines | None], content: Content, context: Context
) -> Iterator[Record | ObjectLines | None]:
    """The same messages, once `context` knows which labels vary and which ids count."""
    trial = trial_of(context)
    decoder, messages = Decoder((), trial.reject), iter(messages)
    held: list[Record | ObjectLines] = []
    count = size = 0
    while not content.is_live and size < _MOST_BYTES:
        if (message := next(messages, ())) is None:
            continue
        if not message:
            break
        held.append(message)
        texts = message.texts if isinstance(message, ObjectLines) else [message[1]]
        *starts, size = itertools.accumulate(map(len, texts), initial=size)
        texts, sampled = texts[: bisect.bisect_left(starts, _MOST_BYTES)], max(_SAMPLE - count, 0)
        decoder.read_lines(texts[:sampled], trial, lambda _: None)
        if 0 < sampled <= len(texts) and not _is_in_doubt(trial.memory):
            break
        decoder.read_lines(texts[sampled:], trial, lambda _: None)
        count += len(texts)
    context.date_orders = trial.date_orders  # The rows that showed it have been passed.
    if not content.is_live:
        context.memory.known |= labels_in_hindsight(trial.memory) | ids_in_hindsight(trial.memory)
    yield from held
    yield from messages


def _is_in_doubt(memory: Memory) -> bool:
    """A final verdict is remembered as a word, and a doubt as a map."""
    return any(type(state) is dict for state in memory.known.values())
