"""The default model and every kind of alert give what record.py wrote down."""

import json
from pathlib import Path

from recorded import record
from support.records import assert_near

RECORDED = json.loads(Path(__file__).with_name("outputs.json").read_text("utf-8"))


def test_the_recording_has_every_kind_of_alert():
    kinds = {"spike", "shift", "drift", "noise", "stuck", "limit", "silence"}
    for state in "firing", "resolved":
        assert {alert["kind"] for alert in RECORDED["alerts"] if alert["state"] == state} == kinds


def test_estimates_and_alerts_are_those_recorded():
    for part, rows in record.summary().items():
        for row, recorded in zip(rows, RECORDED[part], strict=True):
            assert_near(row, recorded)
