"""Estimates that stay in columns on their way to a sink, beside the same as objects."""

import math
import random

import pytest

from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import REFUSED, Alert, Reading
from streamkf.output import thinning
from streamkf.output.estimates import EstimateColumns
from streamkf.output.outbox import Outbox, SinkTraits
from streamkf.settings.address import parse_address
from streamkf.settings.loading import load_settings
from streamkf_adapters.sinks.encodings import encoding_of


def batches(rng, tmp_path, count=60):
    """With late and missing readings, units, alerts, and forecasts for one stream."""
    (path := tmp_path / "s.toml").write_text('[[stream]]\nmatch = "a"\nforecast = ["1h"]\n')
    engine, time = Engine(load_settings(path).rules, pytest.fail), 0
    for number in range(count):
        readings = []
        for name in rng.choices("abcd" if number % 4 == 0 else "bcd", k=rng.randint(1, 9)):
            time += 10
            value = math.nan if time < 40 or rng.random() < 0.1 else rng.gauss(20, 1)
            stamp = time - 200 * (rng.random() < 0.1)
            readings.append(Reading(name, value, stamp, unit="W" * (name == "b")))
        results = engine.receive(Readings.of(readings))
        if not results.alerts and rng.random() < 0.2:
            place = rng.randrange(-1, len(readings))
            results.alerts.append((place, Alert(str(number), "a", time, "spike", "firing", "")))
        yield results


def plainly_thinned(records, every, change, in_sd):
    """The records that are sent, and after them each stream's last that was held back."""
    sent, last, held = [], {}, {}
    for record in records:
        if isinstance(record, Alert):
            sent.append(record)
        elif record.status not in REFUSED:
            before = last.get(record.stream)
            least = change * (record.sd if in_sd else 1)
            if (
                before is None
                or abs(record.mean - before.mean) > (0 if math.isnan(least) else least)
                or (math.isnan(before.mean) and change < math.inf)
                or abs(record.time - before.time) >= every
            ):
                sent.append(record)
                last[record.stream] = record
                held.pop(record.stream, None)
            elif every < math.inf:
                held[record.stream] = record
    return sent, list(held.values())


@pytest.mark.parametrize(
    ("options", "twin"),
    [
        ("every=5m", (300, math.inf, False)),
        ("change=0.1", (math.inf, 0.1, False)),
        ("every=10m&change=0.5sd", (600, 0.5, True)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_thinning_gives_what_its_plain_twin_does(tmp_path, options, twin, seed):
    given = list(batches(random.Random(seed), tmp_path))
    own = thinning.Thinning(parse_address(f"-?{options}"))
    sent = [record for results in given for record in own.sift(results)]
    assert own.overdue() == []
    expected = plainly_thinned([record for each in given for record in each.records], *twin)
    assert repr((sent, own.overdue(everything=True))) == repr(expected)
    assert own.overdue(everything=True) == []


@pytest.mark.parametrize("format", ["json", "influx", "msgpack"])
async def test_a_sink_gets_the_same_bytes_however_it_takes_and_puts_back(tmp_path, format):
    rng, address = random.Random(0), parse_address(f"-?format={format}")
    box, encoding = Outbox(address, SinkTraits(), view=None), encoding_of(address)
    given, written, in_columns = list(batches(rng, tmp_path, 150)), [], 0
    for results in given:
        box.put(results)
        while len(box) and rng.random() < 0.8:
            most = rng.choice([3, 50, 50])
            records = await rng.choice([box.take, box.take_lazily, box.take_lazily])(most)
            assert 0 < len(records) <= most
            in_columns += type(records) is EstimateColumns
            count = rng.choice([len(records), len(records), rng.randrange(len(records))])
            assert encoding.many(records) == b"".join(encoding.many([each]) for each in records)
            written += encoding.each(records)[:count]
            box.put_back(records[count:])
    box.close()
    written += encoding.each(await box.take_lazily(10_000))
    assert written == [encoding.one(record) for each in given for record in each.records]
    assert (await box.take(1), box.sent, in_columns > 20) == ([], len(written), True)
