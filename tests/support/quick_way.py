"""All that comes of reading a file, for tests that compare the quick way with the general one."""

from typing import NamedTuple

from streamkf.cli.files.misreading import Misreading
from streamkf.cli.files.reading import file_context, read_file
from streamkf.errors import ConfigError
from streamkf.ingest.formats import ManyRows
from streamkf.settings.loading import load_settings


class Outcome(NamedTuple):
    """Readings as text, in which NaN equals NaN and -0.0 is not 0.0, and all that was said."""

    readings: list[str]
    refused: list[str]
    logged: list[str]


class _Counting(Misreading):
    """A watch that also counts the readings that come many rows at a time."""

    quick = 0

    def follow(self, rows):
        for row in super().follow(rows):
            self.quick += len(row.readings.names) if isinstance(row, ManyRows) else 0
            yield row


def outcome_of(path, flags, caplog):
    """The outcome, and how many of its readings took the quick way."""
    caplog.clear()
    refused, watch = [], _Counting()
    context = file_context(load_settings(reading=flags), refused.append)
    try:
        batches = list(read_file(str(path), context, misreading=watch))
    except ConfigError as error:
        return Outcome([], [str(error)], caplog.messages), 0
    readings = [repr(reading) for batch in batches for reading in batch.as_objects()]
    refused = [f"{error.reason} {error}" for error in refused]
    return Outcome(readings, refused, caplog.messages), watch.quick
