"""What a sink that falls behind keeps."""

from streamkf.engine.records import Alert, Estimate
from streamkf.output.outbox import MOST_RECORDS, Outbox
from streamkf.settings.address import Address


def estimate(stream, time):
    return Estimate(stream, time, *[0.0] * 7, "ok")


async def test_it_keeps_the_alerts_and_each_streams_newest_estimate_in_order():
    outbox = Outbox(Address("mqtt", "h"), lossless=False)
    quiet, alert = estimate("quiet", 0), Alert("id", "busy", 0, "spike", "firing", "")
    outbox.put([quiet, alert, *(estimate("busy", t) for t in range(MOST_RECORDS))])
    assert await outbox.take(100) == [quiet, alert, estimate("busy", MOST_RECORDS - 1)]
    assert outbox.dropped == MOST_RECORDS - 1


async def test_unsent_records_go_first():
    outbox, records = Outbox(Address("mqtt", "h"), False), [estimate("s", t) for t in range(4)]
    outbox.put(records)
    outbox.put_back((await outbox.take(3))[1:])
    assert (await outbox.take(9), outbox.sent) == (records[1:], 1)
