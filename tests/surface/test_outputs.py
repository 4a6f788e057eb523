"""The names that other programs read from streamkf's output are those in public.txt."""

import re

import pytest

from streamkf.cli.files.printing import _COLUMNS
from streamkf.engine.records import Alert, Estimate, Forecast, TimeToLimit, foreseen_figures
from streamkf.output.outbox import Echo
from streamkf.settings.address import parse_address
from streamkf_adapters.sinks import alertmanager, telegraf
from streamkf_adapters.sinks.encodings import as_line
from streamkf_adapters.sinks.home_assistant.devices import Device, Place
from streamkf_adapters.sinks.home_assistant.entities import Shape, Topics, configs_of
from streamkf_adapters.sinks.mqtt import MqttSink
from support.surface import check

# These have a value in every field, since a format may leave out what is not known.
ESTIMATE = Estimate(
    "m/FIELD", *[1.0] * 8, "ok", "°C", 1.0, {"AHEAD": Forecast(1, 1, 1)}, TimeToLimit(1, 1, 1)
)
ALERT = Alert(
    "id", "STREAM", 1.0, "spike", "firing", "text", "info", *[1.0] * 7, "W", ("b",), "adopted", 1
)


def keys_in(text):
    return re.findall(r"(\w+)=", text)


def csv():
    return [*_COLUMNS, *foreseen_figures(ESTIMATE)]


def line():
    for record in ESTIMATE, ALERT:
        assert None not in (getattr(record, field) for field in record.__struct_fields__)
        series, fields, _ = as_line(record).decode().split()
        measurement = series.partition(",")[0]
        yield from (f"{measurement} tag {key}" for key in keys_in(series))
        yield from (f"{measurement} field {key}" for key in keys_in(fields))


def telegraf_fields():
    """The second line has each name that streamkf would add first."""
    first = telegraf.annotate([Echo(b"m FIELD=1", ["m/FIELD"]), ESTIMATE]).decode()
    taken = ",".join(f"{key}=1" for key in keys_in(first))
    second = telegraf.annotate([Echo(f"m {taken}".encode(), ["m/FIELD"]), ESTIMATE]).decode()
    return set(keys_in(second)) - {"FIELD"}


def alertmanager_keys():
    posted = alertmanager._posted(alertmanager._Entry(ALERT, 0.0), {}, 1.0)
    yield f"alertname = {posted['labels']['alertname']}"
    yield from (f"label {key}" for key in posted["labels"])
    yield from (f"annotation {key}" for key in posted["annotations"])


def home_assistant():
    """Each entity of one stream, with the ids that users' automations and statistics rest on."""
    shape = Shape("hall/temp", Place(Device("hall", "hall"), "temp"), "°C", "", "", ("1h",), True)
    for topic, config in configs_of(shape, Topics("streamkf", "homeassistant")).items():
        yield f"{config['default_entity_id']} is {config['unique_id']} on {topic}"


def topic():
    own = MqttSink(parse_address("mqtt://127.0.0.1/PREFIX")).own_topics
    yield from (each for each in own if each.startswith("PREFIX"))
    topics = Topics("PREFIX", "homeassistant")
    for each in topics.state("a"), topics.converted("a"):
        yield each.replace(topics.id("a"), "ID")


KINDS = {
    "csv": csv,
    "line": line,
    "telegraf": telegraf_fields,
    "alertmanager": alertmanager_keys,
    "entity": home_assistant,
    "topic": topic,
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_names_in_the_output_are_those_listed(kind):
    check(kind, KINDS[kind]())
