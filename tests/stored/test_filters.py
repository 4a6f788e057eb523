"""Filters and banks that any release saved go on."""

import json
from pathlib import Path

import pytest

import streamkf as kf
from streamkf.models import auto

HERE, T = Path(__file__).parent, 1766300000.0
FOLDERS = sorted(HERE.glob("format-*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_saved_filters_and_banks_go_on(folder):
    for name, expected in json.loads((folder / "expected.json").read_text())["filters"].items():
        e = kf.Filter.from_bytes((folder / f"{name}.filter").read_bytes()).update(3, T + 3600)
        assert [e.mean, e.sd, e.upper] == pytest.approx(expected, rel=1e-9)
        bank = kf.Bank.from_bytes((folder / f"{name}.bank").read_bytes())
        assert bank.update([1], [3], T + 3600).mean[0] == e.mean


@pytest.mark.parametrize("ratios", [auto.LEVEL_RATIOS[::-1], (*auto.LEVEL_RATIOS, 500.0, 1e-6)])
def test_an_old_row_is_read_by_name_when_the_default_models_members_change(monkeypatch, ratios):
    folder = HERE / "format-1-grown"
    mean, sd, _ = json.loads((folder / "expected.json").read_text())["filters"]["default"]
    unreleased = kf.Filter().to_bytes()
    monkeypatch.setattr(auto, "LEVEL_RATIOS", ratios)
    f = kf.Filter.from_bytes((folder / "default.filter").read_bytes())
    e = f.update(3, T + 3600)
    assert e.status == "ok"
    assert e.mean == pytest.approx(mean, abs=sd if len(ratios) > 8 else 1e-9)
    assert e.sd == pytest.approx(sd, rel=0.5)
    with pytest.raises(ValueError, match="unreleased streamkf"):
        kf.Filter.from_bytes(unreleased)
