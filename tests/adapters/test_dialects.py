"""What makes of device send, and the settings that override each guess."""

import gzip
import json

import pytest

from streamkf.errors import ConfigError
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from streamkf.settings.loading import load_settings
from support.sparkplug import compressed, metric, payload

T, NOW = 1766300000, 1766300100.0
ISO = "2025-12-21T06:53:20Z"


@pytest.fixture
def decoder(tmp_path):
    def make(keys=""):
        (tmp_path / "s.toml").write_text(f"[[input]]\n{keys}\n")
        decoder = Decoder(load_settings(tmp_path / "s.toml").inputs, (refused := []).append)

        def read(topic, sent):
            """Each reading as its name, value and any unit, and its time unless that is arrival."""
            text = sent if isinstance(sent, str | bytes) else json.dumps(sent)
            message = Message(topic, text.encode() if isinstance(text, str) else text, NOW)
            return [
                f"{r.stream} {r.value:g}{r.unit}" + ("" if r.arrived else f" @{r.time - T:g}")
                for r in decoder.read(message)
            ]

        read.refused = refused
        return read

    return make


MESSAGES = [
    (
        "z/lamp",
        {"linkquality": 9, "update": {"progress": 5}, "device": {"type": "x", "age": 1}},
        ["z/lamp/linkquality 9"],
    ),
    (
        "tele/a/SENSOR",
        {"Time": "2025-12-21T07:53:20", "X": {"Temperature": 70}, "TempUnit": "F"},
        ["tele/a/SENSOR/X/Temperature 70°F"],
    ),
    (
        "tele/a/STATE",
        {"Time": ISO, "Uptime": "0T01:00", "Sleep": 50, "Wifi": {"AP": 1, "RSSI": 80}},
        ["tele/a/STATE/Wifi/RSSI 80 @0"],
    ),
    (
        "s/rpc",
        {
            "src": "s",
            "method": "N",
            "params": {"ts": T, "em:0": {"id": 0, "w": 5}, "sys": {"x": 1}},
        },
        ["s/rpc/em:0/w 5 @0"],
    ),
    (
        "r",
        {"time": str(T), "model": "M", "id": 2, "channel": 2, "rain_mm": 4, "freq": 433.9},
        ["r/M/2/2/rain_mm 4mm @0"],
    ),
    (
        "up",
        {
            "end_device_ids": {"device_id": "d"},
            "received_at": ISO,
            "uplink_message": {"f_cnt": 1, "decoded_payload": {"a": 1}},
        },
        ["up/d/a 1 @0"],
    ),
    (
        "up",
        {"deviceInfo": {"devEui": "e"}, "time": ISO, "dr": 5, "object": {"a": 1}},
        ["up/e/a 1 @0"],
    ),
    (
        "t",
        {
            "entity_id": "sensor.a",
            "state": "5",
            "attributes": {"unit_of_measurement": "W", "max": 9},
        },
        ["t/sensor.a 5W"],
    ),
    (
        "t",
        [
            {"bn": "k/", "bt": T, "bv": 10, "bu": "Cel", "n": "a", "v": 1},
            {"n": "b", "t": 5, "v": 2, "u": "K"},
            {"n": "c", "vb": True},
            {"n": "d", "s": 7},
        ],
        ["t/k/a 11°C @0", "t/k/b 12K @5", "t/k/d/sum 7 @0"],
    ),
    ("", [{"n": "a", "v": 2}, {"n": "a", "t": -60, "v": 1}], ["a 1 @40", "a 2 @100"]),
    (
        "",
        {
            "metrics": [
                {
                    "name": "m",
                    "tags": {"b": "2", "a": "1"},
                    "fields": {"x": 1, "up": True},
                    "timestamp": T,
                }
            ]
        },
        ["m/a=1/b=2/x 1 @0"],
    ),
    (
        "",
        rf'a\ b,z=1,c\,=d\= s="x=1, y=\"2\"",f\ x=2i,ok=T,seq=4u,e=-1e2 {T}000',
        ["a b/c,=d=/z=1/f x 2 @0", "a b/c,=d=/z=1/e -100 @0"],
    ),
    ("t", "# note\na x=1\n\na x=2\n", ["t/a/x 1", "t/a/x 2"]),
    ("", f"a.b;y=2;x=1 1.5 {T}\na.c 2 -1\na.d nan", ["a.b/x=1/y=2 1.5 @0", "a.c 2", "a.d nan"]),
    ("", "a:5|g\na:-7|g\nhits:1|c|@0.1\nb:+1|g|#room:x", ["a 5", "a -2", "b/room=x 1"]),
    ("", "a:-5|g|#room:x\na:-7|g|#room:x", ["a/room=x -5", "a/room=x -7"]),
    (
        "t",
        {
            "mac": "aa:bb",
            "boot": T - 60,
            "uptime": 9,
            "rom": "031597794412",
            "a": "3.3 V",
            "on": "ON",
        },
        ["t/aa:bb/a 3.3V"],
    ),
    (
        "t",
        {"meta": {"device_id": "d", "ts": T}, "a": {"value": 1, "unit": "m"}},
        ["t/d/a/value 1m @0"],
    ),
    ("t", {"device": "d", "metric": "flow", "value": 1}, ["t/d/flow 1"]),
    (
        "t",
        {"all": [{"name": "b", "value": 1}, {"name": "a", "value": 2}]},
        ["t/all/b 1", "t/all/a 2"],
    ),
    ("t", {"log": [{"ts": T + 1, "a": 2}, {"ts": T, "a": 1}]}, ["t/log/a 1 @0", "t/log/a 2 @1"]),
    ("t", {"a": [[T, 1], [T + 1, 2]]}, ["t/a 1 @0", "t/a 2 @1"]),
    ("uv/index", "3", ["uv/index 3"]),
    ("city/bridge/strain", "3", ["city/bridge/strain 3"]),
    ("$SYS/broker/load", "3", ["$SYS/broker/load 3"]),
]


