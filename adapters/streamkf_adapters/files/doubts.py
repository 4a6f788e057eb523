"""A file's encoding and date order, which the whole file may settle where one line can't."""

import logging
import re

from streamkf.plugins import ConfigError, Context
from streamkf.plugins._builtin import Content
from streamkf_adapters.values.times import EITHER_WAY

log = logging.getLogger(__name__)

_EITHER_WAY = re.compile(EITHER_WAY.pattern.encode())
# Western text has its accents one or two at a time. Other scripts have such bytes in long runs.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_FOREIGN_LINES = 3  # Fewer may be line noise, unless one is the header.


def prepare(content: Content, context: Context) -> None:
    _check_encoding(content)
    context.settle_dates = lambda date: _find_date_order(content, date)


def _check_encoding(content: Content) -> None:
    foreign = [
        (number, line)
        for number, line in content.head_lines()
        if _OTHER_SCRIPT.search(line)
        and not re.search(rb"[\0-\x08\x0e-\x1a]", line)
        and re.search("[\udc80-\udcff]{2}", line.decode(errors="surrogateescape"))
    ]
    if len(foreign) >= _FOREIGN_LINES or (foreign and foreign[0][0] == 1):
        raise ConfigError(
            f"Line {foreign[0][0]} is not in UTF-8, and its encoding can't be told. "
            "Give it with --encoding, such as cp1251, gbk or shift_jis."
        )


def _find_date_order(content: Content, date: str) -> str:
    """Reads on to the first day after the 12th."""
    mark, tail, warned = re.sub(r"[^/-]", "", date)[:1].encode(), b"", False
    for chunk in content.peek():
        text = tail + chunk
        for found in _EITHER_WAY.finditer(text, min(len(tail), 1)):
            one, other = int(found[1]), int(found[3])
            if found[2] == mark and min(one, other) <= 12 < max(one, other) <= 31:
                return "dmy" if one > 12 else "mdy"
        tail = text[-12:]
        if content.is_live and not warned:
            log.warning("Waiting for a day after the 12th. --dates dmy or mdy would spare that.")
            warned = True
    raise ConfigError(
        f"The date {date!r} may have its day or its month first, and no other in the file tells. "
        "Give --dates dmy or --dates mdy."
    )
