"""The comparison of the code's public names with tests/surface/public.txt."""

from support.skips import ROOT

LISTED = (ROOT / "tests/surface/public.txt").read_text().splitlines()


def check(kind, names):
    actual = {f"{kind} {name}" for name in names}
    listed = {line for line in LISTED if line.startswith(f"{kind} ")}
    assert not listed - actual, "Programs rely on these. Put them back."
    assert not actual - listed, "Make these private, or list them for good."
