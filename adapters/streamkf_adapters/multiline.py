"""Points of line protocol that span several lines, since a string field may hold line breaks."""

import re
from collections.abc import Iterable, Iterator
from time import monotonic

from streamkf.plugins._builtin import LARGEST_MESSAGE, Line

# A sender writes a point in one go. If its rest takes longer than this, a quote was left open.
PATIENCE_SECONDS = 2.0

_KEY, _TEXT = rb"(?>[^\\ ,=]++|\\.)++", rb'(?>[^"\\]++|\\.)*+'
_FIELD = rb'%s=(?:"%s"|[^ ,"]++)' % (_KEY, _TEXT)
_UP_TO_AN_OPEN_STRING = rb'(?>%s,)*+%s="%s\\?' % (_FIELD, _KEY, _TEXT)
# A first line, which is neither JSON nor a comment.
_OPENS = re.compile(rb'\s*+(?![{["#])(?>[^\\ ]++|\\.)++ ++' + _UP_TO_AN_OPEN_STRING)
# A later line, which starts inside a string.
_GOES_ON = re.compile(rb'%s(?:\\?|",%s)' % (_TEXT, _UP_TO_AN_OPEN_STRING))
_CLOSES = re.compile(rb'%s"(?>,%s)*+(?: ++-?[0-9]++)?\s*+' % (_TEXT, _FIELD))


class Joiner:
    """A buffer that joins the lines of one point, and passes on all others as they are.

    If the lines after an open quote don't make a whole point, each is a message of its own.
    """

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self.held = 0  # Their bytes.
        self.opened = 0  # How many points it has begun to hold, which tells one from the next.

    def feed(self, lines: list[bytes]) -> list[bytes]:
        """The messages that these lines complete."""
        messages = []
        for line in lines:
            if self._lines:
                fits = self.held + len(line) <= LARGEST_MESSAGE
                if fits and _GOES_ON.fullmatch(line):
                    self._hold(line)
                    continue
                if fits and _CLOSES.fullmatch(line):
                    messages.append(b"\n".join([*self.release(), line]))
                    continue
                messages += self.release()
            if b'="' in line and _OPENS.fullmatch(line):
                self.opened += 1
                self._hold(line)
            else:
                messages.append(line)
        return messages

    def release(self) -> list[bytes]:
        """The lines that are held, which are then no longer waited for."""
        lines, self._lines, self.held = self._lines, [], 0
        return lines

    def _hold(self, line: bytes) -> None:
        self._lines.append(line)
        self.held += len(line) + 1


def whole_lines(text: bytes) -> list[bytes]:
    """The lines of a message, with those of one point joined."""
    lines = text.split(b"\n")
    if len(lines) == 1 or b'="' not in text:
        return lines
    joiner = Joiner()
    return joiner.feed(lines) + joiner.release()


def whole_file_lines(
    lines: Iterable[Line | None], joiner: Joiner | None = None
) -> Iterator[Line | None]:
    """The same for a file's numbered lines, among which None is a pause of its pipe."""
    joiner, first = joiner or Joiner(), 0  # The number of the first line that has not been given.
    deadline = None  # For the lines that are held, from the first pause.
    for line in lines:
        if line is None:
            deadline = deadline or monotonic() + PATIENCE_SECONDS
            if monotonic() > deadline:
                yield from enumerate(joiner.release(), start=first)
            yield None
        elif joiner.held or b'="' in line[1]:
            if not joiner.held:
                first, deadline = line[0], None
            for message in joiner.feed([line[1]]):
                yield first, message
                first, deadline = first + message.count(b"\n") + 1, None
        else:
            yield line
    yield from enumerate(joiner.release(), start=first)
