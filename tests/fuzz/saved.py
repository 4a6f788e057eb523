"""Targets for one saved thing: the bytes of `to_bytes` in each format, and a stream of today's."""

import contextlib
import zlib

import numpy as np

import streamkf as kf
from fuzz.checks import settings_of, unexpected
from fuzz.folders import STORED
from fuzz.texts import MODELS
from streamkf.engine import saving
from support import plant
from support.engine import ListEngine

_SETTINGS = settings_of(plant.SETTINGS.encode())
_NAMES = ["freezer", "meter", "wind", "sales", "hall", "pump"]


def saved_filter(data):
    """The checksum is made right, or nothing would get past it."""
    sealed = data + zlib.crc32(data).to_bytes(4, "little")
    with contextlib.suppress(ValueError):
        f = kf.Filter.from_bytes(sealed)
        for step in range(3, 6):
            _step(f, step)
    with contextlib.suppress(ValueError):
        kf.Bank.from_bytes(sealed).to_bytes()


def _step(f, step):
    x = [step % 3 + 1.0] * f.model._regressors or None
    return f.update(step % 4, 60.0 * step if f.model._needs_time else None, x=x)


def _saved_filters():
    filters = [kf.Filter(text) for text in MODELS]
    for f in filters:
        for step in range(3):
            _step(f, step)
    old = sorted([*STORED.glob("format-1*/*.filter"), *STORED.glob("format-1/*.bank")])
    return [*(f.to_bytes()[:-4] for f in filters), *(file.read_bytes()[:-4] for file in old)]


def stream(data):
    """A checksum guards what the numbers mean, so only the reading of them is fuzzed."""
    engine = ListEngine(_SETTINGS.rules, unexpected, _SETTINGS.derived)
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        if data:
            saving.load(engine, _NAMES[data[0] % len(_NAMES)], data[1:])


def _saved_streams():
    engine = ListEngine(_SETTINGS.rules, unexpected, _SETTINGS.derived)
    engine.receive(plant.readings(32), now=0.0)
    return [bytes([i]) + saving.save(engine, name) for i, name in enumerate(_NAMES)]


TARGETS = {saved_filter: _saved_filters, stream: _saved_streams}
