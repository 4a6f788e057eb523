"""public.txt lists all that is public. A line in it may gain optional arguments, but never go."""

import ast
import contextlib
import dataclasses
import inspect
import json
import re
import tomllib
from functools import partial
from importlib.metadata import distribution
from typing import Literal, get_args, get_origin

import msgspec
import pytest
import typer.main

import streamkf as kf
from streamkf import plugins
from streamkf.cli import app
from streamkf.cluster.topics import Topic
from streamkf.daemon.web.incidents import _AnswerBody, _MuteBody
from streamkf.display.incidents import incident_record
from streamkf.engine import guesses
from streamkf.engine.records import RECORD_STATUSES, Forecast, TimeToLimit
from streamkf.learning.histories import Query
from streamkf.monitor.incidents import State
from streamkf.monitor.kinds import KINDS, SEVERITIES, Ending
from streamkf.output import thinning
from streamkf.pipeline.incident_log import Answer, Incident
from streamkf.pipeline.router import AlertRouter
from streamkf.settings.address import Address, parse_address
from streamkf.settings.inputs import format_names
from streamkf.settings.tables import TABLES, File, StateTable
from streamkf_adapters import endpoint
from streamkf_adapters.sinks import encodings, webhook
from streamkf_adapters.sources.mqtt import MqttSource
from support.skips import ROOT
from support.surface import LISTED, check

SOURCES = [*ROOT.glob("streamkf/**/*.py"), *ROOT.glob("adapters/**/*.py")]
DEVELOPERS_EXTRAS = {"bench", "fuzz", "lint", "test"}
PAGED_ROUTES = "/api/streams", "/api/incidents"
PRIVATE_GROUPS = {"streamkf.files", "streamkf.histories"}


def call(name, function):
    try:
        given = inspect.signature(function).parameters.values()
    except ValueError:  # It is compiled.
        return name
    bare = [p.replace(annotation=p.empty) for p in given if not re.match("_|self$", p.name)]
    return f"{name}{inspect.Signature(bare)}"


def assigned(cls):
    """The attributes that its methods give an instance."""
    for each in cls.__mro__:
        with contextlib.suppress(OSError, TypeError):  # It is compiled.
            for node in ast.walk(ast.parse(inspect.getsource(each))):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    yield from [node.attr] * (ast.unparse(node.value) == "self")


