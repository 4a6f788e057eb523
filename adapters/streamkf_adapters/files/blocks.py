"""A table's rows in blocks, whose cells can be read many at a time."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from streamkf.plugins._builtin import LineGroup, one_by_one
from streamkf_adapters.files.cells import Row, flattened, split_at_once, split_rows

_LEAST_CELLS = 32  # Of a block. Fewer are read sooner one by one.


class Block(NamedTuple):
    """Rows of one width. A row may be empty, and a cell may have spaces around it."""

    numbers: Sequence[int]  # Of each row.
    width: int
    cells: list[str]  # Row by row. A list for each row would keep the garbage collector busy.

    def row(self, index: int) -> list[str]:
        return list(map(str.strip, self.cells[index * self.width : (index + 1) * self.width]))

    def columns(self, places: Collection[int]) -> list[str]:
        """The cells of some columns, row by row and from left to right."""
        if len(places) == 1:
            return list(map(str.strip, self.cells[min(places) :: self.width]))
        is_chosen = itertools.cycle(map(set(places).__contains__, range(self.width)))
        return list(map(str.strip, itertools.compress(self.cells, is_chosen)))

    def as_rows(self, indexes: Iterable[int]) -> Iterator[Row]:
        """As `split_rows` gives them."""
        return ((self.numbers[i], cells) for i in indexes if any(cells := self.row(i)))


def split_blocks(
    groups: Iterable[LineGroup | None], separator: str
) -> Iterator[Block | Row | None]:
    """The rows of `split_rows`, with those that came together and have one width as a block."""
    groups = iter(groups)
    for group in groups:
        if group is None:
            yield None
            continue
        first, lines = group
        # The first line of all may declare the separator.
        if first > 1 and (found := split_at_once(lines, separator)):
            numbers: Sequence[int] = range(first, first + len(lines))
            if b"" in lines:
                numbers = list(itertools.compress(numbers, lines))
            yield from _by_width(numbers, *found)
            continue
        # An open quote skips the None after a group, and reads on to the end of a later one.
        ended = (each for later in itertools.chain([group], groups) for each in (later, None))
        rows = iter(split_rows(one_by_one(ended), separator).__next__, None)
        if any(b'"' in line for line in lines):
            yield from rows  # To gather them might read past lines that a look ahead must see.
        elif gathered := list(rows):
            numbers, cells = zip(*gathered, strict=True)
            yield from _by_width(numbers, *flattened(cells))


def _by_width(numbers: Sequence[int], widths: list[int], cells: list[str]) -> Iterator[Block | Row]:
    row = cell = 0
    for width, run in itertools.groupby(widths):
        count = len(list(run))
        block = Block(numbers[row : row + count], width, cells[cell : cell + count * width])
        yield from [block] if count * width >= _LEAST_CELLS else block.as_rows(range(count))
        row, cell = row + count, cell + count * width
