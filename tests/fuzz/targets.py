"""What is fuzzed. Each target has some seeds, and may raise only what its callers expect."""

import contextlib
import tempfile
import zlib
from pathlib import Path

import msgpack
import msgspec
import numpy as np

import streamkf as kf
from streamkf.daemon.decoder import Decoder
from streamkf.daemon.plugins import Message, file_formats
from streamkf.daemon.settings import load_settings
from streamkf.engine import saving
from streamkf.engine.engine import Engine
from streamkf.errors import ConfigError, PayloadError
from streamkf.models.parsing import parse_model
from streamkf_adapters.framing import Framer
from support import plant

_DECODER, _FILES = Decoder(), file_formats()
_MESSAGES = [
    b"21.4",
    b'{"stream": "a", "value": 3.2, "time": 1766300000.0}',
    b'[{"id": 1, "air": {"t": nan, "rh": [4, null]}, "ts": "2026-03-04T05:06:07Z"}]',
    msgpack.packb({"device": "a", "x": [1, 2.5], "time": msgpack.Timestamp(1766300000)}),
]
_TABLES = [b"time,a,b\n2026-03-04 05:06:07,1,2\n", b'date;device;"x"\r\n1766300000;p;1,5\r\n']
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
    msgspec.json.encode(Engine([], _unexpected).receive(readings[:100]))


def payload(data):
    try:
        readings = _DECODER.read(Message("topic", data, 1766300000.0))
    except PayloadError as error:
        _unexpected(error)
    else:
        _filter_all(readings)


def socket(data):
    whole, split, cut = Framer(_unexpected), Framer(_unexpected), sum(data) % (len(data) + 1)
    messages = whole.feed(data) + whole.close()
    assert split.feed(data[:cut]) + split.feed(data[cut:]) + split.close() == messages


def file(data):
    with contextlib.suppress(ConfigError):
        if format := next((each for each in _FILES if each.claims(data)), None):
            _filter_all([r for batch in format.read(iter([data]), _unexpected) for r in batch])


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
    engine = Engine(_SETTINGS.rules, _unexpected, _SETTINGS.derived)
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        if data:
            saving.load(engine, _NAMES[data[0] % len(_NAMES)], data[1:])


def _saved_streams():
    engine = Engine(_SETTINGS.rules, _unexpected, _SETTINGS.derived)
    engine.receive(_READINGS, now=0.0)
    return [bytes([i]) + saving.save(engine, name) for i, name in enumerate(_NAMES)]


SEEDS = {
    payload: _MESSAGES,
    socket: [b"\n".join(_MESSAGES)],
    file: [*_TABLES, b"\n".join(_MESSAGES[1:])],
    model: [text.encode() for text in _MODELS],
    filter: [_saved_filter(text) for text in _MODELS],
    stream: _saved_streams(),
}