def members(name, cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in {*dir(cls), *fields, *assigned(cls)}:
        if not member.startswith("_"):
            found = getattr(cls, member, None)
            yield call(f"{name}.{member}", found) if callable(found) else f"{name}.{member}"


def library():
    for name in kf.__all__:
        thing = getattr(kf, name)
        is_built = not inspect.isclass(thing) or kf.Model in thing.__mro__[1:]
        is_built |= name in ("Filter", "Bank", "BayesMonitor")  # The other classes are results.
        yield call(f"kf.{name}", thing) if is_built else f"kf.{name}"
        if inspect.isclass(thing):
            inherited = (
                set(members(f"kf.{name}", kf.Model)) if kf.Model in thing.__mro__[1:] else ()
            )
            yield from set(members(f"kf.{name}", thing)).difference(inherited)


def plugin():
    """These classes have private members too, so a listed one need only exist."""
    yield from plugins.__all__
    for line in LISTED:
        if found := re.match(r"plugin (\w+)\.(\w+)", line):
            name, cls = found[1], getattr(plugins, found[1])
            yield from (m for m in members(name, cls) if re.match(rf"\w+\.{found[2]}\b", m))


def command():
    for name, each in typer.main.get_command(app).commands.items():
        yield name
        for parameter in each.params:
            if parameter.param_type_name == "argument":
                yield f"{name} {parameter.metavar}"
            else:
                yield (flag := f"{name} {'/'.join(parameter.opts + parameter.secondary_opts)}")
                yield from (f"{flag} = {word}" for word in getattr(parameter.type, "choices", ()))


def words_of(annotation):
    """The choices of a Literal, which may be in a union."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [word for each in get_args(annotation) for word in words_of(each)]


def setting():
    for prefix, table in [("", File), *((f"{name}.", each) for name, each in TABLES.items())]:
        for field in msgspec.structs.fields(table):
            yield (key := prefix + field.encode_name)
            yield from (f"{key} = {word}" for word in words_of(field.type))
            if field.name == "states":
                yield from (f"{key}.{name}" for name in StateTable.__struct_encode_fields__)
            elif field.name == "dont_guess":
                yield from (f"{key} = {guess}" for guess in guesses.KINDS)
    yield from (f"input.format = {name}" for name in format_names())


def url():
    known = []
    builders = [("topic", name, lambda url: Topic(url, "group")) for name in ("kafka", "kafkas")]
    for point in distribution("streamkf").entry_points:
        if point.group in ("streamkf.sources", "streamkf.sinks"):
            builders.append((point.group[9:-1], point.name, point.load()))
        elif point.group == "streamkf.histories":
            builders.append(("history", point.name, partial(point.load(), query=Query("up"))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Address, "checked_options", lambda _, *names: known.extend(names) or {})
        for role, scheme, build in builders:
            with contextlib.suppress(plugins.ConfigError):
                build(parse_address(f"{scheme}://127.0.0.1:1/a"))
            yield f"{role} {scheme}"
            yield from (f"{role} {scheme}?{option}" for option in known)
            known.clear()
    yield from (f"sink http?{option}" for option in (*endpoint.OPTIONS, "format"))
    yield from (f"sink ?{option}" for option in thinning.OPTIONS)
    yield from (f"sink ?format = {name}" for name in encodings._ENCODINGS)
    yield from (f"sink http?format = {name}" for name in webhook._FORMATS)
    for role, build, option, words in [
        ("sink ", thinning.Thinning, "min_severity", SEVERITIES),
        ("sink ", thinning.Thinning, "only", ("alerts", "estimates")),
        ("source mqtt", MqttSource, "qos", ("0", "1")),
        ("source mqtt", MqttSource, "version", ("3.1.1", "5")),
    ]:
        for word in words:
            build(parse_address(f"mqtt://127.0.0.1:1/a?{option}={word}"))  # It must be accepted.
            yield f"{role}?{option} = {word}"


def record():
    for each in plugins.Estimate, plugins.Alert:
        kind = each.__struct_config__.tag
        yield from (f"{kind}.{field}" for field in ("type", *each.__struct_encode_fields__))
    for name, part in ("forecasts", Forecast), ("time_to_limit", TimeToLimit):
        yield from (f"estimate.{name}.{field}" for field in part.__struct_fields__)
    yield from (f"estimate.status = {status}" for status in RECORD_STATUSES)
    yield from (f"alert.kind = {kind}" for kind in KINDS)
    yield from (f"alert.state = {state}" for state in get_args(State))
    yield from (f"alert.severity = {severity}" for severity in SEVERITIES)
    yield from (f"alert.ending = {ending}" for ending in get_args(Ending))
    incident = Incident(plugins.Alert("id", "stream", 0, "spike", "firing", ""), 0)
    yield from (f"incident.{field}" for field in incident_record(incident, AlertRouter(None, 0)))
    yield from (f"incident.answer = {answer}" for answer in get_args(Answer))


def in_source(pattern):
    return [found for path in SOURCES for found in re.findall(pattern, path.read_text())]


def route():
    yield from ["/", *in_source(r'add_(?:get|post)\("(/(?!page/)[^"]*)"')]
    for path, body in ("/api/answers", _AnswerBody), ("/api/mutes", _MuteBody):
        yield from (f"{path} takes {field}" for field in body.__struct_encode_fields__)
    for path, file in ("/api/streams", "http.py"), ("/api/incidents", "incidents.py"):
        text = (ROOT / "streamkf/daemon/web" / file).read_text()
        options = re.findall(r'(?:count_in\(request, |request\.query\.get\()"(\w+)"', text)
        yield from (f"{path}?{option}" for option in options)


def reason():
    return in_source(r'PayloadError\(\s*"(\w+)"')


def package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"].keys() - DEVELOPERS_EXTRAS
    yield from (f"extra {name}" for name in extras)
    yield from (f"entry points {name}" for name in project["entry-points"].keys() - PRIVATE_GROUPS)


def variable():
    yield from in_source(r'os\.environ(?:\.get\(|\[)"(\w+)"')
    yield from in_source(r'"(\w+)" (?:not )?in os\.environ')
    for path in ROOT.glob("streamkf/**/*.[ch]pp"):
        yield from re.findall(r'getenv\("(\w+)"', path.read_text())
    (name,) = re.findall(r'\{ env = "(\w+)"', (ROOT / "pyproject.toml").read_text())
    (words,) = re.findall(r'wanted MATCHES "\^\(([\w|]+)\)', (ROOT / "CMakeLists.txt").read_text())
    yield from [name, *(f"{name} = {word}" for word in words.split("|"))]


@pytest.mark.parametrize(
    "names", [library, plugin, command, setting, url, record, route, reason, package, variable]
)
def test_what_is_public_is_what_is_listed(names):
    check(names.__name__, names())


async def test_the_metrics_and_the_replies_are_those_listed(daemon, broker, tmp_path):
    settings = '[[stream]]\nmatch = "#"\nforecast = "1h"\nmax = 9\ntime_to_limit = true\n'
    (tmp_path / "s.toml").write_text(settings)
    running = await daemon(f"{broker.url}/in", "--config", tmp_path / "s.toml")
    await broker.publish("in", ["{junk", 1], "-q", "1")
    await running.until_metric("readings_total", 1)
    _, text = await running.get("/metrics")
    samples = re.findall(r"^streamkf_\S+", re.sub('="[^"]*"', "", text), re.MULTILINE)
    check("metric", samples)
    replies = {path: json.loads((await running.get(path))[1]) for path in PAGED_ROUTES}
    fields = [f"{path} {field}" for path, reply in replies.items() for field in reply]
    fields += [f"/api/streams streams.{field}" for field in replies["/api/streams"]["streams"][0]]
    check("reply", fields)
