"""The cells of a table's lines: the mark that separates them, and quotes that span lines."""

import csv
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence

from streamkf.plugins._builtin import MIXED, Line, decode_mixed
from streamkf_adapters.values.numbers import parse_quantity
from streamkf_adapters.values.times import is_date

Row = tuple[int, list[str]]

SPACES, NONE = " ", "\n"
_MOST_LINES_A_ROW = 50  # A quote that stays open for longer is taken as a stray one.
_SAMPLE_LINES = 200  # Enough to outvote a preamble, and few enough to split once for each mark.
_COMMA_WEIGHT = 0.8  # A comma may be a decimal mark or part of a name, so others win a near tie.
_LINES_A_SPLIT_ROW = 3  # A separator must split one line in so many. The rest may be notes.
_DECLARED = re.compile(rb'"?sep=(.)"?', re.IGNORECASE)
_COMMENT = re.compile(r"#(?!(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|[,;\t])|//|```")
_COMMENTED_LINE = re.compile(rf"\n(?:{_COMMENT.pattern})")


def find_separator(head: list[Line]) -> str:
    if head and (declared := _DECLARED.fullmatch(head[0][1].strip())):
        return decode_mixed(declared[1])
    texts = [decode_mixed(line).strip() for _, line in head[:_SAMPLE_LINES]]
    texts = [text for text in texts if text and not _COMMENT.match(text)]
    scores = {}
    for mark in "\t;|,":
        widths = Counter(len(cells) for _, cells in split_rows(head[:_SAMPLE_LINES], mark))  # type: ignore[misc]
        scores[mark] = sum(count for width, count in widths.items() if width > 1)
    best = max(scores, key=lambda mark: scores[mark] * (_COMMA_WEIGHT if mark == "," else 1))
    is_one_column = all(parse_quantity(text) for text in texts[1:])
    if texts and "," not in texts[0] and is_one_column:
        return NONE
    if scores[best] >= len(texts) / _LINES_A_SPLIT_ROW and scores[best]:
        return best
    last = texts[-1].split() if texts else []
    return SPACES if len(last) > 1 and parse_quantity(last[-1]) and not is_date(last[-1]) else NONE


def split_rows(lines: Iterable[Line | None], separator: str) -> Iterator[Row | None]:
    """Without empty rows and comments."""
    source, again = iter(lines), deque[Line]()
    while (line := (again.popleft() if again else next(source, ()))) != ():
        if not line:
            yield None
            continue
        number, text = line[0], decode_mixed(line[1])
        if _COMMENT.match(text) or (number == 1 and _DECLARED.fullmatch(line[1].strip())):
            continue
        more: list[Line] = []
        while (cells := _split(text, separator, strict=True)) is None:
            later = again.popleft() if again else next(filter(None, source), None)
            if later:
                more.append(later)
                text += "\n" + decode_mixed(later[1])
            if not later or len(more) > _MOST_LINES_A_ROW:
                # A stray quote must not swallow the rows after it.
                again.extendleft(reversed(more))
                cells = _split(text.partition("\n")[0].replace('"', ""), separator, strict=False)
                break
        if cells and any(cells):
            yield number, cells


def split_at_once(lines: list[bytes], separator: str) -> tuple[list[int], list[str]] | None:
    """The width of each line that is not empty, and all their cells, which are not yet stripped.

    None if a line is a comment, or leaves a quote open.
    """
    text = b"\n".join(filter(None, lines)).decode("utf-8", MIXED)
    if not text or _COMMENTED_LINE.search(f"\n{text}") or "\ufeff" in text:
        return None
    texts = text.split("\n")
    if '"' not in text:
        if separator == SPACES:
            return flattened(list(map(str.split, texts)))
        widths = [count + 1 for count in map(str.count, texts, itertools.repeat(separator))]
        return widths, text.replace("\n", separator).split(separator)
    if separator in (SPACES, NONE):
        return None
    try:
        rows = list(csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return flattened(rows) if len(rows) == len(texts) else None


def flattened(rows: Sequence[Sequence[str]]) -> tuple[list[int], list[str]]:
    """Each row's width, and all the cells."""
    return list(map(len, rows)), list(itertools.chain.from_iterable(rows))


def number_as_cell(text: str) -> str:
    """A typed number's text, so that 7.0 can be an id, and 1.013 can't be taken for thousands."""
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text.removesuffix(".0")


def _split(text: str, separator: str, strict: bool) -> list[str] | None:
    """None if it ends within quotes."""
    if '"' not in text:
        return text.split() if separator == SPACES else [*map(str.strip, text.split(separator))]
    mark = "\x1f" if separator == NONE else separator
    try:
        cells = next(csv.reader([text], delimiter=mark, skipinitialspace=True, strict=strict))
    except csv.Error as error:
        if "unexpected end" in str(error):
            return None
        cells = _split(text, separator, False) if strict else text.split(mark)  # type: ignore[assignment]
    return [cell.strip() for cell in cells]
