"""A model's one spelling, and the errors for a wrong one."""

import numpy as np
import pytest

import streamkf as kf
from streamkf.errors import ConfigError
from streamkf.models.durations import parse_duration
from streamkf.models.parsing import parse_model
from support import models

RNG = np.random.default_rng(0)
MODELS = [
    *models.KINDS.values(),
    models.model_of(models.parts(RNG, 7)),
    kf.StateSpace(**models.matrices(RNG, 3, 2)),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_repr_is_the_text_that_builds_the_same_filter(model):
    parsed = parse_model(repr(model))
    assert parsed == model == eval(repr(model), vars(kf).copy())
    assert kf.Filter(parsed).to_bytes() == kf.Filter(model).to_bytes()


def test_a_model_is_spelt_as_it_was_written():
    text = 'Trend(half_life="2h") + Seasonal("1d", harmonics=3)'
    assert repr(parse_model(text)) == text


def test_model_text_is_never_run(tmp_path):
    with pytest.raises(ConfigError, match="not a plain value"):
        parse_model(f"Level(discount=open({str(tmp_path / 'ran')!r}, 'w'))")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is not a model"),
        ("Trend(", "is not a model"),
        ("(" * 5000, "is not a model"),
        ("trend()", "Did you mean Trend?"),
        ("Trend(discont=0.9)", "Did you mean discount?"),
        ("Trend(discount=1.5)", "at most 1"),
        ("Trend(discount=0.9, half_life=3)", "Give one of them"),
        ("Trend(half_life='soon')", "no length of time"),
        ("Trend() + Level()", "two levels"),
        ("Trend() + Auto()", "whole model"),
        ("Seasonal()", "period"),
        ("Seasonal(12, harmonics=0)", "whole number"),
        ("Noise()", "Noise alone"),
        ("Level(initial_mean=0)", "half a prior"),
        ("Level(initial_mean=0, initial_cov=1)", "Add Noise"),
        ("StateSpace(design=[1, 0], obs_cov=1, transition=1, state_cov=1)", "design has shape"),
        ("StateSpace(design=1, obs_cov=-1, transition=1, state_cov=1)", "obs_cov is not positive"),
    ],
)
def test_a_wrong_model_is_refused_with_the_fix(text, words):
    with pytest.raises(ConfigError, match=words):
        kf.Filter(text)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("1.5h", 5400), ("1h30m", 5400), ("week", 604800)]
)
def test_lengths_of_time(text, seconds):
    assert parse_duration(text, "it") == seconds
