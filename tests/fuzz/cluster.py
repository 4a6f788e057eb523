"""Targets for a cluster's topics in each format: its changelog, and what forwarders send."""

import contextlib
import gzip

import msgspec

from fuzz.checks import T
from fuzz.folders import SETTINGS, STORED, later_readings, settings_for
from streamkf.cluster.batches import Moved, Part, Placement, Shipment, pack
from streamkf.cluster.shard import HEADER, Counts, Shard
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError

_MOVED = "freezer", "wind", "hall"


def changelog(data):
    """The name of a fixture, whose settings are used, and some keys with their values."""
    try:
        name, items = msgspec.msgpack.decode(data, type=tuple[str, list[tuple[bytes, bytes]]])
        shard = _new_shard(settings_for(name, [key[1:].decode("latin-1") for key, _ in items]))
    except (ValueError, KeyError):
        return
    with contextlib.suppress(ConfigError):
        shard.load(items)
        _goes_on(shard)


def shipment(data):
    shard = _new_shard(settings_for("format-1", _MOVED))
    with contextlib.suppress(ConfigError):
        for _ in range(2):
            shard.take(b"topic", data, T)
        _goes_on(shard)


def _new_shard(settings):
    counts, placement = Counts(), Placement(1, settings.derived, settings.rules)
    return Shard(
        0, placement, settings, counts, lambda r: msgspec.json.encode(r.records), lambda: T
    )


def _goes_on(shard):
    readings = later_readings(shard.pipeline)
    shard.take(b"0", pack(Shipment("later", 0, readings)), T + 3600)
    shard.idle(600)
    list(shard.changes())


def _store_of(name):
    (file,) = (STORED / name).glob("cluster.msgpack*")
    data = file.read_bytes()
    store, *_ = msgspec.msgpack.decode(gzip.decompress(data) if file.suffix == ".gz" else data)
    return store


def _changelogs():
    """Each stream with its alerts, and the header with what formats have learnt."""
    for name in SETTINGS:
        items = _store_of(name).items()
        for key, data in items:
            if key.startswith(b"s"):
                stream = msgspec.msgpack.encode(key[1:].decode())
                alerts = [each for each in items if each[0][:1] == b"c" and stream in each[1]]
                yield name, [(key, data), *alerts]
        yield name, [each for each in items if each[0][:1] in (HEADER, b"m")]


def _shipments():
    readings, store = [Reading("a", 1.0, T + step) for step in range(6)], _store_of("format-1")
    parts = [Part(2, 7, False), Part(4, 8, True)]
    yield Shipment("forwarder", 1, readings, 0.5, "source", parts, T, T - 1)
    for name in _MOVED:
        moved = Moved(name, store[b"s" + name.encode()], 9, 5.0, [], [])
        yield Shipment("move", 0, moved=[moved])


TARGETS = {
    changelog: lambda: list(map(msgspec.msgpack.encode, _changelogs())),
    shipment: lambda: list(map(pack, _shipments())),
}
