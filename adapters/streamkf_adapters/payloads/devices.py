"""Where each make of device or gateway puts things in its JSON. Paths have / between their keys."""

from collections.abc import Mapping
from typing import NamedTuple


class DeviceProfile(NamedTuple):
    """The places of the readings, the identity and the time in one make's JSON."""

    name: str
    marks: frozenset[str]  # A message with all these keys is of this profile.
    readings: tuple[str, ...] = ("",)  # Only what is under these is measured.
    identity: tuple[str, ...] = ()  # All of these, where present.
    time: tuple[str, ...] = ()  # The first of these.
    leave: frozenset[str] = frozenset()  # Keys at any depth.
    units: Mapping[str, str] = {}  # The key that has the unit, by the measurement's key.


def _keys(text: str) -> frozenset[str]:
    return frozenset(text.split())


_RTL_433 = DeviceProfile(
    "rtl_433",
    _keys("model id"),
    identity=("model", "subtype", "channel", "id"),
    leave=_keys(
        "model subtype freq freq1 freq2 battery_ok test button flags status code rows codes"
    ),
)
_TASMOTA_UNITS = dict.fromkeys(["Temperature", "DewPoint"], "TempUnit")
_TASMOTA_UNITS |= dict.fromkeys(["Pressure", "SeaPressure"], "PressureUnit")
_SHELLY_LEAVE = _keys("sys cloud mqtt ble ws eth events by_minute timer_duration cfg_rev")

# The first whose marks fit is used.
PROFILES = (
    DeviceProfile(
        "things-stack",
        _keys("end_device_ids"),
        readings=("uplink_message/decoded_payload",),
        identity=("end_device_ids/device_id",),
        time=("received_at", "uplink_message/received_at"),
    ),
    DeviceProfile(
        "chirpstack",
        _keys("deviceInfo"),
        readings=("object",),
        identity=("deviceInfo/devEui",),
        time=("time",),
    ),
    DeviceProfile(  # Version 3, whose devEUI may be in Base64.
        "chirpstack",
        _keys("devEUI applicationID"),
        readings=("object",),
        identity=("deviceName",),
        time=("publishedAt",),
    ),
    DeviceProfile(
        "shelly",
        _keys("src method params"),
        readings=("params",),
        identity=("src",),
        time=("params/ts",),
        leave=_SHELLY_LEAVE,
    ),
    DeviceProfile("shelly", _keys("id aenergy"), leave=_SHELLY_LEAVE),
    DeviceProfile(
        "tasmota", _keys("Time Uptime"), readings=("Vcc", "Heap", "Wifi/RSSI", "Wifi/Signal")
    ),
    DeviceProfile("tasmota", _keys("StatusSNS"), readings=("StatusSNS",), time=("StatusSNS/Time",)),
    DeviceProfile("tasmota", _keys("Time PressureUnit"), units=_TASMOTA_UNITS),
    DeviceProfile("tasmota", _keys("Time TempUnit"), units=_TASMOTA_UNITS),
    _RTL_433,
    _RTL_433._replace(marks=_keys("model channel")),
    _RTL_433._replace(marks=_keys("model mic")),
    DeviceProfile("zigbee2mqtt", _keys("linkquality"), leave=_keys("update device elapsed color")),
    DeviceProfile(
        "home-assistant",
        _keys("entity_id state"),
        readings=("state",),
        time=("last_updated", "last_changed"),
        units={"state": "attributes/unit_of_measurement"},
    ),
)
