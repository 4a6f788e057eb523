"""What happened, in the sensor's own units. Each text follows the stream's name."""

import math


def spike(expected: float, value: float, usual: float) -> str:
    verb = "jumped" if value > expected else "dropped"
    before, after, clause = _figures(expected, value, usual)
    return f"briefly {verb} from {before} to {after}; {clause}"


def shift(expected: float, value: float, usual: float) -> str:
    verb = "rose" if value > expected else "fell"
    before, after, clause = _figures(expected, value, usual)
    return f"{verb} from {before} to about {after}; {clause}"


def calm(mean: float, usual: float) -> str:
    return f"has settled at about {_rounded(mean, usual)}"


def _figures(expected: float, value: float, usual: float) -> tuple[str, str, str]:
    clause = (
        f"it usually stays within {_rounded(usual, usual)}" if usual else "it had been constant"
    )
    after = _rounded(value, max(usual, abs(value - expected) / 30))
    return _rounded(expected, usual), after, clause


def _rounded(number: float, resolution: float) -> str:
    """The number, to the digits that show a third of `resolution`."""
    if not 1e-6 < resolution < 1e12 or not abs(number) < 1e12:
        return f"{number:.4g}"
    decimals = -math.floor(math.log10(resolution / 3))
    return f"{number:z.{max(decimals, 0)}f}"
