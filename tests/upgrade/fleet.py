"""The messages of a house and a small plant, for two weeks before an upgrade and ten days after."""

import csv
import gzip
import json
import math
import random
from datetime import UTC, datetime
from typing import NamedTuple

from support import sparkplug
from support.skips import SHARED

HOUR, DAY = 3600, 86400
TICK = 900  # Between the readings of most sensors.
START = 1764547200  # A midnight.
UPGRADE = START + 14 * DAY + 13 * HOUR
END = UPGRADE + 10 * DAY
REBIRTH = UPGRADE + DAY  # Of the Sparkplug node, which a forwarder needs after a restart.
MARKER = "marker"  # The stream whose value says up to which time a daemon has read.
MUTED = "boiler/#"

SETTINGS = """
[[input]]
match = "tele/#"
zone = "UTC"

[[stream]]
match = "freezer/temperature"
max = -15
silence = "1h"

[[stream]]
match = "marker"
model = "Level(discount=0.01)"
robust = false
silence = "never"

[[stream]]
match = "doors/#"
silence = "1s"

[[stream]]
match = "named/water"
counter = true
model = 'Level(half_life="1h")'
silence = "1h"

[[stream]]
match = "named/outside"
model = 'Trend(half_life="2h") + Seasonal("1d", harmonics=2)'
silence = "1h"
"""
# For a run that stops sending for over a minute, which the other streams would take for silence.
PATIENT_SETTINGS = SETTINGS + '[[stream]]\nmatch = "#"\nsilence = "1h"\n'
# Each has an alert open at the upgrade. All but one come back to normal after it.
OPEN = {
    "pump/pressure": "stuck",
    "freezer/temperature": "limit",
    "doors/front": "silence",
    "doors/back": "silence",
    "cistern/level": "shift",
}
NEVER_BACK = "doors/back"
# Each has a gross fault, from the first time to the second.
WHILE_DOWN, SOON_AFTER = "cellar/temperature", "attic/temperature"
FAULTS = {
    "cistern/level": (UPGRADE - 2 * HOUR, END),
    WHILE_DOWN: (UPGRADE + HOUR, UPGRADE + 2 * HOUR),
    SOON_AFTER: (UPGRADE + DAY, UPGRADE + DAY + 2 * HOUR),
    "boiler/flow": (UPGRADE - 2 * HOUR, UPGRADE + 5 * HOUR),
    "boiler/return": (UPGRADE + DAY, UPGRADE + DAY + 2 * HOUR),
}
REAL_SITES = (
    "home_stambruges meter_shelly meter_toon plug_fridge_a server_asd1 solar_aargau solar_fontana "
    "steel_works traffic_i94 weather_jena"
).split()


class Message(NamedTuple):
    time: float
    topic: str
    payload: str | bytes
    retain: bool = False


def messages():
    """All, in the order of time."""
    real = [each for site in REAL_SITES for each in _real(site)] if SHARED.is_dir() else []
    return sorted(
        [*_once(), *_fridge(), *_house(), *_plant(), *real], key=lambda message: message.time
    )


def marker(time):
    return Message(time, MARKER, json.dumps({"value": time, "time": time}))


def _once():
    for field, unit in ("temperature", "°C"), ("humidity", "%"):
        config = {
            "state_topic": "zigbee2mqtt/hall",
            "value_template": f"{{{{ value_json.{field} }}}}",
            "unit_of_measurement": unit,
            "device_class": field,
            "unique_id": f"0x01_{field}_zigbee2mqtt",
            "device": {"identifiers": ["zigbee2mqtt_0x01"], "name": "Hall"},
        }
        yield Message(START, f"homeassistant/sensor/0x01/{field}/config", json.dumps(config), True)
    flow = sparkplug.metric("flow", "l/min", alias=7, datatype=9, float_value=12)
    for time in START, REBIRTH:
        birth = sparkplug.payload(flow, milliseconds=1000 * (time - 1))
        yield Message(time, "spBv1.0/plant/NBIRTH/line", birth)
    yield Message(START, "doors/front", "1")
    yield Message(START, "doors/back", "1")
    yield Message(UPGRADE + DAY, "doors/front", "1")  # It is soon silent again.


