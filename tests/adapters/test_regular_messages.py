"""The quick way for regular messages gives what the general way does, and is really taken."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from streamkf.engine.rules import compile_pattern
from streamkf.ingest import regular
from streamkf.ingest.context import Context
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from streamkf.settings.inputs import Hints

T = 1766300000
NUMBERS = """0 -0 -0.0 7 1e3 1E-7 2.5e+22 1e23 1e400 1e-400 0.1234567890123456789 9007199254740993
123456789012345 1234567890123456 18446744073709551616 946684799 946684800 1766300000 1766300000123
4102444800 99999999999 100000000000 99999999999.5 1e11 1e14 99999999999999999 1e19 1e20 -1766300000
10000000000000000000 20260102030405""".split()
BROKEN = r"""01 1. .5 +1 1e - nan NaN -inf null true "3" "3 W" "" "x" "a\"b" "\u00e9" "é" "estimate"
[1,2] {"a":1} "2026-02-29T00:00:00Z" "2026-01-02T24:00:00Z" "2026-01-02T03:04:60Z" "2026-01-02"
"2026-01-02T03:04:05" "2026-01-02T03:04:05+0100" "2026-01-02T03:04:05+24:00" "2026-01-02T03:04Z"
"1969-12-31T23:59:59.999999Z" "2100-02-29T00:00:00Z" "2100-03-01T00:00:00Z" "0001-01-01T00:00:00Z"
"2026-01-02T03:04:05.Z" "2026-01-02T03:04:05.1234567891Z" "1766300000" """.replace("3 W", "3W")
ODD = NUMBERS + BROKEN.split()
KEYS = """stream id device room name idx channel sensor type unit value Value temp rain_mm n v t
time ts date created_at last_update seq version model linkquality status""".split()


def number(rng, step):
    return rng.choice([str(rng.randint(-99, 99)), f"{rng.gauss(20, 9):.2f}", repr(rng.gauss())])


def epoch(rng, step):
    seconds = T + 600 * step + rng.random()
    return repr(rng.choice([int, float])(seconds * 1000 ** rng.randrange(4)))


def iso(rng, step):
    zone = timezone(timedelta(minutes=rng.choice([0, 0, 60, -210])))
    moment = datetime.fromtimestamp(T + 9e6 * step + rng.random(), zone)
    text = moment.isoformat(rng.choice("T "), rng.choice(["seconds", "milliseconds", "auto"]))
    return json.dumps(text.replace("+00:00", "Z"))


def local(rng, step):
    return json.dumps(datetime.fromtimestamp(T + step, UTC).replace(tzinfo=None).isoformat())


def name(rng, step):
    return rng.choice(['"a"', '"b/c"', '"Küche"'])


def serial(rng, step):
    return str(rng.randrange(3))


def count(rng, step):
    return str(step)


def constant(rng, step):
    return '"W"'


REGULAR = [
    dict(stream=name, value=number),
    dict(stream=name, value=number, time=epoch),
    dict(time=iso, stream=name, value=number),
    dict(time=local, id=name, value=number, unit=constant),
    dict(id=serial, temp=number, value=number, ts=epoch),
    dict(created_at=iso, device=name, seq=count, t=number, rain_mm=number),
    dict(room=name, temp=number),
]


def payloads(rng, shapes, size, odd_share):
    for step in range(size):
        fields = [
            f'"{key}": {rng.choice(ODD) if rng.random() < odd_share else make(rng, step)}'
            for key, make in rng.choice(shapes).items()
        ]
        if rng.random() < odd_share:
            fields.append(rng.choice(fields))
        yield f"{{{', '.join(fields)}}}".encode()


def any_shape(rng):
    makers = number, number, number, epoch, iso, local, name, serial, count, constant
    extra = {key: rng.choice(makers) for key in rng.sample(KEYS, rng.randrange(4))}
    return rng.choice([*REGULAR, {"temp": number}]) | extra


def general_reads(decoder):
    """The messages that this decoder reads the general way from now on."""
    calls, read = [], decoder.read
    decoder.read = lambda message, *rest: calls.append(message) or read(message, *rest)
    return calls


def compare(lines, topics, hints=None, in_file=False):
    """Returns how many messages took the quick way."""
    hints, refused = hints or Hints(), ([], [])
    quick, general = (Decoder([hints], each.append) for each in refused)
    calls = general_reads(quick)
    if in_file:
        ours, theirs = (Context(hints, each.append, in_file=True) for each in refused)
        places = []
        found = quick.read_lines(lines, ours, places.append).as_objects()
        expected = [r for line in lines for r in general.read(Message("", line, None), theirs)]
        assert [lines[place] for place in places] == [message.payload for message in calls]
    else:
        messages = [
            Message(topics[i % len(topics)], line, T + 600.0 * i, retained=i % 29 == 28)
            for i, line in enumerate(lines)
        ]
        parts = (messages[start : start + 25] for start in range(0, len(messages), 25))
        found = [r for part in parts for r in quick.read_columns(part).as_objects()]
        expected = general.read_all(messages)
        ours, theirs = quick.context_for(""), general.context_for("")
    assert list(map(repr, found)) == list(map(repr, expected))
    assert repr(refused[0]) == repr(refused[1])
    assert ours.memory.known == theirs.memory.known
    return len(lines) - len(calls)


@pytest.mark.parametrize("shape", REGULAR, ids=" ".join)
@pytest.mark.parametrize("way", ["socket", "broker", "file"])
def test_regular_messages_take_the_quick_way(shape, way):
    lines = list(payloads(random.Random(0), [shape], 200, 0))
    assert compare(lines, ["a", "b"] if way == "broker" else [""], in_file=way == "file") > 160


def test_any_mix_of_regular_and_odd_messages_reads_as_each_would_alone():
    rng, quick, size, trials = random.Random(0), 0, 60, 200
    for _ in range(trials):
        shapes = [any_shape(rng) for _ in range(rng.randint(1, 2))]
        lines = list(payloads(rng, shapes, size, rng.choice([0, 0.03, 0.2])))
        topics = rng.choice([[""], ["a"], ["", "a/b", "a/set"]])
        quick += compare(lines, topics, in_file=rng.random() < 0.3)
    assert 0.2 < quick / (size * trials) < 0.8  # Both ways are well tried.


@pytest.mark.parametrize("key", ["value", "temp", "time", "ts", "stream", "seq"])
@pytest.mark.parametrize("in_file", [False, True])
def test_every_odd_value_in_a_known_form_reads_as_it_would_alone(key, in_file):
    usual = {"stream": '"a"', "value": 1, "time" if key != "ts" else "ts": T}
    fields = [usual | {key: item} for item in [usual.get(key, 1), *ODD]]
    lines = ["{%s}" % ",".join(f'"{k}":{v}' for k, v in each.items()) for each in fields]  # noqa: UP031
    compare([line.encode() for line in lines * 2], [""], in_file=in_file)


@pytest.mark.parametrize(
    "hints",
    [
        Hints(time="none"),
        Hints(time="temp"),
        Hints(identity=("temp",)),
        Hints(zone=timezone(timedelta(hours=2))),
        Hints(leave=compile_pattern("a/#")),
        Hints(format="influx"),
    ],
)
def test_a_setting_holds_for_regular_messages_too(hints):
    compare(list(payloads(random.Random(0), REGULAR, 100, 0)), ["", "a"], hints)


def test_a_unit_that_is_announced_later_reaches_a_known_sender():
    reading, announcement = (
        b'{"power": 5}',
        b'{"stat_t": "a", "unit_of_meas": "W", "val_tpl": "%s"}',
    )
    decoder = Decoder((), pytest.fail)
    messages = [Message("a", reading, T)] * 3
    config = Message("homeassistant/sensor/a/config", announcement % b"{{value_json.power}}", T)
    assert decoder.read_columns([*messages, config, *messages]).units == [""] * 3 + ["W"] * 3


def test_a_text_that_changes_with_each_message_does_not_fill_the_memory():
    decoder = Decoder((), pytest.fail)
    decoder.read_columns([Message("a", b'{"x": 1, "note": "n%d"}' % n, T) for n in range(50)])
    (reader,) = decoder._regular.values()
    assert [len(senders) for senders in reader._forms.values()] == [1]


@pytest.mark.parametrize(("streams", "read_again"), [(range(50), 0), ((), 50)])
def test_each_stream_has_its_sender_remembered_and_only_so_many_more_are(
    monkeypatch, streams, read_again
):
    monkeypatch.setattr(regular, "_SPARE_SENDERS", 10)
    decoder, odd = Decoder([], pytest.fail, streams=streams), []
    lines = [b'{"id":"s%d","temp":1}' % number for number in range(50)]
    for _ in range(2):
        odd.clear()
        decoder.read_lines(lines, decoder.context_for(""), odd.append)
    assert len(odd) == read_again
