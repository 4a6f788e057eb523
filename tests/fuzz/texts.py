"""Targets for what people write: models, settings, and the short texts in those."""

import contextlib
from unittest import mock

import msgspec

from fuzz.checks import T, settings_of, unexpected
from streamkf.engine import saving, units
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.engine.rules import compile_pattern, parse_false_alarms
from streamkf.errors import ConfigError
from streamkf.ingest.message import Message
from streamkf.models.durations import parse_duration, spell_duration
from streamkf.models.parsing import parse_model
from streamkf.pipeline.pipeline import Pipeline
from streamkf.settings.address import parse_address
from streamkf.settings.quiet_hours import parse_quiet
from streamkf_adapters.histories.influxdb import by_series

_MATRICES = "design=[[1, 0]], obs_cov=1, transition=[[1, 1], [0, 1]], state_cov=[[1, 0], [0, 1]]"
MODELS = [
    "Auto()",
    'Trend(half_life="2h") + Seasonal("1d", harmonics=2)',
    "Level(discount=0.9) + AR(2)",
    "Regression(1, window=3)",
    "ARMA(ar=[0.5], ma=[0.2], variance=1) + Cycle(12, damping=0.9, variance=1) + Noise(variance=1)",
    "NegativeBinomial(Level(discount=0.9))",
    f"StateSpace({_MATRICES}, diffuse=True)",
    "StateSpace(design=[[[1]], [[2]], [[3]], [[4]], [[5]]], obs_cov=1, transition=1, state_cov=1)",
]
_SETTINGS = [
    'sources = ["mqtt://ann:pw@h:1883/a/#?qos=1"]\nsinks = ["-"]\nhttp = "127.0.0.1:9464"\n'
    'false_alarms = "1/month"\nreorder = "2s"\nexpire = "30d"\nsite = "s"\ngroup_over = 2\n'
    'group_wait = "10s"\nmax_streams = 9\nquiet = "Sat,Sun"\nremind = "1h"\n',
    '[[input]]\nmatch = "#"\nformat = "json"\ntake = ["x"]\nleave = ["y"]\ntime = "t"\n'
    'zone = "+05:30"\nidentity = ["id"]\ndates = "dmy"\ndecimal = "comma"\nencoding = "cp1252"\n',
    '[[stream]]\nmatch = "a"\nmin = 0\nmax = 3.5\nahead = "10m"\nfor = "1m"\nlag = 3\n'
    'forecast = ["1h", "1d"]\ntime_to_limit = true\nvalid = [0, 99]\nignore = [85]\n'
    'silence = "5m"\nquiet = ["Mon-Fri 22:00-07:00 Europe/Berlin"]\ndont_guess = ["counter"]\n',
    '[[stream]]\nmatch = "a"\nmodel = \'Trend(half_life="1h")\'\nmonitor = "bayes"\n'
    'threshold = 0.01\nstates = ["level", {state = "slope", name = "s", unit = "W"}]\n'
    'forecast = "2h"\ncounter = true\n[[stream]]\nmatch = "+"\nturn = 360\nrobust = false\n',
    '[[derived]]\nname = "c"\nfuse = ["a", "b"]\nlag = 1\n'
    '[[derived]]\nname = "d"\nregress = "a"\non = ["b"]\nstates = ["b"]\nmax = 1\n'
    '[[derived]]\nname = "e"\ntogether = ["a", "b"]\nmodel = "Multinomial(categories=2)"\n',
]
_PHRASES = [
    "1h30m",
    "Mon-Fri,Sun 22:00-07:00 Europe/Berlin",
    "2/month",
    "mqtts://ann:p%40w@[::1]:8883/a/+/#?cafile=c&every=1m",
    "kWh>°F",
    "SELECT mean(x) FROM /a.*/ WHERE k = 'v' fill(none) LIMIT 5",
]


def model(data):
    with contextlib.suppress(ConfigError):
        parsed = parse_model(data.decode(errors="replace"))
        assert parse_model(repr(parsed)) == parsed


def settings(data):
    """Settings that are accepted then work. The modules that they name are not run."""
    try:
        with mock.patch("streamkf.settings.loading.load_module"):
            pipeline = Pipeline(settings_of(data), unexpected)
    except ConfigError:
        return
    message = Message("t", b'{"id": 1, "t": "03/04/2026 05:06", "x": "1,5", "y": 2}', T)
    readings = [
        Reading(name, i % 3 + 9.0 * (i > 8), T + 60 * i) for i in range(12) for name in "ab"
    ]
    readings += pipeline.decoder.read_all([message])
    msgspec.json.encode(pipeline.process(Readings.of(readings), T).records)
    pipeline.tick(T + 3600)
    pipeline.flush(T + 3600)
    for name in saving.names(pipeline.engine):
        saving.save(pipeline.engine, name)


def phrase(data):
    """The same text as a duration, a schedule, a rate, a URL, a pattern, a query and two units."""
    text = data.decode(errors="replace")
    with contextlib.suppress(ConfigError):
        spell_duration(parse_duration(text, "it"))
    with contextlib.suppress(ConfigError):
        parse_address(text).identity("owner")
    for parse in parse_quiet, parse_false_alarms, compile_pattern, by_series:
        with contextlib.suppress(ConfigError):
            parse(text)
    if conversion := units.conversion(*text.partition(">")[::2]):
        for value in 0.0, 5e-324, 21.5, -1e308:
            conversion.of(value)


TARGETS = {
    model: lambda: [text.encode() for text in MODELS],
    settings: lambda: [text.encode() for text in _SETTINGS],
    phrase: lambda: [text.encode() for text in _PHRASES],
}