def _fridge():
    """A Tasmota plug, with a cycling load and a counter. Its time has no zone."""
    rng, total, is_running, switches_at = random.Random(0), 812.0, False, START
    for time in range(START, END, 180):
        if time >= switches_at:
            is_running = not is_running
            switches_at = time + rng.uniform(0.8, 1.2) * (2400 if is_running else 3600)
        watts = round(rng.gauss(85, 2)) if is_running else 0
        total += watts / 20_000
        stamp = datetime.fromtimestamp(time, UTC).isoformat()[:19]
        fields = {"Time": stamp, "ENERGY": {"Total": round(total, 3), "Power": watts}}
        yield Message(time, "tele/fridge/SENSOR", json.dumps(fields))


def _house():
    """Healthy devices of several makes."""
    noise, weather, cloud, wind = random.Random(1).gauss, 0.0, 1.0, 350.0
    for time in range(START, END, TICK):
        stamp = datetime.fromtimestamp(time, UTC).isoformat()
        day = -math.cos(2 * math.pi * time / DAY)
        weather += noise(0, 0.1) - weather / 200
        cloud = min(max(cloud + noise(0, 0.07), 0.3), 1)
        wind = (wind + noise(0, 14)) % 360
        sent = {
            f"zigbee2mqtt/{room}": {
                "temperature": round(warmth + day + 0.3 * weather + noise(0, 0.05), 1),
                "humidity": round(48 - 3 * day + weather + noise(0, 0.5)),
                "battery": 90,
                "linkquality": round(noise(120, 6)),
                "last_seen": stamp,
            }
            for room, warmth in (("hall", 20), ("study", 21.5), ("bedroom", 18))
        }
        sent["rtl_433/events"] = {
            "time": stamp,
            "model": "Fineoffset-WH24",
            "id": 140,
            "temperature_C": round(6 + 4 * day + weather + noise(0, 0.1), 1),
            "wind_dir_deg": round(wind),
            "pressure_hPa": round(1008 + 3 * weather + noise(0, 0.1), 1),
        }
        solar = round(max(day, 0) * cloud * 4200)
        sent["roof"] = [{"bn": "inverter/", "bt": time, "n": "power", "u": "W", "v": solar}]
        yield from (Message(time, topic, json.dumps(each)) for topic, each in sent.items())
        if time % HOUR == 0:  # These have no time stamp, so only their packet ids tell a repeat.
            yield Message(time, "esphome/sensor/shed/state", f"{noise(9, 0.2):.1f} °C")
            yield Message(time, "esphome/sensor/setpoint/state", "21.5")


def _plant():
    """The streams with faults or settings, and two more syntaxes."""
    rng, litres = random.Random(2), 0.0
    noise = rng.gauss
    for time in range(START + TICK, END, TICK):
        day = -math.cos(2 * math.pi * time / DAY)
        is_broken = UPGRADE - 20 * HOUR <= time < UPGRADE + 8 * HOUR
        litres += max(noise(30, 3), 0)
        values = {name: noise(15 + day * ("temp" in name), 0.1) for name in FAULTS}
        for name, (start, end) in FAULTS.items():
            values[name] += 12 * (start <= time < end)
        values |= {
            "pump/pressure": 1.83 if is_broken else noise(1.8, 0.02),
            "freezer/temperature": noise(-12 if is_broken else -19, 0.2),
            "named/water": litres,
            "named/outside": noise(6 + 4 * day, 0.2),
        }
        for name, value in values.items():
            yield Message(time, name, json.dumps({"value": round(value, 3), "time": time}))
        line = f"air,room=lab co2={noise(600 + 150 * day, 15):.0f}i {time * 10**9}"
        yield Message(time, "telegraf", line)
        flow = sparkplug.metric(alias=7, float_value=noise(12, 0.3))
        data = sparkplug.payload(flow, milliseconds=1000 * time)
        yield Message(time, "spBv1.0/plant/NDATA/line", data)


def _real(site):
    """Its first weeks, moved by whole days, with at most a row in three minutes."""
    with gzip.open(SHARED / f"real/data/ordinary/{site}.csv.gz", "rt") as file:
        shift, last = None, 0
        for row in csv.DictReader(file):
            stamp = int(row.pop("time"))
            shift = START - stamp // DAY * DAY if shift is None else shift
            if (time := stamp + shift) >= END:
                return
            if time >= last + 180:
                last, fields = time, {name: float(cell) for name, cell in row.items() if cell}
                yield Message(time, f"real/{site}", json.dumps(fields | {"time": time}))
