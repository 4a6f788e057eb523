"""JSON that is not one message a line: an array of records, or records that are indented."""

import re
from collections.abc import Iterator

from streamkf.plugins import Context, Reading
from streamkf.plugins._builtin import LARGEST_MESSAGE, TOO_LARGE, Content, Line, Reject, at_line
from streamkf_adapters.files.doubts import prepare
from streamkf_adapters.files.messages import decoded

_START = re.compile(rb"(?:\s*+(?:#|//|```).*+\n)*+\s*+(?:\[[\[\s]*+\{|\{\s*[\r\n]|\{.*,\s*\n[ \t])")
_SENML = re.compile(rb'"b?n"\s*:\s*"')
# A string, which may be cut off by the end of what has been read, or a bracket.
_TOKEN = rb'"(?:[^"\\\n]++|\\.)*+(?:"|(\\?\Z))|[%s]'
_SENML_BYTES = 1000  # SenML's first record has a name, so only the start is searched.


class DocumentFile:
    """The file format of JSON whose records are found by their brackets."""

    rank = 10

    def claims(self, content: Content, context: Context) -> bool:
        return context.hints.format != "table" and bool(_START.match(content.head))

    def read(self, content: Content, context: Context) -> Iterator[list[Reading] | None]:
        prepare(content, context)
        # In SenML a record leans on those before it, so the whole pack is one message.
        brackets = rb"{}\[\]" if _SENML.search(content.head[:_SENML_BYTES]) else b"{}"
        return decoded(_records(content, re.compile(_TOKEN % brackets), context.reject), context)


def _records(content: Content, tokens: re.Pattern[bytes], reject: Reject) -> Iterator[Line | None]:
    text, line = b"", 1  # What has not been given yet, and the line on which that starts.
    scanned = depth = 0
    too_large = False
    for chunk in content.chunks():
        if not chunk:
            yield None
        text += chunk
        start = 0
        for token in tokens.finditer(text, scanned):
            if token[1] is not None:
                scanned = token.start()
                break
            if token[0] in (b"{", b"["):
                if not depth:
                    line, start = line + text.count(b"\n", start, token.start()), token.start()
                depth += 1
            elif token[0] in (b"}", b"]") and depth and not (depth := depth - 1):
                if not too_large:
                    yield line, text[start : token.end()]
                too_large = False
        else:
            scanned = len(text)
        if len(text) - start > LARGEST_MESSAGE and depth:
            if not too_large:
                reject(at_line(line, TOO_LARGE))
            too_large = True
        keep = start if depth and not too_large else max(scanned, len(text) - LARGEST_MESSAGE)
        line += text.count(b"\n", start, keep)
        text, scanned = text[keep:], max(scanned - keep, 0)
    if depth and not too_large:
        yield line, text
