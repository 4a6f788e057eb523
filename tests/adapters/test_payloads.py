"""Messages into readings."""

import json
import math
from datetime import UTC, datetime

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamkf import entry_points
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import LARGEST_MESSAGE, Message
from streamkf_adapters.framing import Framer

T, NOW = 1766300000, 1800000000.0


def refuse(error):
    raise error


DECODER = Decoder((), refuse)


def read(payload, topic="t"):
    readings = DECODER.read(Message(topic, payload, NOW))
    return [(r.stream, r.value if r.value == r.value else None, r.time) for r in readings]


@pytest.mark.parametrize(
    ("payload", "value"),
    [
        (b"21.4", 21.4),
        (b" -.5e1\r\n", -5),
        (b"7\0", 7),
        (b"58,4", 58.4),
        (b"1,234", 1.234),
        (b"1.234,5 W", 1234.5),
        (b"1,234.5", 1234.5),
        ("\u22124,5\u00a0\u2103".encode(), -4.5),
        (b"21.4\xb0C", 21.4),
        (b'"19.6"', 19.6),
        (b"nan", None),
        (b"unavailable", None),
        (msgpack.packb(21.4), 21.4),
        (msgpack.packb(-300), -300),
    ],
)
def test_a_bare_value_is_the_topics_own_stream(payload, value):
    assert read(payload) == [("t", value, NOW)]


@pytest.mark.parametrize("encode", [lambda o: json.dumps(o).encode(), msgpack.packb])
@pytest.mark.parametrize(
    ("topic", "document", "expected"),
    [
        ("", {"stream": "a/b", "value": 3.2, "time": 5.0}, [("a/b", 3.2, 5)]),
        ("", {"stream": "a/b", "value": 3, "time": 5}, [("a/b", 3, 5)]),
        ("", {"stream": "a/b", "value": 3.2, "time": T * 1e3}, [("a/b", 3.2, T)]),
        ("", {"stream": "a/b", "value": None, "time": None}, [("a/b", None, NOW)]),
        ("t", {"value": 1, "ts": T, "battery": 80}, [("t", 1, T), ("t/battery", 80, T)]),
        ("t", {"a": {"b": [1, "2"]}, "on": True}, [("t/a/b/0", 1, NOW), ("t/a/b/1", 2, NOW)]),
        ("t", {"a": None, "b": 1, "c": "ON"}, [("t/a", None, NOW), ("t/b", 1, NOW)]),
        ("t", {"device": "pi", "deviceId": 7, "seq": 3, "a": 1}, [("t/7/a", 1, NOW)]),
        ("t/pi", {"device_id": "pi", "a": 1}, [("t/pi/a", 1, NOW)]),
        ("t", {"sensor": 21.5, "t": 4}, [("t/sensor", 21.5, NOW), ("t/t", 4, NOW)]),
        ("t", {"t": T, "response_time": 4}, [("t/response_time", 4, T)]),
        ("t", {"params": {"ts": T, "a": 1}}, [("t/params/a", 1, T)]),
        ("", [{"id": "a", "value": 1}, {"id": "b", "value": 2}], [("a", 1, NOW), ("b", 2, NOW)]),
    ],
)
def test_objects_name_their_streams(encode, topic, document, expected):
    assert read(encode(document), topic) == expected


@pytest.mark.parametrize(
    ("stamp", "time"),
    [
        *((T * 10**power, T) for power in (0, 3, 6, 9)),
        (str(T), T),
        ("2025-12-21T06:53:20Z", T),
        ("2025-12-21T08:53:20.5+02:00", T + 0.5),
        (datetime.fromtimestamp(T, UTC), T),
        ("2025-12-21T06:53:20", NOW),  # In an unknown zone.
        ("1970-01-01T00:03:27Z", NOW),
        (86400, NOW),  # An uptime.
    ],
)
def test_a_devices_time_is_used_where_it_can_be_believed(stamp, time):
    assert read(msgpack.packb({"timestamp": stamp, "a": 1}, datetime=True)) == [("t/a", 1, time)]


