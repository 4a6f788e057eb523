"""Whether a column's decimal mark is the point or the comma. 1,234 and 1.234 don't tell."""

import re
from collections.abc import Mapping

from streamkf.plugins import ConfigError
from streamkf_adapters.values.numbers import decimal_marks


def find_decimals(samples: Mapping[int, list[str]], separator: str) -> dict[int, str]:
    """By a column's own cells, or else by those of the other columns."""
    marks = {i: {decimal_marks(cell): cell for cell in cells} for i, cells in samples.items()}
    shown = {mark for found in marks.values() for mark in found if len(mark) == 1}
    chosen = {}
    for i, found in marks.items():
        own = found.keys() & {".", ","} or shown
        if len(own) == 1:
            (chosen[i],) = own
        elif (cell := found.get(".,")) is None:
            chosen[i] = "."
        else:
            chosen[i] = _by_custom(cell, samples[i], separator)
    return chosen


def _by_custom(cell: str, sample: list[str], separator: str) -> str:
    # Beside 1.013, a plain 987 suggests that the mark is between thousands.
    has_hundreds = any(re.fullmatch(r"-?\d{3}", other) for other in sample)
    if "." in cell and not (has_hundreds and separator == ";"):
        return "."
    if "," in cell and separator == ";" and not has_hundreds:
        return ","
    if "," in cell and separator == "," and has_hundreds:
        return "."
    raise ConfigError(
        f"The mark in {cell!r} may be decimal or between thousands, and no other number tells. "
        "Give --decimal point or --decimal comma."
    )
