"""Each script in examples/ shows what it says it does, and draws it."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

from support.skips import ROOT

CLAIMS = {
    "water_tank": lambda error, raw_error, **_: error < raw_error / 3,
    "ship_bearings": lambda error, **_: error < 0.2,
    "request_errors": lambda error, raw_error, **_: error < raw_error / 2,
    "autocorrelated_errors": lambda covered, **_: (
        covered["independent errors"] < 0.8 < covered["AR(1) errors"]
    ),
    "pairs_trading": lambda ratio, truth, gains, **_: (
        np.abs(ratio - truth).mean() < 0.01 and gains.sum() > 2 * np.linalg.norm(gains)
    ),
    "mean_reversion": lambda reverts, gains, **_: (
        reverts[100:700].mean() > 0.9
        and not reverts[760:].any()
        and gains.sum() > 4 * np.linalg.norm(gains)
    ),
    "portfolio": lambda weights, gains, MEANS, **_: (
        all(np.allclose(each @ MEANS, MEANS.mean(), atol=0) for each in weights.values())
        and np.allclose(weights["constrained"].sum(axis=1), 1)
        and max(gains["constrained"].std(), gains["unconstrained"].std())
        < 0.7 * gains["equal"].std()
    ),
    "pid_control": lambda runs, **_: (
        abs(runs["on the filtered state"][0, -1] - 1) < 0.02
        and runs["on the filtered state"][1, 400:].std()
        < runs["on the readings"][1, 400:].std() / 10
    ),
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_a_script_bears_out_its_claim(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = runpy.run_path(str(script))
    plt.close("all")
    assert CLAIMS[script.stem](**names)
    assert plt.imread(f"{script.stem}.png").std() > 0.05
