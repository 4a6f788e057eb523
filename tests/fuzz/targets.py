"""What is fuzzed. Each target has some seeds, and may raise only what its callers expect."""

import contextlib
import gzip
import tempfile
import zlib
from pathlib import Path

import msgpack
import msgspec
import numpy as np

import streamkf as kf
from streamkf.cli.files.reading import file_context, read_file
from streamkf.engine import saving
from streamkf.engine.engine import Engine
from streamkf.errors import ConfigError
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from streamkf.models.parsing import parse_model
from streamkf.settings.loading import load_settings
from streamkf_adapters.framing import Framer
from streamkf_adapters.prometheus.exposition import read_page
from support import plant, sparkplug
from support.engine import ListEngine

_MESSAGES = [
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
_TABLES = [
    b'Title\n\nDate\tTime\troom\tvalue\n\t\t\t(W)\n13/04/2026\t5:06 pm\t"a\nb"\t1.234,5\n',
    b'[\n {"t": 1766300000,\n  "a": "}"}, {"a": 2}]',
    gzip.compress(b"t (ms),x\n2,1\n1,2\n", mtime=0),
    b"date,a\n46091.25,1\n",
    b"time,a,b\n2026-03-04 05:06:07,1,2\n",
    b"TZ: UTC+2\nDate (dd.mm.yy),Time,tz,x,x\n07.05.09,24:00,EDT,1 kW,2\n08.05.09,01.00.00\n",
    b"Year,Month,Day,Hour,k,x\n2025,3,1,1,a,1\n2025,3,1,2,a,2\n2025,3,1,1,b,3\n2025,3,1,2,b,4\n",
    b"MESS_DATUM;x\n2025031423;1\n2025031424;2\n",
    b"Zeit,x\n14. Mai 2025 10:00,1\n20250314:1800,2\n",
    b"18:00:00.250 -> a,b\n18:00:01.250 -> 1,2\n",
    b"[18:00:00] Temp: 1.5 C  Hum=4\n[18:00:01] Temp: 2,5*C\n",
    b'{"results":[{"statement_id":0,"series":[{"columns":["time","k","x"],"values":[[1,"a",2]]}]}]}',
    b'{"status":"success","data":{"resultType":"","result":[{"metric":{},"values":[[1,"2"]]}]}}',
    b'date;device;"x"\r\n1766300000;p;1,5\r\n',
]
_MATRICES = "design=[[1, 0]], obs_cov=1, transition=[[1, 1], [0, 1]], state_cov=[[1, 0], [0, 1]]"
_MODELS = [
    "Auto()",
    'Trend(half_life="2h") + Seasonal("1d", harmonics=2)',
    "Level(discount=0.9) + AR(2)",
    "Regression(1, window=3)",
    f"StateSpace({_MATRICES}, diffuse=True)",
    "StateSpace(design=[[[1]], [[2]], [[3]], [[4]], [[5]]], obs_cov=1, transition=1, state_cov=1)",
]


def _unexpected(error):
    assert error.reason not in ("format_failed", "stream_failed"), error


def _filter_all(readings):
    msgspec.json.encode(ListEngine([], _unexpected).receive(readings[:100]))


_DECODER = Decoder((), _unexpected)
_TOPICS = ["", "topic", "spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDATA/n", "a/config", "a/$unit"]


def payload(data):
    """Its first byte chooses the topic."""
    if data:
        _filter_all(_DECODER.read(Message(_TOPICS[data[0] % len(_TOPICS)], data[1:], 1766300000.0)))


def regular(data):
    """Each line comes twice, so that it meets the forms of all the lines, and its own."""
    messages = [Message(topic, line, 7.0) for topic in ("", "t") for line in data.split(b"\n") * 2]
    quickly = Decoder((), _unexpected).read_columns(messages)
    assert repr(quickly.as_objects()) == repr(Decoder((), _unexpected).read_all(messages))
    results = Engine([], _unexpected).receive(quickly)
    with contextlib.suppress(UnicodeEncodeError):  # A unit may be half of a surrogate pair.
        assert results.json_lines() == msgspec.json.Encoder().encode_lines(results.records)


def socket(data):
    whole, split, cut = Framer(_unexpected), Framer(_unexpected), sum(data) % (len(data) + 1)
    messages = whole.feed(data) + whole.close()
    assert split.feed(data[:cut]) + split.feed(data[cut:]) + split.close() == messages


def file(data):
    with tempfile.NamedTemporaryFile() as saved, contextlib.suppress(ConfigError):
        Path(saved.name).write_bytes(data)
        batches = read_file(saved.name, file_context(_SETTINGS, _unexpected))
        _filter_all([reading for batch in batches for reading in batch.as_objects()])


def page(data):
    try:
        readings = read_page(data, "host:9100", 1766300000.0)
    except ValueError:
        return
    _filter_all(readings)


def model(data):
    with contextlib.suppress(ConfigError):
        parsed = parse_model(data.decode(errors="replace"))
        assert parse_model(repr(parsed)) == parsed


def _step(f, step):
    x = [step % 3 + 1.0] * f.model._regressors or None
    return f.update(step % 4, 60.0 * step if f.model._needs_time else None, x=x)


def filter(data):
    """The checksum is made right, or nothing would get past it."""
    with contextlib.suppress(ValueError):
        f = kf.Filter.from_bytes(data + zlib.crc32(data).to_bytes(4, "little"))
        for step in range(3, 6):
            _step(f, step)


def _saved_filter(text):
    f = kf.Filter(text)
    for step in range(3):
        _step(f, step)
    return f.to_bytes()[:-4]


with tempfile.TemporaryDirectory() as _folder:
    Path(_folder, "s.toml").write_text(plant.SETTINGS)
    _SETTINGS = load_settings(Path(_folder, "s.toml"))
_READINGS = plant.readings(32)
_NAMES = ["freezer", "meter", "wind", "sales", "hall", "pump"]


def stream(data):
    """A checksum guards what the numbers mean, so only the reading of them is fuzzed."""
    engine = ListEngine(_SETTINGS.rules, _unexpected, _SETTINGS.derived)
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        if data:
            saving.load(engine, _NAMES[data[0] % len(_NAMES)], data[1:])


def _saved_streams():
    engine = ListEngine(_SETTINGS.rules, _unexpected, _SETTINGS.derived)
    engine.receive(_READINGS, now=0.0)
    return [bytes([i]) + saving.save(engine, name) for i, name in enumerate(_NAMES)]


SEEDS = {
    payload: [
        *(b"\1" + message for message in _MESSAGES),
        b"\2"
        + sparkplug.payload(sparkplug.metric("a", alias=1, datatype=3, unit="A", int_value=5)),
        b'\4{"~": "a", "stat_t": "~/b", "unit_of_meas": "W"}',
    ],
    regular: [
        b'{"stream": "a", "value": 3.25, "time": 1766300000.5}\n'
        b'{"stream": "b", "value": -1e-7, "time": 1766300001123456789}',
        b'{"id":7,"ts":"2026-03-04T05:06:07.25+01:00","seq":1,"t":20,"rain_mm":0.1,"ok":true}\n'
        b'{"id":7,"ts":"2028-02-29 23:59:59Z","seq":2,"t":21.5,"rain_mm":0,"ok":true}',
    ],
    socket: [b"\n".join(_MESSAGES)],
    file: [*_TABLES, b"\n".join(_MESSAGES[1:]), b"\n".join(_MESSAGES[4:])],
    page: [b'# TYPE a counter\na{b="c\\n",d="e"} 1 1766300000000\n# TYPE f summary\nf_sum NaN\n'],
    model: [text.encode() for text in _MODELS],
    filter: [_saved_filter(text) for text in _MODELS],
    stream: _saved_streams(),
}
