"""Rows of numbers, stored so that their fields can be found by name."""

import zlib
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray


class Packed(Struct, array_like=True):
    """Stored rows of little-endian float64, and their layout.

    The layout is the fingerprint of a current one, or else spelt out, as an upgrade gives it.
    None stands for a named model's row of format 1, which only that model can lay out.
    """

    layout: int | list[tuple[str, int]] | None
    numbers: bytes


class UnknownLayoutError(ValueError):
    """Rows whose fields can't be told apart. No release stores such, unless a model has changed."""


class Layout:
    """The name and size of each field of a row, in their order."""

    def __init__(self, fields: Iterable[tuple[str, int]]) -> None:
        self.fields = list(fields)

    @cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(repr(self.fields).encode())

    @cached_property
    def width(self) -> int:
        return sum(size for _, size in self.fields)

    @cached_property
    def places(self) -> dict[str, slice]:
        places, start = {}, 0
        for name, size in self.fields:
            places[name] = slice(start, start + size)
            start += size
        return places

    def split(self, row: bytes) -> dict[str, NDArray[np.float64]]:
        return {name: np.frombuffer(row)[place] for name, place in self.places.items()}

    def pack(self, rows: bytes) -> Packed:
        return Packed(self.fingerprint, rows)

    def unpack(self, packed: Packed, initial: bytes) -> bytes:
        """The rows in this layout. A field that is new, or of a new size, is as in `initial`."""
        if not isinstance(packed.layout, list):
            if packed.layout not in (self.fingerprint, None):
                raise UnknownLayoutError("its layout is of no released format")
            return packed.numbers
        if packed.layout == self.fields:
            return packed.numbers
        if not packed.layout or min(size for _, size in packed.layout) < 1:
            raise ValueError("its layout is empty")
        old = Layout(packed.layout)
        old_rows = np.frombuffer(packed.numbers).reshape(-1, old.width)
        rows = np.tile(np.frombuffer(initial), (len(old_rows), 1))
        for name, _ in set(self.fields) & set(old.fields):
            rows[:, self.places[name]] = old_rows[:, old.places[name]]
        return rows.tobytes()