@pytest.mark.parametrize(("topic", "sent", "expected"), MESSAGES)
def test_each_dialect_is_known_by_itself(decoder, topic, sent, expected):
    read = decoder()
    assert (read(topic, sent), read.refused) == (expected, [])


@pytest.mark.parametrize(
    "topic",
    """zigbee2mqtt/a/set zigbee2mqtt/a/set/brightness z2m/bridge/info zigbee2mqtt/bridge/event
    cmnd/a/Dimmer stat/a/POWER1 stat/a/STATUS4 tele/a/INFO1 tasmota/discovery/a/sensors
    shellies/a/input/0 shellyplus-1/status/sys a/debug homie/a/$stats/uptime homie/a/b/c/set
    ha/sensor/a/config ha/number/a/max ha/climate/a/min_temp ha/light/a/supported_features
    rtl_433/pi/devices/M/1/id rtl_433/pi/devices/M/1/time a/firmware_version a/last_seen
    spBv1.0/g/NCMD/n spBv1.0/STATE/host""".split(),
)
def test_commands_settings_and_ids_are_no_streams_and_no_errors(decoder, topic):
    read = decoder()
    assert (read(topic, str(T)), read.refused) == ([], [])


def test_a_unit_is_learnt_from_the_topic_that_describes_it(decoder):
    read = decoder()
    read("homie/a/b/c/$unit", "°C")
    read("ha/sensor/a/unit_of_measurement", json.dumps("µg/m³"))
    read("ha/sensor/b/config", {"~": "esp", "stat_t": "~/depth", "unit_of_meas": "m"})
    topics = "homie/a/b/c", "ha/sensor/a/state", "esp/depth"
    assert [read(topic, "1")[0].split()[1] for topic in topics] == ["1°C", "1µg/m³", "1m"]


