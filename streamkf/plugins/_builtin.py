"""The private helpers that the built-in adapters use beside `streamkf.plugins`. They may change."""

from streamkf.engine.engine import LONGEST_NAME
from streamkf.engine.readings import NUMBERS, Readings
from streamkf.engine.records import FIGURES, Record, foreseen_figures
from streamkf.engine.rules import compile_pattern
from streamkf.engine.stream import Stream
from streamkf.engine.units import conversion
from streamkf.errors import Reject, cause, choices
from streamkf.ingest.content import Content, Line, LineGroup, at_line, one_by_one
from streamkf.ingest.context import Memory
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.descriptions import Description, Descriptions
from streamkf.ingest.formats import FileRows, ManyRows
from streamkf.ingest.message import LARGEST_MESSAGE, TOO_LARGE
from streamkf.ingest.regular import Form
from streamkf.kernel._native import Blank
from streamkf.learning.histories import Query
from streamkf.models.durations import parse_duration
from streamkf.monitor.wording import EPOCHS, duration
from streamkf.output.estimates import alerts_in, json_each, json_lines, streams_of
from streamkf.output.outbox import MOST_ALERTS, Echo
from streamkf.output.view import View
from streamkf.settings import logins
from streamkf.settings.address import parse_address
from streamkf.text import MIXED, decode_mixed

__all__ = [
    "EPOCHS",
    "FIGURES",
    "LARGEST_MESSAGE",
    "LONGEST_NAME",
    "MIXED",
    "MOST_ALERTS",
    "NUMBERS",
    "TOO_LARGE",
    "Blank",
    "Content",
    "Decoder",
    "Description",
    "Descriptions",
    "Echo",
    "FileRows",
    "Form",
    "Line",
    "LineGroup",
    "ManyRows",
    "Memory",
    "Query",
    "Readings",
    "Record",
    "Reject",
    "Stream",
    "View",
    "alerts_in",
    "at_line",
    "cause",
    "choices",
    "compile_pattern",
    "conversion",
    "decode_mixed",
    "duration",
    "foreseen_figures",
    "json_each",
    "json_lines",
    "logins",
    "one_by_one",
    "parse_address",
    "parse_duration",
    "streams_of",
]
