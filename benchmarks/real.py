"""The default model's estimates and forecasts on the real sensors in ../shared/real."""

import runpy
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import streamkf as kf
from scenarios import Array
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading

FOLDER = Path(__file__).resolve().parents[2] / "shared/real"
# By horizon, at most: the error over the last value's, and the interval score over the baseline's.
FORECAST_TARGETS = {"1h": (0.79, 0.75), "6h": (0.47, 0.55), "24h": (0.86, 0.75)}
MOST_WRONG_STATE, MOST_WRONG_STATE_OF_A_FRIDGE, MOST_BEYOND_RANGE = 0.034, 0.005, 0.0015


def refuse(error: Exception) -> None:
    raise error


def _estimates(name: str, t: Array, y: Array) -> pd.DataFrame:
    readings = [Reading(name, *pair) for pair in zip(y.tolist(), t.tolist(), strict=True)]
    results = Engine([], refuse).receive(Readings.of(readings))
    columns = {each: results.rows[each] for each in ("value", "mean", "lower", "upper")}
    return pd.DataFrame(columns | {"stream": name, "status": results.statuses()})


def report(show: Callable[[str, bool], None]) -> None:
    forecasts, alerts = (runpy.run_path(str(FOLDER / f"{n}.py")) for n in ("forecast", "score"))

    def forecaster(t: Array, y: Array, origins: Array) -> Array:
        bank, ids, rows = kf.Bank(), np.zeros(len(y), int), []
        for start, stop in zip([0, *(origins + 1)], origins + 1, strict=False):
            bank.update(ids[start:stop], y[start:stop], t[start:stop])
            ahead = bank.forecast(ids[: len(FORECAST_TARGETS)], forecasts["HORIZONS"])
            rows.append(np.column_stack([ahead.forecast, ahead.lower, ahead.upper]))
        return np.array(rows)

    for horizon, found in forecasts["score"](FOLDER / "data", forecaster).items():
        error, interval = found["error_over_last_value"], found["interval_over_baseline"]
        most_error, most_interval = FORECAST_TARGETS[horizon]
        show(f"{horizon:>3} error {error:.3f} (at most {most_error})", error <= most_error)
        show(f"    coverage {found['coverage']:.1%} (93 to 97%)", 0.93 <= found["coverage"] <= 0.97)
        show(
            f"    interval score {interval:.3f} (at most {most_interval})",
            interval <= most_interval,
        )

    tables = {each[0]: _estimates(*each) for each in forecasts["streams"](FOLDER / "data")}
    pooled = alerts["score_estimates"](pd.concat(tables.values()))
    shares = {
        "beyond the range so far": (pooled["beyond_range"], MOST_BEYOND_RANGE),
        "in the wrong state, all plugs": (pooled["wrong_state"], MOST_WRONG_STATE),
    }
    for name in (name for name in tables if "fridge" in name):
        wrong = alerts["score_estimates"](tables[name])["wrong_state"]
        shares[f"in the wrong state, {name}"] = wrong, MOST_WRONG_STATE_OF_A_FRIDGE
    for text, (share, most) in shares.items():
        show(f"estimates {text}: {share:.2%} (at most {most:.2%})", share <= most)
