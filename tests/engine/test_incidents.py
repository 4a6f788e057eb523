"""What findings do to a stream's alerts, by the one table."""

import re

import pytest

from streamkf.kernel._native import Finding
from streamkf.monitor import kinds
from streamkf.monitor.incidents import Incidents
from support.skips import ROOT


@pytest.fixture
def report(monkeypatch):
    for name, meaning in kinds.FINDINGS.items():
        monkeypatch.setitem(kinds.FINDINGS, name, meaning._replace(describe=lambda f: f.name))

    def report(names):
        incidents, numbers = Incidents(), {}
        found = (Finding(name, seconds=0) for name in names.split())
        alerts = [a for i, each in enumerate(found) for a in incidents.report("s", each, i, i)]
        return [(numbers.setdefault(a.id, len(numbers)), a.kind, a.state[0]) for a in alerts]

    return report


@pytest.mark.parametrize(
    ("findings", "alerts"),
    [
        ("settled within_limits back", []),
        ("spike spike drift", [(0, "spike", "f")]),
        ("spike shift spike settled", [(0, "spike", "f"), (0, "shift", "f"), (0, "shift", "r")]),
        ("noise shift stuck noise", [(0, "noise", "f"), (0, "stuck", "f")]),
        ("drift settled drift", [(0, "drift", "f"), (0, "drift", "r"), (1, "drift", "f")]),
        ("limit_ahead limit_passed limit_ahead", [(0, "limit", "f"), (0, "limit", "f")]),
        ("shift silent back", [(0, "shift", "f"), (1, "silence", "f"), (1, "silence", "r")]),
    ],
)
def test_findings_open_rename_and_resolve(report, findings, alerts):
    assert report(findings) == alerts


def test_a_new_kind_needs_only_its_row(report, monkeypatch):
    row = kinds.Meaning("change", "cycle", lambda found: "has stopped cycling", {"spike"})
    monkeypatch.setitem(kinds.FINDINGS, "cycle", row)
    assert report("spike cycle settled") == [
        (0, "spike", "f"),
        (0, "cycle", "f"),
        (0, "cycle", "r"),
    ]


def test_every_finding_that_a_monitor_names_is_in_the_table():
    sources = [f for f in ROOT.glob("streamkf/monitor/native/*pp") if f.name != "binding.cpp"]
    named = {name for file in sources for name in re.findall(r'"([a-z_]{4,})"', file.read_text())}
    assert named == kinds.FINDINGS.keys() - {"out_of_reach"}
    for meaning in kinds.FINDINGS.values():
        assert {kinds.FINDINGS[name].topic for name in meaning.replaces} <= {meaning.topic}
