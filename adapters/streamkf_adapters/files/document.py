"""JSON that is not one message a line: an array of records, indented ones, or one long one."""

import re

from streamkf.plugins import Context
from streamkf.plugins._builtin import Content, FileRows
from streamkf_adapters.files.doubts import prepare_messages
from streamkf_adapters.files.messages import decoded
from streamkf_adapters.files.pieces import is_large
from streamkf_adapters.files.records import records_in

_START = re.compile(rb"(?>\s*+(?:#|//|```).*+\n)*+\s*+(?:\[[\[\s]*+\{|\{\s*[\r\n]|\{.*,\s*\n[ \t])")
_ROWS = re.compile(rb'\s*\[\s*\[\s*["\d]')  # Such as pairs of a time and a value.
_SENML = re.compile(rb'"b?n"\s*:\s*"')
_SENML_BYTES = 1000  # SenML's first record has a name, so only the start is searched.


class DocumentFile:
    """The file format of JSON whose records are found by their brackets."""

    rank = 10

    def claims(self, content: Content, context: Context) -> bool:
        head = content.head.lstrip()
        first_line = head.partition(b"\n")[0]
        is_long = head.startswith((b'{"', b"{ ")) and is_large(first_line)
        is_rows = _ROWS.match(head) and (is_large(first_line) or b"]]" not in first_line)
        return context.hints.format != "table" and bool(_START.match(head) or is_long or is_rows)

    def read(self, content: Content, context: Context) -> FileRows:
        prepare_messages(content, context)
        # In SenML a record leans on those before it, so the whole pack is one message.
        is_pack = content.head.lstrip()[:1] != b"{" and _SENML.search(content.head[:_SENML_BYTES])
        arrays_too = bool(is_pack or _ROWS.match(content.head))
        records = records_in(content, context.reject, arrays_too, may_cut=not is_pack)
        return decoded(records, content, context)
