"""A stream as bytes."""

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamkf.engine import saving
from streamkf.engine.records import Reading
from streamkf.settings.loading import load_settings
from support import plant
from support.engine import ListEngine


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    path = tmp_path_factory.mktemp("saving") / "s.toml"

    def make(text=plant.SETTINGS, old=None):
        path.write_text(text)
        settings = load_settings(path)
        new = ListEngine(settings.rules, pytest.fail, settings.derived)
        names = saving.names(old) if old else []
        new.kept = {name for name in names if saving.load(new, name, saving.save(old, name))}
        return new

    return make


@given(seed=st.integers(0, 2**32), cuts=st.lists(st.integers(0, 800), max_size=12))
def test_saved_streams_go_on_bit_for_bit(engine, seed, cuts):
    readings, whole, parts, records = plant.readings(100, seed), engine(), engine(), []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 800], strict=True):
        parts = engine(old=parts)
        records += parts.receive(readings[start:end])
    assert msgspec.json.encode(records) == msgspec.json.encode(whole.receive(readings))
    assert {name: saving.save(parts, name) for name in saving.names(parts)} == {
        name: saving.save(whole, name) for name in saving.names(whole)
    }


def test_only_streams_whose_model_has_changed_start_afresh(engine):
    old = engine()
    old.receive(plant.readings(75), now=0.0)
    assert "limit" in old.streams["freezer"].incidents.open
    changed = plant.SETTINGS.replace("0.9", "0.8").replace('["a", "b"]', '["a", "b", "c"]')
    new = engine(changed.replace('max = 3\nahead = "10m"', 'false_alarms = "1/day"'), old)
    assert set(saving.names(old)) - new.kept == {"meter", "hall"}
    assert (new.streams["meter"].readings, new.streams["meter"].silence.heard) == (0, 0.0)
    assert new.streams["freezer"].readings == old.streams["freezer"].readings > 60
    assert "limit" not in new.streams["freezer"].incidents.open


def test_a_forgotten_stream_starts_as_a_new_one_in_the_row_that_it_left(engine):
    used, fresh, readings = engine(), engine(), plant.readings(40)
    used.receive(plant.readings(100, seed=1))
    rows = len(used.streams["a"].group.core.rows)
    for name in saving.names(used):
        used.forget(name)
    assert not used.streams
    encode = msgspec.json.encode
    assert encode(used.receive(readings)) == encode(fresh.receive(readings))
    assert len(used.streams["a"].group.core.rows) == rows


def test_idle_streams_expire_but_not_while_they_are_silent_or_their_source_is_down(engine):
    running = engine('expire = "1h"\n[[stream]]\nmatch = "quiet/#"\nsilence = "never"\n')
    for now in range(10):
        running.receive([Reading(name, 1.0) for name in ("watched", "quiet/a")], now, "up")
        running.receive([Reading("quiet/b", 1.0)], now, "down")
    for now in range(10, 3600, 100):
        running.records_due(now, ["down"])
    assert len(running.streams) == 3
    running.records_due(10**6, ["down"])
    assert list(running.streams) == ["watched", "quiet/b"]
    assert "silence" in running.streams["watched"].incidents.open