def test_sparkplug_data_takes_its_names_types_and_units_from_its_own_birth(decoder):
    read = decoder()
    data = payload(
        metric(alias=0, int_value=0xFFFA),
        metric(alias=1, long_value=2**64 - 3, timestamp=1000 * T + 500),
        metric(alias=2, is_null=1),
        metric(alias=3, int_value=200),
    )
    assert read("spBv1.0/g/DDATA/n/d", data) == []
    birth = payload(
        metric("bdSeq", datatype=4, long_value=1),
        metric("Device Control/Scan Rate", datatype=4, long_value=1),
        metric("a", alias=0, datatype=2, unit="A", int_value=2**32 - 1),
        metric("b", alias=1, datatype=4, long_value=1),
        metric("c", alias=2, datatype=9, float_value=12.3),
        metric("m", datatype=19, members=[metric("rpm", alias=3, datatype=5, int_value=7)]),
        metric("started", datatype=13, long_value=5),
    )
    names = [f"spBv1.0/g/n/d/{name}" for name in ("a", "b", "c", "m/rpm")]
    for kind, sent, values in [
        ("DBIRTH", birth, ["-1A @0", "1 @0", "12.3 @0", "7 @0"]),
        ("DDATA", data, ["-6A @0", "-3 @0.5", "nan @0", "200 @0"]),
        ("DDATA", compressed(gzip.compress(data)), ["-6A @0", "-3 @0.5", "nan @0", "200 @0"]),
    ]:
        expected = [f"{name} {value}" for name, value in zip(names, values, strict=True)]
        assert read(f"spBv1.0/g/{kind}/n/d", sent) == expected
    assert read("spBv1.0/g/DDATA/n/other", data) == read("spBv1.0/g/NDATA/n", b"\x12\x05") == []
    assert [error.reason for error in read.refused] == ["no_birth", "no_birth", "bad_sparkplug"]


@pytest.mark.parametrize(
    ("more", "is_read"),
    [({"bver": 10}, True), ({"bver": 26}, True), ({"bver": 42}, False), ({"must_": 1}, False)],
)
def test_senml_is_read_only_if_all_that_it_demands_is_understood(decoder, more, is_read):
    assert decoder()("", [{"n": "a", "v": 2} | more]) == ["a 2"] * is_read


def test_a_bad_line_costs_no_other_in_its_message(decoder):
    read = decoder()
    assert read("", "a x=1\na x=\na x=3") == ["a/x 1", "a/x 3"]
    assert [error.reason for error in read.refused] == ["bad_line"]


SENT = {
    "id": 7,
    "room": "hall",
    "at": {"local": "2025-12-21 07:53:20"},
    "seq": 3,
    "on": True,
    "a": 1,
}


@pytest.mark.parametrize(
    ("keys", "topic", "sent", "expected"),
    [
        ("", "t", SENT, ["t/7/a 1"]),
        ('take = ["seq", "on"]', "t", SENT, ["t/7/seq 3", "t/7/on 1"]),
        ('leave = ["+/a"]', "t", SENT | {"b": 2}, ["t/7/b 2"]),
        ('identity = ["room"]', "t", SENT, ["t/hall/a 1"]),
        ("identity = []", "t", SENT, ["t/a 1"]),
        ('identity = ["x"]', "", "m,x=1,y=2 a=1", ["m/x=1/a 1"]),
        ('time = "at/local"\nzone = "Europe/Berlin"', "t", SENT, ["t/7/a 1 @0"]),
        ('zone = "+01:00"', "t", {"Time": "2025-12-21T07:53:20", "a": 1}, ["t/a 1 @0"]),
        ('time = "none"', "", f"m a=1 {T}", ["m/a 1"]),
        ('match = "other/#"\ntime = "none"', "t", {"ts": T, "a": 1}, ["t/a 1 @0"]),
        ('format = "number"', "pump/set", "1", ["pump/set 1"]),
        ('take = ["set"]', "pump/set", "1", ["pump/set 1"]),
        ('format = "json"', "t", {"n": "a", "v": 1}, ["t/v 1"]),
        ('format = "graphite"', "", "load 3", ["load 3"]),
        ('format = "msgpack"', "t", b"1", ["t 49"]),
        ('decimal = "point"', "t", "1,234", ["t 1234"]),
        (
            'take = ["rssi"]',
            "t",
            {"deviceInfo": {"devEui": "t"}, "rx": {"rssi": -9}},
            ["t/rx/rssi -9"],
        ),
    ],
)
def test_settings_override_each_guess(decoder, keys, topic, sent, expected):
    assert decoder(keys)(topic, sent) == expected


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('format = "influxdb"', "Did you mean influx"),
        ('zone = "Berlin"', "such as Europe/Berlin"),
        ('encoding = "hex"', "such as utf-8"),
        ('take = ["a/#/b"]', "is no pattern"),
        ("tkae = []", "Did you mean take"),
    ],
)
def test_a_wrong_input_setting_names_the_fix(decoder, keys, words):
    with pytest.raises(ConfigError, match=words):
        decoder(keys)
