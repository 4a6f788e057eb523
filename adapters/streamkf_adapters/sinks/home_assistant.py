"""Home Assistant's MQTT discovery: each chosen stream is a device with three entities, and one
more for each forecast that its settings ask for.

Everything is retained, so Home Assistant finds it after its own restart. It is brought up to date
once a second, however fast the stream is.
"""

import asyncio
import hashlib
import itertools
import logging
import math
import re
from typing import Any

import msgspec
from paho.mqtt.client import Client, MQTTMessage

from streamkf.plugins import Estimate
from streamkf.plugins._builtin import Stream, View

log = logging.getLogger(__name__)

MOST_STREAMS = 2000  # Each is three entities, so a wide pattern would swamp Home Assistant.
_UPDATE_SECONDS = 1  # Each update is a row in Home Assistant's database.
_LONGEST_SLUG, _LONGEST_TITLE = 150, 200  # Characters, to keep an entity's id within 255.
# Statestream's topics for these entities, under a base topic of up to three levels.
ECHOES = tuple(f"{'+/' * depth}*sensor/*streamkf_*/#" for depth in (1, 2, 3))
_DEVICE_CLASSES = {
    unit: name
    for name, units in {
        "temperature": "°C °F",
        "pressure": "Pa hPa kPa bar mbar psi",
        "power": "W kW",
        "voltage": "V mV",
        "current": "A mA",
        "illuminance": "lx",
    }.items()
    for unit in units.split()
}


class Announcer:
    """The publisher of the chosen streams' discovery messages and states."""

    def __init__(self, prefix: str, discovery_prefix: str) -> None:
        self._prefix, self._discovery = prefix, discovery_prefix
        self.states = f"{prefix}/home_assistant"
        self._names: dict[str, str] = {}  # Of those announced, by their state topics.
        self._config_topics: dict[str, set[str]] = {}  # Likewise.

    async def run(self, paho: Client, view: View) -> None:
        """For one connection. The broker may have lost all, so all is published again."""
        shapes: dict[str, object] = {}  # What each one's discovery messages depend on.
        states: dict[str, bytes] = {}
        is_subscribed = False
        while True:
            streams = list(itertools.islice(view.announced(), MOST_STREAMS + 1))
            if len(streams) > MOST_STREAMS > len(self._names):
                log.warning("Home Assistant gets only %d streams. Choose fewer.", MOST_STREAMS)
            wanted = {self._topic(stream.name): stream for stream in streams[:MOST_STREAMS]}
            for topic in self._names.keys() - wanted.keys():
                for gone in (*self._config_topics.pop(topic), topic):
                    paho.publish(gone, b"", qos=1, retain=True)
                shapes.pop(topic, None)
                states.pop(topic, None)
            self._names = {topic: stream.name for topic, stream in wanted.items()}
            for topic, stream in wanted.items():
                if (state := _state(stream, view)) != states.get(topic):
                    paho.publish(topic, state, retain=True)
                    states[topic] = state
                if shapes.get(topic) != (shape := (stream.unit, stream.group.rule.foresight)):
                    shapes[topic] = shape
                    self._describe(paho, topic, self._configs(stream))
            if view.announces and not is_subscribed:
                paho.on_message, paho.on_subscribe, is_subscribed = self._retire, None, True
                paho.subscribe(f"{self.states}/+")
            await asyncio.sleep(_UPDATE_SECONDS)
            while paho.want_write():  # A stalled broker must not fill memory.
                await asyncio.sleep(_UPDATE_SECONDS)

    def _describe(self, paho: Client, topic: str, configs: dict[str, dict[str, Any]]) -> None:
        for gone in self._config_topics.get(topic, set()) - configs.keys():
            paho.publish(gone, b"", qos=1, retain=True)
        self._config_topics[topic] = set(configs)
        for config_topic, config in configs.items():
            paho.publish(config_topic, msgspec.json.encode(config), qos=1, retain=True)

    def _retire(self, paho: Client, _: Any, message: MQTTMessage) -> None:
        """An earlier run's stream that this one doesn't know must not look alive."""
        if message.retain and message.topic not in self._names and b'"online"' in message.payload:
            offline = message.payload.replace(b'"online"', b'"offline"')
            paho.publish(message.topic, offline, retain=True)

    def _topic(self, name: str) -> str:
        return f"{self.states}/{self._id(name)}"

    def _id(self, name: str) -> str:
        return hashlib.blake2b(f"{self._prefix}\0{name}".encode(), digest_size=8).hexdigest()

    def _configs(self, stream: Stream) -> dict[str, dict[str, Any]]:
        name, unit, foresight = stream.name, stream.unit, stream.group.rule.foresight
        identity, topic = f"streamkf_{self._id(name)}", self._topic(name)
        slug = _slug(name)[-_LONGEST_SLUG:].strip("_") or self._id(name)
        daemon = {"topic": f"{self._prefix}/status"}
        own = {"topic": topic, "value_template": "{{ value_json.availability }}"}
        number = {"state_class": "measurement", "availability": [daemon, own]}
        number |= {"unit_of_measurement": unit} if unit else {}
        known = {"device_class": _DEVICE_CLASSES[unit]} if unit in _DEVICE_CLASSES else {}
        problem = {"device_class": "problem", "availability": [daemon]}
        entities = [
            ("sensor", "mean", None, number | known),
            ("sensor", "sd", "Uncertainty", number),
            ("binary_sensor", "problem", "Problem", problem),
        ]
        # These have no state class, since a forecast is no measurement to keep statistics of.
        plain = {key: each for key, each in number.items() if key != "state_class"}
        for ahead, _ in foresight.horizons:
            field = _forecast_field(ahead)
            entities.append(
                ("sensor", field, f"Forecast {ahead}", plain | known | _interval(topic, field))
            )
        if foresight.time_to_limit:
            hours = {"device_class": "duration", "unit_of_measurement": "h"}
            entities.append(
                (
                    "sensor",
                    "time_to_limit",
                    "Time to limit",
                    plain | hours | _interval(topic, "time_to_limit"),
                )
            )
        return {
            f"{self._discovery}/{platform}/{identity}/{field}/config": {
                "name": title,
                "unique_id": f"{identity}_{field}",
                # Before 2025.10 the id is made of the device's name, and so starts the same.
                "default_entity_id": f"{platform}.streamkf_{slug}_{_slug(title or '')}".rstrip("_"),
                "state_topic": topic,
                "value_template": f"{{{{ value_json.{field} }}}}",
                "availability_mode": "all",
                "device": {"identifiers": [identity], "name": f"streamkf {name[-_LONGEST_TITLE:]}"},
                "origin": {"name": "streamkf"},
                **more,
            }
            for platform, field, title, more in entities
        }


