"""What all targets ask of the code that they run."""

import tempfile
from pathlib import Path

import msgspec

from streamkf.settings.loading import load_settings
from support.engine import ListEngine

T = 1766300000.0


def unexpected(error):
    """Bad input may be refused for any reason but an exception that nothing foresaw."""
    assert error.reason not in ("format_failed", "stream_failed"), error


def filter_all(readings):
    if readings:
        msgspec.json.encode(ListEngine([], unexpected).receive(readings[:100]))


def settings_of(text):
    with tempfile.NamedTemporaryFile() as saved:
        Path(saved.name).write_bytes(text)
        return load_settings(Path(saved.name), state="none")
