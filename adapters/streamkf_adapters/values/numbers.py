"""Numbers as they are written: with a unit, a decimal comma, or marks between the thousands."""

import math
import re
from collections.abc import Callable

from streamkf_adapters.values.units import LONGEST_SYMBOL, is_unit

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_QUANTITY = re.compile(r"([-+]?)([0-9.,][0-9.,' ]*(?<=[0-9]))([eE][-+]?[0-9]+)?( ?)(.*)")
_USUAL = re.compile(r"(-?[0-9]{1,20}(?:\.[0-9]{1,20})?)(?: ([A-Za-z%°/]+))?")  # Quick to read.
# Under each decimal mark, a line that is not a bare number, which `float` alone could read.
_UNUSUAL_LINE = {
    mark: re.compile(
        rf"\n(?!-?[0-9]{{1,20}}+(?>[{mark}][0-9]{{1,20}}+)?+(?>[eE][-+]?[0-9]{{1,3}})?+\n)(.*)(?=\n)"
    )
    for mark in ".,"
}
# What the digits may look like under each decimal mark.
_SPELLINGS = {
    ".": re.compile(r"[0-9]*\.?[0-9]+|[1-9][0-9]{0,2}(?:[,' ][0-9]{3})+(?:\.[0-9]+)?"),
    ",": re.compile(r"[0-9]*,?[0-9]+|[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+(?:,[0-9]+)?"),
}
_MISSING = frozenset(
    """nan -nan +nan inf +inf -inf infinity -infinity null none nil na n/a #n/a unavailable unknown
    undefined ovf - -- --- ?""".split()
)
_TYPOGRAPHY = {0xFF01 + i: 0x21 + i for i in range(0x5E)} | str.maketrans(
    {"\u2212": "-", "\u2019": "'", "℃": "°C", "℉": "°F"} | dict.fromkeys("\xa0\u2009\u202f", " ")
)
_LONGEST = 400  # Characters. The largest float has 309 digits before its point.

Quantity = tuple[float, str]  # NaN for a word that means "no reading". The unit may be empty.


def parse_number(text: str) -> float | None:
    """Only as a program would write it."""
    text = text.strip()
    if len(text) <= _LONGEST and _PLAIN.fullmatch(text):
        return float(text)
    return math.nan if text.lower() in _MISSING else None


def parse_quantity(text: str, decimal: str = "") -> Quantity | None:
    """None for text. `decimal` settles "1,234" and "1.234". Without it their mark is decimal."""
    if decimal != ",":
        if (usual := _USUAL.fullmatch(text)) and (not usual[2] or is_unit(usual[2])):
            return float(usual[1]), usual[2] or ""
        if (number := parse_number(text)) is not None:
            return number, ""
    if not (parts := _split(text)):
        return None if (number := parse_number(text)) is None else (number, "")
    sign, digits, exponent, unit = parts
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits)]
    if not decimal and (used := [mark for mark in marks if mark in digits]):
        marks = used
    elif not marks or not (decimal or digits.isdigit()):
        return None  # From a device, 255,128,100 is a colour and 192.168.100.200 an address.
    mark = decimal if decimal in marks else marks[0]
    bare = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
    return float(sign + bare + exponent), unit


def parse_column(
    cells: list[str], decimal: str, parse: Callable[[str], Quantity | None]
) -> tuple[list[float], dict[str, Quantity | None]]:
    """Each cell's value, with NaN for text, and what `parse` makes of those not bare numbers."""
    lines = "\n".join(cells)
    is_parted = lines.count("\n") == len(cells) - 1
    unusual = _UNUSUAL_LINE[decimal].findall(f"\n{lines}\n") if is_parted else cells
    quantities = {cell: parse(cell) for cell in set(unusual)}
    bare = lines.replace(",", ".").split("\n") if decimal == "," and is_parted else cells
    if not quantities:
        return list(map(float, bare)), quantities
    values = {cell: found[0] if found else math.nan for cell, found in quantities.items()}
    return list(map(float, map(values.get, cells, bare))), quantities


def decimal_marks(text: str) -> str:
    """Those that it could have: ".", ",", both, or none if it has no mark or is no number."""
    if not (parts := _split(text)) or not re.search("[.,]", parts[1]):
        return ""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(parts[1]))


def _split(text: str) -> tuple[str, str, str, str] | None:
    text = text.strip()
    if len(text) > _LONGEST:
        return None
    plain = text if text.isascii() else text.translate(_TYPOGRAPHY)
    if match := _QUANTITY.fullmatch(plain):
        sign, digits, exponent, space, unit = match.groups("")
        is_word = space and unit.isalpha() and unit.islower() and unit not in ("am", "pm")
        if not unit or is_unit(unit) or (is_word and len(unit) <= LONGEST_SYMBOL):
            return sign, digits, exponent, unit
    return None
