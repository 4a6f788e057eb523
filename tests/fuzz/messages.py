"""Targets for what sources receive: payloads of each dialect, and a socket's bytes."""

import msgpack
import msgspec

from fuzz.checks import T, filter_all, unexpected
from streamkf.engine.engine import Engine
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from streamkf_adapters.framing import Framer
from support import sparkplug

MESSAGES = [
    b"21,4 kWh",
    b'air,room=a\\ b t=1.5,n=2i,s="x" 1766300000000000000',
    b"a.b;c=d 1.5 1766300000",
    b"a.b:+1|g|#c:d",
    b'[{"bn": "a/", "bt": 1766300000, "bv": 1, "n": "b", "t": -1, "v": 2, "u": "Cel"}]',
    b'{"metrics": [{"name": "a", "tags": {"b": "c"}, "fields": {"d": 1}, "timestamp": 1e9}]}',
    b'{"model": "a", "id": 1, "time": "31 Jan 2026 10:00 CET", "x": [[1766300000, 1]]}',
    b'{"stream": "a", "value": 3.2, "time": 1766300000.0}',
    b'[{"id": 1, "air": {"t": nan, "rh": [4, null]}, "ts": "2026-03-04T05:06:07Z"}]',
    msgpack.packb({"device": "a", "x": [1, 2.5], "time": msgpack.Timestamp(1766300000)}),
]
_TOPICS = ["", "topic", "spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDATA/n", "a/config", "a/$unit"]
# Each is some topics and payloads, of which the first tell how to read the later ones.
_CONVERSATIONS = [
    'homeassistant/sensor/a/config {"~": "a", "stat_t": "~/b", "unit_of_meas": "°F", '
    '"val_tpl": "{{ (value_json.t[0] | float * 0.1) | round(1) }}", "dev_cla": "temperature", '
    '"dev": {"ids": ["d"], "name": "D"}}\na/b {"t": [701]}',
    'homeassistant/device/a/config {"dev": {"ids": "d"}, "stat_t": "a", "cmps": {"e": {"p": '
    '"sensor", "stat_cla": "total_increasing", "val_tpl": "{{ value_json[\'e\'] }}"}}}\na {"e": 1}',
    "homie/d/n/p/$unit °C\nhomie/d/n/p 21.5\nhomie/d/$state lost",
    'homie/5/d/$description {"nodes": {"n": {"properties": {"p": {"datatype": "float", '
    '"unit": "W"}}}}}\nhomie/5/d/n/p 3',
    'zigbee2mqtt/bridge/devices [{"friendly_name": "a", "definition": {"exposes": [{"type": '
    '"numeric", "property": "t", "unit": "°C"}]}}]\nzigbee2mqtt/a {"t": 1, "linkquality": 9}',
    'tele/a/SENSOR {"Time": "2026-03-04T05:06:07", "DS18B20": {"Id": "01", "Temperature": 2}, '
    '"ENERGY": {"Power": [1, 2], "Total": 3}, "TempUnit": "C"}',
    'a/events/rpc {"src": "a", "method": "NotifyStatus", "params": {"ts": 1766300000.1, '
    '"switch:0": {"id": 0, "apower": 8.9, "aenergy": {"total": 6.5}}}}',
    'v3/a/devices/d/up {"end_device_ids": {"device_id": "d"}, "received_at": '
    '"2026-03-04T05:06:07.1Z", "uplink_message": {"f_cnt": 1, "decoded_payload": {"t": 2}}}',
    't a p=1,u="kW" 1766300000\nt 2 kW\nt 2100 W\nt 70 °F\nt 1.234,5 m³/h',
    't {"id": "a1", "name": "t", "value": 1, "unit": "kPa"}\n'
    't {"id": "a2", "name": "t", "value": 2, "unit": "bar"}',
    't {"columns": ["time", "a"], "data": [[1766300000, 1], [1766300001, 2]]}\n'
    't {"time": [1766300000, 1766300001], "a": [1, 2]}',
    't {"type": "estimate", "stream": "a", "time": 1, "value": 1, "mean": 1, "status": "ok"}',
]


def payload(data):
    """Its first byte chooses the topic."""
    if data:
        message = Message(_TOPICS[data[0] % len(_TOPICS)], data[1:], T)
        filter_all(Decoder((), unexpected).read(message))


def conversation(data):
    """Each line is a topic, a space and a payload. A decoder learns from the earlier ones."""
    lines = [line.partition(b" ") for line in data.split(b"\n")]
    messages = [Message(topic.decode(errors="replace"), text, T) for topic, _, text in lines]
    filter_all(Decoder((), unexpected).read_all(messages * 2))


def regular(data):
    """Each line comes twice, so that it meets the forms of all the lines, and its own."""
    messages = [Message(topic, line, 7.0) for topic in ("", "t") for line in data.split(b"\n") * 2]
    quickly = Decoder((), unexpected).read_columns(messages)
    assert repr(quickly.as_objects()) == repr(Decoder((), unexpected).read_all(messages))
    results = Engine([], unexpected).receive(quickly)
    assert results.json_lines() == msgspec.json.Encoder().encode_lines(results.records)


def socket(data):
    whole, split, cut = Framer(unexpected), Framer(unexpected), sum(data) % (len(data) + 1)
    messages = whole.feed(data) + whole.close()
    assert split.feed(data[:cut]) + split.feed(data[cut:]) + split.close() == messages


def _payloads():
    birth = sparkplug.payload(sparkplug.metric("a", alias=1, datatype=3, unit="A", int_value=5))
    config = b'{"~": "a", "stat_t": "~/b", "unit_of_meas": "W"}'
    return [*(b"\1" + message for message in MESSAGES), b"\2" + birth, b"\4" + config]


TARGETS = {
    payload: _payloads,
    conversation: lambda: [text.encode() for text in _CONVERSATIONS],
    regular: lambda: [
        b'{"stream": "a", "value": 3.25, "time": 1766300000.5}\n'
        b'{"stream": "b", "value": -1e-7, "time": 1766300001123456789}',
        b'{"id":7,"ts":"2026-03-04T05:06:07.25+01:00","seq":1,"t":20,"rain_mm":0.1,"ok":true}\n'
        b'{"id":7,"ts":"2028-02-29 23:59:59Z","seq":2,"t":21.5,"rain_mm":0,"ok":true}',
    ],
    socket: lambda: [b"\n".join(MESSAGES), b'a s="b\nc",t="\n",x=1 1766300000\na x=2\n'],
}