def _slug(text: str) -> str:
    return re.sub("[^a-z0-9]+", "_", text.lower())


def _forecast_field(ahead: str) -> str:
    return f"forecast_{_slug(ahead)}"


def _interval(topic: str, field: str) -> dict[str, Any]:
    """The ends of a forecast's interval are its entity's attributes."""
    template = f"{{{{ value_json.{field}_interval | tojson }}}}"
    return {"json_attributes_topic": topic, "json_attributes_template": template}


def _rounded(number: float, sd: float) -> float:
    """More digits would only be more states to record."""
    return round(number, 1 - math.floor(math.log10(sd))) if 0 < sd < math.inf else number


def _state(stream: Stream, view: View) -> bytes:
    estimate = stream.estimate
    mean, sd = (estimate.mean, estimate.sd) if estimate else (math.nan, math.nan)
    state = {
        "type": "estimate",  # So that no other streamkf takes it for a reading.
        "stream": stream.name,
        "mean": _rounded(mean, sd),
        "sd": _rounded(sd, sd),
        "availability": "offline" if view.is_silent(stream) else "online",
        "problem": "ON" if view.alerts_of(stream) else "OFF",
    }
    return msgspec.json.encode(state | (_foreseen(estimate) if estimate else {}))


def _foreseen(estimate: Estimate) -> dict[str, object]:
    found: dict[str, object] = {}
    for ahead, each in (estimate.forecasts or {}).items():
        sd, field = (each.upper - each.lower) / 4, _forecast_field(ahead)
        mean, lower, upper = (_rounded(x, sd) for x in (each.mean, each.lower, each.upper))
        found |= {field: mean, f"{field}_interval": {"lower": lower, "upper": upper}}
    if left := estimate.time_to_limit:
        hours = (x / 3600 for x in (left.seconds, left.earliest, left.latest))
        expected, earliest, latest = (_rounded(x, x / 10) for x in hours)
        found["time_to_limit"] = expected
        found["time_to_limit_interval"] = {"earliest": earliest, "latest": latest}
    return found
