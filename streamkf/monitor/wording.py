"""What happened, in the sensor's own units. Each text follows the stream's name."""

import math


def describe(finding: str, before: float, after: float, usual: float) -> str:
    if finding == "calm":
        return f"has settled at about {rounded(after, usual)}"
    if finding == "stuck":
        return f"has been stuck at {after:.10g} for {before:.0f} readings; {_habit(usual)}"
    if finding == "noise":
        now, once = rounded(after, after), rounded(before, before)
        return f"has become noisy: it now varies by {now}, where it used to vary by {once}"
    verb = {
        "spike": ("dropped", "jumped"),
        "shift": ("fell", "rose"),
        "drift": ("has drifted down", "has drifted up"),
    }[finding][after > before]
    about = "" if finding == "spike" else "about "
    end = rounded(after, max(usual, abs(after - before) / 30))
    return f"{verb} from {rounded(before, usual)} to {about}{end}; {_habit(usual)}"


def duration(seconds: float) -> str:
    """In the largest unit of which there are two."""
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    count = seconds / units.get(name, 1)
    return f"{count:.{0 if count >= 1.5 else 2}f} {name}"


def _habit(usual: float) -> str:
    return f"it usually stays within {rounded(usual, usual)}" if usual else "it had been constant"


def rounded(number: float, resolution: float) -> str:
    """The number, to the digits that show a third of `resolution`."""
    if not 1e-6 < resolution < 1e12 or not abs(number) < 1e12:
        return f"{number:.4g}"
    decimals = -math.floor(math.log10(resolution / 3))
    return f"{number:z.{max(decimals, 0)}f}"
