"""What payload formats remember is stored as plain maps, which no layout describes.

memory.json has one entry of each shape, by format. Those of a released format never change.
"""

import json
from pathlib import Path

import msgspec
import pytest

from streamkf.ingest.context import Memory
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from streamkf.storage import format
from support.sparkplug import metric, payload

STORED = json.loads(Path(__file__).with_name("memory.json").read_text())
NOW = 1766300000.0
DISCOVERY = {
    "state_topic": "zigbee/+",
    "value_template": "{{ value_json.temp }}",
    "unit_of_measurement": "°C",
    "device_class": "temperature",
    "name": "Temperature",
    "device": {"identifiers": ["hall"], "name": "Hall"},
}
EARLIER = [
    ("", b"tank:400|g"),
    ("homie/cellar/air/rh/$unit", b"%"),
    ("spBv1.0/g/NBIRTH/n", payload(metric("bdSeq", long_value=3))),
    ("spBv1.0/g/DBIRTH/n/d", payload(metric("flow", "L/s", 1.0, alias=7, datatype=9))),
    ("homeassistant/sensor/hall/config", DISCOVERY),
    ("zigbee/hall", {"temp": 20}),
    *(("home", {"room": room, "temp": 20}) for room in ("hall", "loft")),
    *(("shed", {"name": name, "temp": 20}) for name in "ab"),
    *(("count", {"id": number, "mac": "aa", "temp": 20}) for number in range(10)),
    *(("radio", {"id": number, "temp": 20}) for number in (4, 4)),
    ("young", {"id": 1, "temp": 20}),
]
# By the first format that remembers enough for it: a later message, and the reading that it gives.
LATER = [
    (1, "", b"tank:+12|g", ("tank", 412, "")),
    (1, "homie/cellar/air/rh", b"40", ("homie/cellar/air/rh", 40, "%")),
    (
        1,
        "spBv1.0/g/DDATA/n/d",
        payload(metric(float_value=2.0, alias=7)),
        ("spBv1.0/g/n/d/flow", 2, "L/s"),
    ),
    (2, "zigbee/hall", {"temp": 21}, ("zigbee/hall/temp", 21, "°C")),
    (2, "home", {"room": "loft", "temp": 21}, ("home/loft/temp", 21, "")),
    (2, "count", {"id": 10, "mac": "aa", "temp": 21}, ("count/aa/temp", 21, "")),
]


def read(memory, topic, content):
    data = content if isinstance(content, bytes) else json.dumps(content).encode()
    return Decoder((), pytest.fail, memory).read(Message(topic, data, NOW))


def test_no_memory_changes_its_shape_unless_the_format_does():
    """If this fails, see "A stored field" in docs/architecture.md."""
    memory = Memory()
    for topic, content in EARLIER:
        read(memory, topic, content)
    assert msgspec.to_builtins(memory.known) == STORED[str(format.FORMAT)]


@pytest.mark.parametrize("number", range(1, format.FORMAT + 1))
def test_messages_are_read_by_what_each_format_has_remembered(number):
    memory = Memory()
    for key, value in STORED[str(number)].items():
        memory.known[key] = format.upgrade(format.MEMORY, value, number)
    for since, topic, content, expected in LATER:
        if since <= number:
            assert [(r.stream, r.value, r.unit) for r in read(memory, topic, content)] == [expected]