def test_json_from_c_loses_only_the_field_that_failed():
    payload = b'{"a": nan, "nan": 2, "c": -Infinity, "unit": "\xb0C"}\0'
    assert [value for _, value, _ in read(payload)] == [None, 2, float("-inf")]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "no_number"),
        (b"ON", "no_number"),
        (b"2025-10-09", "no_number"),
        *((text, "unreadable") for text in b"1_000 4.0.0 0A1B2C 10:30 255,128,100 1st".split()),
        (b"192.168.100.200", "unreadable"),
        (b"200 OK", "unreadable"),
        (b"Error 404", "unreadable"),
        (b'{"a": 1', "bad_json"),
        (b"\xdd\xff\xff\xff\xff", "bad_msgpack"),
        (b'{"state": "ON"}', "no_number"),
        (b'{"value": 1, "time": "noon"}', "bad_time"),
        (b'{"type": "estimate", "stream": "s", "value": 1}', "own_output"),
        (b"[" * 100_000, "too_deep"),
        (b"[" * 50 + b"1" + b"]" * 50, "too_deep"),
        (b"\x91" * 100_000, "too_deep"),
        (json.dumps([0] * 30_000).encode(), "too_many_fields"),
    ],
    ids=lambda item: repr(item)[:30],
)
def test_what_cannot_be_read_has_a_reason(payload, reason):
    with pytest.raises(PayloadError) as raised:
        read(payload)
    assert raised.value.reason == reason


KEYS = (
    st.sampled_from(["stream", "value", "time", "ts", "id", "type", "t", "", "_", "("]) | st.text()
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner),
    max_leaves=10,
)


@settings(max_examples=500)
@given(st.binary() | DOCUMENTS.map(msgpack.packb) | DOCUMENTS.map(json.dumps).map(str.encode))
def test_any_payload_gives_readings_or_a_reason(payload):
    refused = []
    readings = Decoder((), refused.append).read(Message("", payload, NOW))
    assert all(type(reading.value) is float for reading in readings)
    assert "format_failed" not in [error.reason for error in refused]


def frames(chunks):
    refused = []
    framer = Framer(refused.append)
    messages = [message for chunk in chunks for message in framer.feed(chunk)] + framer.close()
    return messages, [error.reason for error in refused]


PIECES = st.sampled_from(
    [b"\n", b"1", b'{"a":1}\n', msgpack.packb({"a": 10}), b"\x81\xa1", b"\xdc"]
)


@settings(max_examples=500)
@given(st.lists(PIECES | st.binary(max_size=5)).map(b"".join))
def test_any_bytes_are_cut_alike_however_they_come(data):
    assert frames(data[i : i + 1] for i in range(len(data))) == frames([data])


@pytest.mark.parametrize("start", [b"x", b"\xdf\xff\xff\xff\xff\xa1"])
@pytest.mark.parametrize("size", [1 << 16, 1 << 30])
def test_an_endless_message_is_refused_once_and_the_next_is_read(start, size):
    data = start + b"x" * 3 * LARGEST_MESSAGE + b"\n1\n"
    assert frames(data[i : i + size] for i in range(0, len(data), size)) == ([b"1"], ["too_large"])


@settings(max_examples=400)
@given(
    st.lists(
        st.fixed_dictionaries(
            {
                "stream": st.sampled_from(["a", "a/b", " a", "", "id", "time", "a/battery", 7]),
                "value": st.floats() | st.integers() | st.sampled_from([None, True, "3", T]),
            },
            optional={
                "time": st.floats()
                | st.integers()
                | st.sampled_from([None, 0, 1, 20260102, 20260102030405, T, T + 0.5, 1000 * T])
            },
        ),
        max_size=2,
    )
)
def test_a_batch_of_lines_reads_as_each_would_alone(lines):
    messages = [Message("", json.dumps(line).encode(), NOW) for line in lines]
    refused = [], []
    together = Decoder((), refused[0].append).read_columns(messages).as_objects()
    decoder = Decoder((), refused[1].append)
    assert repr(together) == repr([r for message in messages for r in decoder.read(message)])
    assert repr(refused[0]) == repr(refused[1])


class _Doubler:
    """Another package's format, which knows one stream's plain lines better."""

    def read(self, message, context):
        if b"doubled" in message.payload:
            return [Reading("doubled", 2 * json.loads(message.payload)["value"])]
        return [Reading("odd", 1.0, math.nan)] if b"no time" in message.payload else None


def test_an_outside_format_is_asked_first_and_plain_lines_keep_their_quick_way(monkeypatch):
    formats = {"doubler": _Doubler(), **entry_points.formats("payloads")}
    monkeypatch.setattr(entry_points, "formats", lambda _: formats)
    decoder = Decoder((), pytest.fail)
    decoder.read_columns([Message("", b'{"stream": "first", "value": 1}', 6.0)])
    monkeypatch.setattr(formats["json"], "read", pytest.fail)
    lines = [b'{"stream": "%s", "value": 1.5}' % name for name in (b"a", b"doubled", b"no time")]
    assert decoder.read_columns([Message("", line, 7.0) for line in lines]).as_objects() == [
        Reading("a", 1.5, 7.0, arrived=True),
        Reading("doubled", 3.0, 7.0, arrived=True),
        Reading("odd", 1.0, math.inf),  # Which the engine refuses.
    ]
