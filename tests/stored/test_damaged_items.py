"""An item that passes its checksum but makes no sense is named, and the rest goes on."""

import contextlib
import math

import msgspec
import numpy as np
import pytest

from streamkf.cluster.batches import Moved, Part, Shipment, pack, unpack
from streamkf.cluster.shard import HEADER
from streamkf.daemon.runner import Runner
from streamkf.daemon.state.checkpointer import Header
from streamkf.daemon.state.database import Changes, Database
from streamkf.engine import saving
from streamkf.engine.readings import NUMBERS
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf.settings.loading import load_settings
from streamkf.storage import format
from support.engine import ListEngine, engine_of
from support.kafka import Hosted, batches_of

READINGS = [Reading(name, 1.0, 60.0) for name in ("a", "b")]
ONE_READING = bytes(NUMBERS.itemsize)


def entry(now=0.0, names=("b",), numbers=ONE_READING):
    data = format.encode([2, "-", now, names, [""] * len(names), numbers, [], 0.0])
    return Changes([len(data).to_bytes(4, "little"), data], seq=2)


def item(kind, name, content):
    return Changes(items={(kind, name): (1, format.encode(content))})


def an_alert():
    engine = ListEngine([], pytest.fail)
    return engine.receive(Reading("s", 1 + 9.0 * (i > 40), 60.0 * i) for i in range(42))[-1]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda: entry(names=["b", "c"]), "the journal"),
        (lambda: entry(numbers=b"123"), "the journal"),
        (lambda: entry(now=math.inf), "the journal"),
        (lambda: item(format.HEADER, "", Header("x", epoch=math.nan)), "a daemon"),
        (lambda: item(format.OPEN_ALERT, "x", ["-", "sent", []]), "the case 'x'"),
        (lambda: item(format.DELIVERY, "first", ["-", an_alert()]), "a delivery"),
    ],
)
def test_a_state_folder_opens_without_it(tmp_path, change, named):
    engine = ListEngine([], pytest.fail)
    engine.receive(READINGS)
    with contextlib.closing(Database(tmp_path)) as database:
        database.write(Changes(items={(format.STREAM, "a"): (1, saving.save(engine, "a"))}))
        database.write(change())
    runner = Runner(load_settings(state=str(tmp_path)))
    with contextlib.closing(runner.journal.database) as database:
        assert database.damage.startswith(f"{named} can't be read")
        assert list(runner.engine.streams) == ["a"]


@pytest.mark.parametrize(
    ("key", "data"),
    [
        (HEADER, b"\xff\xff"),
        (HEADER, msgspec.msgpack.encode({})),
        (HEADER, msgspec.msgpack.encode({"version": 1, "clock": math.nan})),
        (b"s\xff", b"\x01"),
    ],
)
def test_a_shard_starts_without_it(key, data, caplog):
    hosted = Hosted(load_settings(), {key: data})
    hosted.shard.take(*batches_of(READINGS)[0])
    hosted.commit()
    assert "It starts afresh" in caplog.text
    assert len(hosted.records) == 2


def test_a_regression_with_another_count_of_sources_is_damaged(tmp_path):
    (path := tmp_path / "s.toml").write_text('[[derived]]\nname = "r"\nregress = "a"\non = ["b"]')
    settings = load_settings(path)
    old, new = (ListEngine(settings.rules, pytest.fail, settings.derived) for _ in range(2))
    old.receive(READINGS * 2)
    old.deriver.pairers["r"].sources = 1
    with pytest.raises(format.DamagedError, match="number of sources"):
        saving.load(new, "r", saving.save(old, "r"))


@pytest.mark.parametrize(
    "fields", [{"parts": [Part(-1, 1, False)]}, {"moved": [Moved("a", b"", 1, math.nan, [], [])]}]
)
def test_a_shipment_that_makes_no_sense_is_refused(fields):
    with pytest.raises(PayloadError, match="a batch is damaged"):
        unpack(pack(Shipment("forwarder", 0, READINGS, **fields)))


def test_a_stream_with_no_count_of_its_readings_is_damaged():
    old = engine_of()
    old.receive(READINGS)
    layout, _ = old.streams["a"].group.sections["latest"]
    old.streams["a"].set_section("latest", np.full(layout.width, math.nan).tobytes())
    with pytest.raises(format.DamagedError, match="no count"):
        saving.load(engine_of(), "a", saving.save(old, "a"))


def test_readings_that_wait_go_to_the_stream_that_they_are_loaded_as():
    old, new = engine_of('reorder = "1m"'), engine_of('reorder = "1m"')
    assert old.receive(READINGS, now=0.0) == []
    saving.load(new, "c", saving.save(old, "a"))
    assert [record.stream for record in new.held_records()] == ["c"]
