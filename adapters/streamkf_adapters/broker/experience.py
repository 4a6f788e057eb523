"""What a broker takes and what it refuses, as far as that has been found by trying.

In MQTT 3.1.1 a broker refuses a message by hanging up, and says neither which one nor why. So a
message that is unlike any that it has taken is sent alone, and its answer is waited for.
"""

import math
import time
from collections import Counter
from collections.abc import Sequence

from streamkf_adapters.broker.publications import Change, Publication, largest_size

STRIKES = 3  # Hang-ups over one lone message. Fewer may be a network's chance.
_PROMPT_SECONDS = 5  # A later loss of the connection is no answer to the message.
_RETRY_SECONDS = 3600  # After which a topic is tried again, as a permission may have been given.
_MOST_TOPICS = 100_000  # Remembered at once, as a bound on memory.


class Experience:
    """The record of one broker's answers."""

    def __init__(self) -> None:
        self.has_taken_any = False
        self._taken: set[str] = set()  # Topics.
        self._characters: set[str] = set()
        self._most_bytes = self._most_length = self._most_levels = 0
        # What it is known to refuse, whatever the topic.
        self._bad_characters: set[str] = set()
        self._bad_bytes = self._bad_length = self._bad_levels = math.inf
        self._refuses_retain = False
        self._refused: dict[tuple[str, bool], tuple[int, float]] = {}  # From a size, until a time.
        self._suspects: set[str] = set()  # Topics of a batch that it hung up on.
        self._trying: Sequence[Publication] = ()
        self._tried_at, self._strikes = 0.0, Counter[tuple[str, bool]]()

    def is_usual(self, form: Publication) -> bool:
        """Whether its like has been taken."""
        is_known = form.topic in self._taken and form.size <= self._most_bytes
        return is_known and not (form.retain and self._refuses_retain)

    def are_usual(self, topics: Sequence[str], payloads: Sequence[bytes]) -> bool:
        """The same for all of some messages that are not retained."""
        return self._taken.issuperset(topics) and largest_size(topics, payloads) <= self._most_bytes

    def is_doubtful(self, form: Publication) -> bool:
        """Whether it should be sent alone."""
        topic = form.topic
        is_larger = form.size > self._most_bytes or len(topic) > self._most_length
        is_odd = topic.count("/") > self._most_levels or not self._characters.issuperset(topic)
        return is_larger or is_odd or topic in self._suspects

    def rules_out(self, form: Publication) -> bool:
        topic, size = form.topic, form.size
        return (
            self._was_refused(form)
            or size >= self._bad_bytes
            or len(topic) >= self._bad_length
            or topic.count("/") >= self._bad_levels
            or not self._bad_characters.isdisjoint(topic)
            or (form.retain and self._refuses_retain)
        )

    def begin_trial(self, forms: Sequence[Publication]) -> None:
        """These are sent now, and are not usual."""
        self._trying, self._tried_at = forms, time.monotonic()

    def end_trial(self) -> None:
        self._trying = ()

    def note_taken(self, form: Publication, passed_over: Publication | None) -> None:
        """`passed_over` is the form before it, if it is not a message's best."""
        if len(self._taken) > _MOST_TOPICS:
            self._taken.clear()
        self.has_taken_any = True
        self._taken.add(form.topic)
        self._suspects.discard(form.topic)
        self._characters.update(form.topic)
        self._most_bytes = max(self._most_bytes, form.size)
        self._most_length = max(self._most_length, len(form.topic))
        self._most_levels = max(self._most_levels, form.topic.count("/"))
        if passed_over and self._was_refused(passed_over):
            self._generalise(passed_over, form.change)

    def note_hang_up(self) -> bool:
        """Returns whether that may have been over a message on trial."""
        trying, self._trying = self._trying, ()
        if not trying or time.monotonic() - self._tried_at > _PROMPT_SECONDS:
            return False
        if len(self._refused) + len(self._strikes) + len(self._suspects) > _MOST_TOPICS:
            self._refused, self._strikes, self._suspects = {}, Counter(), set()
        self._suspects.update(form.topic for form in trying)
        form = trying[0]
        self._strikes[key := (form.topic, form.retain)] += len(trying) == 1
        if self._strikes[key] >= STRIKES:
            del self._strikes[key]
            least = form.size if form.size > self._most_bytes else 0  # Or else it is not the size.
            self._refused[key] = least, time.monotonic() + _RETRY_SECONDS
        return True

    def _was_refused(self, form: Publication) -> bool:
        least, until = self._refused.get((form.topic, form.retain), (0, 0.0))
        return form.size >= least and time.monotonic() < until

    def _generalise(self, refused: Publication, mended_by: Change) -> None:
        """Spare every other stream with the same fault the trial."""
        topic = refused.topic
        if mended_by is Change.CHARACTERS:
            odd = {each for each in topic if not (each.isascii() and each.isalnum())}
            self._bad_characters |= odd - self._characters
        elif mended_by is Change.SIZE:
            self._bad_bytes = min(self._bad_bytes, refused.size)
        elif mended_by is Change.RETAIN:
            self._refuses_retain = True
        elif topic.count("/") > self._most_levels:
            self._bad_levels = min(self._bad_levels, topic.count("/"))
        elif len(topic) > self._most_length:
            self._bad_length = min(self._bad_length, len(topic))
