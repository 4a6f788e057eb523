"""Comparing records with those that were written down."""

import pytest


def assert_near(record, recorded):
    """Figures may differ by rounding, as they do from one processor's library to another's."""
    assert record.keys() - {"noise"} == recorded.keys() - {"noise"}  # Format 1's records had none.
    for field, value in recorded.items():
        is_figure = type(value) is float and field != "time"
        assert record[field] == (pytest.approx(value, rel=1e-9) if is_figure else value), recorded
