"""What a worker does with a partition's messages, with no broker."""

import random

import msgspec
import pytest

from streamkf.cluster.batches import Part, Placement, Shipment, pack, unpack
from streamkf.cluster.repeats import Repeats
from streamkf.cluster.shard import HEADER
from streamkf.cluster.topics import Topic
from streamkf.errors import ConfigError
from streamkf.settings.address import parse_address
from streamkf.settings.loading import load_settings
from streamkf.storage.format import FORMAT
from support import plant, sensors
from support.kafka import Hosted, batches_of


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "s.toml").write_text(plant.SETTINGS)
    return load_settings(tmp_path / "s.toml")


@pytest.mark.parametrize("seed", range(3))
def test_commits_crashes_and_repeats_at_any_place_give_the_same_records(settings, seed):
    messages, rng = batches_of(plant.readings(150, seed)), random.Random(seed)
    whole = Hosted(settings)
    for message in messages:
        whole.shard.take(*message)
    whole.commit()

    hosted, records, committed, offset, crashes = Hosted(settings), [], 0, 0, 0
    while committed < len(messages):
        for _ in range(rng.choice([1, 1, 2])):  # A producer's retry.
            hosted.shard.take(*messages[offset])
        offset += 1
        if rng.random() < 0.1:
            records += hosted.records
            hosted, offset, crashes = Hosted(settings, hosted.store), committed, crashes + 1
        elif rng.random() < 0.3 or offset == len(messages):
            hosted.commit()
            committed = offset
    assert crashes > 5
    assert set(records + hosted.records) == set(whole.records)


def test_only_a_message_that_is_sent_again_and_known_is_dropped():
    repeats, reading = Repeats(), plant.Reading("s", 1.0, plant.T)

    def kept(*parts):
        return len(repeats.sift(Shipment("f", 0, [reading] * len(parts), parts=list(parts))))

    one, two = 1 << 32 | 7, 2 << 32 | 7
    assert kept(Part(1, one, False), Part(1, 0, False)) == 2
    assert kept(Part(1, one, True), Part(1, two, True), Part(1, 0, True)) == 2
    assert kept(Part(1, one, False)) == 1


def test_streams_that_feed_one_model_share_a_partition(settings):
    placement = Placement(1000, settings.derived, settings.rules)
    assert len({placement.of(name) for name in ("a", "b", "power", "hall", "pump")}) == 1
    # State lives on these partitions, so they can never change. CRC-32's check value is 0xCBF43926.
    assert placement.of("123456789") == 0xCBF43926 % 1000


def test_a_named_site_shares_a_partition_and_only_there_are_peers(tmp_path):
    (path := tmp_path / "s.toml").write_text('[[stream]]\nmatch = "roof/#"\nsite = "roofs"\n')
    named, plain = load_settings(path), load_settings()
    placement = Placement(1000, named.derived, named.rules)
    assert len({placement.of(f"roof/{number}/power") for number in range(9)}) == 1
    assert placement.of("123456789") == 0xCBF43926 % 1000
    for settings, peers in (named, 3), (plain, 0):
        hosted = Hosted(settings)
        for message in batches_of(sensors.roofs(4, 1, days=3)):
            hosted.shard.take(*message)
        hosted.commit()
        stream = Hosted(settings, hosted.store).shard.engine.streams["roof/0/power"]
        assert len(stream.guesses.peers) == peers


def test_newer_formats_are_refused(settings):
    with pytest.raises(ConfigError, match="Upgrade the workers"):
        unpack(pack(Shipment("f", 1)).replace(b"SKF%c" % FORMAT, b"SKF%c" % (FORMAT + 1)))
    with pytest.raises(ConfigError, match="Upgrade streamkf"):
        Hosted(settings, {HEADER: msgspec.msgpack.encode({"version": FORMAT + 1})})


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("kafka://h/", "no Kafka topic"),
        ("kafka://h/r?partitions=0", "Give 1 to"),
        ("kafka://h/r?cafile=ca.pem", "kafkas://"),
        ("kafka://user@h/r", "both a user and a password"),
        ("kafka://h/r?partition=3", "partitions"),
    ],
)
def test_wrong_urls_say_what_to_write(url, words):
    with pytest.raises(ConfigError, match=words):
        Topic(parse_address(url))


def test_a_shard_learns_a_sleep_by_its_messages_times_however_late_it_reads_them():
    hosted = Hosted(load_settings())
    hosted.shard.watches = True
    for day in range(5):
        for minute in range(7 * 60, (12 if day == 4 else 17) * 60, 10):
            hosted.shard.take(b"inverter", b"230", plant.T + 86400 * day + 60 * minute)
    hosted.shard.idle(3600)
    alerts = [r for r in map(msgspec.json.decode, hosted.records) if r.get("kind") == "silence"]
    assert [a["state"] for a in alerts] == ["firing", "resolved"] * 2 + ["firing"]
