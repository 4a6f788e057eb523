"""URLs, flags and the settings file."""

import pytest

import streamkf as kf
from streamkf.errors import ConfigError
from streamkf.settings.address import Address, parse_address
from streamkf.settings.loading import load_settings


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("mqtt://h:1/a b/#", Address("mqtt", "h", 1, "a b/#")),
        (
            "MQTT://h/v3/app@ttn/#?qos=0",
            Address("mqtt", "h", None, "v3/app@ttn/#", (("qos", "0"),)),
        ),
        ("mqtt://me@x:p@s%2F@h", Address("mqtt", "h", username="me@x", password="p@s/")),
        ("udp://[::1]:9", Address("udp", "::1", 9)),
        ("unix:///run/s", Address("unix", path="/run/s")),
    ],
)
def test_urls(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize("scheme", ["mqtt://", "https://", "kafka://", ""])
@pytest.mark.parametrize("host", ["h", "h:1883", "127.0.0.1:99999", "broker.example"])
@pytest.mark.parametrize(
    "password", ["sec/ret", "123/sec", "/sec/123", "123/a?sec", "123/sec#@sec"]
)
def test_a_wrong_url_does_not_show_its_password(scheme, password, host):
    with pytest.raises(ConfigError, match="%2F") as raised:
        parse_address(f"{scheme}ann:{password}@{host}/in")
    assert ("sec" in str(raised.value), "123" in str(raised.value)) == (False, False)


@pytest.mark.parametrize("text", ["mqtt://ann:p@sec/123@h:1883", "mqtt://a.b:123/sec@10.0.0.1"])
def test_a_password_with_an_at_and_a_slash_is_not_shown(text):
    with pytest.raises(ConfigError, match="%2F") as raised:
        parse_address(text)
    assert "sec" not in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        "mqtt://mosquitto:1883/v3/app@ttn/#",
        "mqtt://127.0.0.1:41234/ann@example.org/#",
        "mqtt://ann:pw@mosquitto/v3/app@ttn/#",
        "mqtts://app@ttn:key@eu1.example.org:8883/v3/app@ttn/#",
        "https://ann:pw@example.org/hooks/a@b.c",
        "scrape://pi:9100/metrics?history=prometheus://ann@pi:9090",
    ],
)
def test_an_at_in_a_path_or_an_option_is_no_login(text):
    address = parse_address(text)
    assert "@" in address.path + str(address.options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_replace_settings_and_rules_inherit_the_rest(tmp_path, encoding):
    path = tmp_path / "s.toml"
    path.write_text(
        'sources = ["-"]\nsinks = ["-"]\nhttp = "none"\nmodel = "Level()"\nfalse_alarms = "2/h"\n'
        '[[stream]]\nmatch = "a"\nfalse_alarms = "1/d"\n',
        encoding,
    )
    settings = load_settings(path, sources=["unix:s"], model="Trend()")
    assert [*map(str, [*settings.sources, *settings.sinks]), settings.http] == ["unix:s", "-", None]
    rules = [(rule.model, rule.seconds_between_false_alarms) for rule in settings.rules]
    assert rules == [(kf.Trend(), 86400), (kf.Trend(), 1800)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("model = Trend()", "line 1.*text in quotes"),
        pytest.param(f"max_streams = {'9' * 5000}", "digits.*Write TOML", id="a long number"),
        pytest.param(f"sources = {'[' * 5000}", "nested too deeply", id="deep brackets"),
        ('source = ["-"]', "Did you mean sources"),
        ('sources = "-"', "Expected array, got str - at sources"),
        ('sources = ["broker"]', "not a URL"),
        ('[stream]\nmatch = "a"', r"Start each with \[\[stream\]\]"),
        ('[[stream]]\nmodel = "Level()"', "missing required field match - at stream 1"),
        ('[[stream]]\nmatch = "a"\nsources = []', "Move it above"),
        ('[[stream]]\nmatch = "a"\nmodle = ""', "Did you mean model"),
        ('[[stream]]\nmatch = "a+"', r"\[\[stream\]\] 1: 'a\+' is no pattern"),
        ('[[stream]]\nmatch = "a"\nmodel = "Regression()"', "needs a .*derived"),
        ('false_alarms = "rarely"', "Give a rate"),
        ('false_alarms = "0/day"', "Give a rate"),
    ],
)
def test_a_wrong_setting_names_its_place_and_the_fix(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ConfigError, match=f"s.toml.*{words}"):
        load_settings(tmp_path / "s.toml")
