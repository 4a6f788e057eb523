"""What a payload format and a file format must offer."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.ingest.content import Content
from streamkf.ingest.context import Context
from streamkf.ingest.message import Message


class PayloadFormat(Protocol):
    """A reader of one kind of message.

    It may have a `rank`. Lower ones are asked first: ours are above 0, which is the default.
    """

    def read(self, message: Message, context: Context) -> list[Reading] | None:
        """The readings, or None for another format's message. Raises PayloadError."""


class ManyRows(NamedTuple):
    """The readings of several rows of a file, and how many of them each row has."""

    readings: Readings
    sizes: NDArray[np.intp]


# The readings of each row or of many, and None whenever the next row has to be waited for.
FileRows = Iterator[list[Reading] | ManyRows | None]


class FileFormat(Protocol):
    """A reader of one kind of file."""

    rank: int

    def claims(self, content: Content, context: Context) -> bool:
        """Whether a file that starts so is in this format."""

    def read(self, content: Content, context: Context) -> FileRows:
        """Its rows, in the file's own order."""
