"""The private names of paho and aiomqtt: all in one file, and checked before any connection."""

import ast
import asyncio
import inspect
import re
import time
import tomllib
from importlib.metadata import version
from pathlib import Path

import aiomqtt
import paho.mqtt.client
import pytest

from streamkf.plugins import ConfigError
from streamkf.settings.address import parse_address
from streamkf_adapters.broker import hooks
from streamkf_adapters.sinks.mqtt import MqttSink
from streamkf_adapters.sources.mqtt import MqttSource
from support.skips import ROOT

ADDRESS = parse_address("mqtt://127.0.0.1/plant")
HOOKS = Path(hooks.__file__)
OWNERS = {"aiomqtt": aiomqtt, "paho-mqtt": paho.mqtt.client}
NAMES = [
    *(("aiomqtt", name) for name in hooks.AIOMQTT_NAMES),
    *(("paho-mqtt", name) for name in hooks.PAHO_NAMES),
]


@pytest.fixture(autouse=True)
def unchecked():
    hooks.check.cache_clear()


def install_release_without(monkeypatch, package, name):
    """The installed client, as it would be had its makers renamed one thing."""
    module = inspect.getmodule(OWNERS[package].Client)
    source = re.sub(rf"\b{name}\b", "renamed", inspect.getsource(module))
    release = {"__name__": module.__name__, "__package__": module.__package__}
    exec(source, release)
    monkeypatch.setattr(OWNERS[package], "Client", release["Client"])


def hooked_names(path):
    """Private names that aren't the file's own, and paho's methods that it replaces."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            is_private = node.attr.startswith("_") and not node.attr.endswith("__")
            is_method = inspect.isfunction(getattr(paho.mqtt.client.Client, node.attr, None))
            if is_private or (is_method and isinstance(node.ctx, ast.Store)):
                yield node.attr
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(("aiomqtt", "paho")):
            yield from (alias.name for alias in node.names if alias.name.startswith("_"))


def test_the_installed_versions_pass_once_for_all_sources_and_sinks():
    MqttSource(ADDRESS)
    MqttSink(ADDRESS)
    assert hooks.check.cache_info().misses == 1


async def test_the_check_also_works_on_a_running_loop():
    hooks.check()


@pytest.mark.parametrize(("package", "name"), NAMES)
def test_a_missing_hook_is_named_with_the_version_and_the_fix(monkeypatch, package, name):
    install_release_without(monkeypatch, package, name)
    for adapter in (MqttSource, MqttSink):
        with pytest.raises(ConfigError) as caught:
            adapter(ADDRESS)
        assert f"{package} {version(package)} has no Client.{name}," in str(caught.value)
        assert 'pip install "{}" "{}"'.format(*hooks.TESTED) in str(caught.value)


def test_a_packet_that_is_kept_under_another_key_is_noticed(monkeypatch):
    install_release_without(monkeypatch, "paho-mqtt", "packet")
    with pytest.raises(ConfigError, match=r'has no Client._in_packet\["packet"\]'):
        hooks.check()


def test_the_advice_gives_the_versions_that_are_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(hooks.TESTED) <= set(project["dependencies"])


async def test_a_peer_that_hangs_up_cannot_close_the_socket_under_the_connecting_thread():
    server = await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0)
    client = aiomqtt.Client("127.0.0.1", server.sockets[0].getsockname()[1], timeout=0.5)
    inner, sockets = hooks.adopt(client, print), []
    hooks.watch_socket_in_turn(inner)
    send_connect = inner._send_connect

    def slowly(keepalive):
        time.sleep(0.2)  # As on a busy machine.
        sockets.append(inner.socket())
        return send_connect(keepalive)

    inner._send_connect = slowly
    async with server:
        with pytest.raises(aiomqtt.MqttError):
            await client.__aenter__()
    assert sockets != [None]
    assert inner.socket() is None


def test_every_hook_is_checked():
    assert set(hooked_names(HOOKS)) == {name for _, name in NAMES}


def test_no_other_adapter_file_touches_a_private_name():
    others = [path for path in HOOKS.parents[1].rglob("*.py") if path != HOOKS]
    found = {(path.name, name) for path in others for name in hooked_names(path)}
    assert {name for _, name in found} == {"_replace", "_fields"}, found  # A NamedTuple's.
