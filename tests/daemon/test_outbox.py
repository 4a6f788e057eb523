"""What a sink that falls behind keeps."""

import pytest

from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Alert, Reading
from streamkf.output.outbox import MOST_RECORDS, Outbox, SinkTraits
from streamkf.settings.address import Address


def results_of(readings):
    return Engine([], pytest.fail).receive(Readings.of([Reading(s, 0.0, t) for s, t in readings]))


def outbox(**traits):
    return Outbox(Address("mqtt", "h"), SinkTraits(**traits), view=None)


async def test_it_keeps_the_alerts_and_each_streams_newest_estimate_in_order():
    results = results_of([("quiet", 0), *(("busy", t) for t in range(MOST_RECORDS))])
    results.alerts.append((0, alert := Alert("id", "busy", 0, "spike", "firing", "")))
    (box := outbox()).put(results)
    assert await box.take(100) == [results.records[0], alert, results.records[-1]]
    assert box.dropped == MOST_RECORDS - 1


async def test_unsent_records_go_first():
    box, results = outbox(), results_of([("s", t) for t in range(4)])
    box.put(results)
    box.put_back((await box.take(3))[1:])
    assert (await box.take(9), box.sent) == (results.records[1:], 1)


async def test_a_sink_of_alerts_has_no_estimate_made_for_it():
    results = results_of([("s", t) for t in range(4)])
    results.alerts.append((2, alert := Alert("id", "s", 0, "spike", "firing", "")))
    (box := outbox(only="alerts")).put(results)
    assert await box.take(9) == [alert]
    assert "records" not in vars(results)
