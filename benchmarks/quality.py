"""The default configuration against its targets, through the engine. Exits 1 on a miss."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np

import real
import real_alerts
import scenarios
import streamkf as kf
from scenarios import FAULTS, HEALTHY, MONTH, ONSET, START, Array
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Alert, Estimate, Reading

NAB = Path(__file__).resolve().parents[2] / "shared/nab"
RATIOS = {1: 10 ** np.arange(-4, 1.1, 0.5), 2: 10 ** np.arange(-7, -0.9, 0.5)}


def run(t: Array, y: Array) -> tuple[list[Estimate], list[Alert]]:
    """The estimates, and every firing record, also one that only renames an alert."""
    readings = [Reading("s", *pair) for pair in zip(y.tolist(), t.tolist(), strict=True)]
    records = Engine([], real.refuse).receive(Readings.of(readings)).records
    alerts = [r for r in records if isinstance(r, Alert) and r.state == "firing"]
    return [r for r in records if isinstance(r, Estimate)], alerts


def alerts_a_month(kind: str, seeds: range) -> float:
    streams = [scenarios.healthy(kind, seed) for seed in seeds]
    return float(np.mean([len(run(t, y)[1]) * MONTH / np.ptp(t) for t, y in streams]))


def detection(kind: str, seeds: range) -> tuple[float, float, float, float]:
    """The share found in time, the share rightly named, the median delay, and records a fault."""
    delays, named, counts = [], [], []
    for t, y in (scenarios.faulty(kind, seed) for seed in seeds):
        alerts = [alert for alert in run(t, y)[1] if alert.time >= t[ONSET]]
        delays.append((alerts[0].time - t[ONSET]) / 60 if alerts else np.inf)
        named.append(any(alert.kind == kind for alert in alerts))
        counts.append(len(alerts))
    found = np.mean(np.array(delays) <= FAULTS[kind][0])
    return float(found), float(np.mean(named)), float(np.median(delays)), float(np.mean(counts))


def error_over_oracle(order: int, ratio: float, seeds: range, count: int = 6000) -> float:
    known = kf.Level(variance=ratio) if order == 1 else kf.Trend(variance=[0, ratio])
    squares = np.zeros(2)
    for truth, y in (scenarios.walk(order, ratio, seed, count) for seed in seeds):
        ours = [e.mean for e in run(START + 60.0 * np.arange(count), y)[0]]
        best = kf.filter(known + kf.Noise(variance=1), y).mean
        squares += np.mean((np.array([ours, best]) - truth)[:, 200:] ** 2, axis=1)
    return float(np.sqrt(squares[0] / squares[1]))


def on_nab() -> tuple[float, float, float]:
    """The median coverage, the error over the last value's, and the standard score."""
    scorer, data = runpy.run_path(str(NAB / "score.py")), NAB / "data"
    coverages, ratios, alerts = [], [], {}
    for name in json.loads((data / "windows.json").read_text()):
        t, y = map(np.array, scorer["read_series"](data / name))
        estimates, fired = run(t, y)
        alerts[name] = [alert.time for alert in fired]
        forecast, lower, upper = np.array([(e.forecast, e.lower, e.upper) for e in estimates]).T
        coverages.append(np.mean(((lower <= y) & (y <= upper))[200:]))
        if last_value := np.abs(np.diff(y))[199:].mean():
            ratios.append(np.nanmean(np.abs(y - forecast)[200:]) / last_value)
    error = float(np.exp(np.mean(np.log(ratios))))
    return float(np.median(coverages)), error, scorer["score"](data, alerts)


def main() -> None:
    met = []

    def show(text: str, holds: bool) -> None:
        met.append(holds)
        print(f"  {text}{'' if holds else '  MISSED'}", flush=True)

    # The defaults were developed on seeds below 100.
    print("1. Quiet: alerts a stream-month, 40 streams of 60 days")
    for kind, (most, _) in HEALTHY.items():
        rate = alerts_a_month(kind, range(1000, 1040))
        show(f"{kind:16} {rate:5.2f}  (at most {most})", rate <= most)
    print("2. Sharp: found in time, rightly named, median delay, firing records; 200 faults each")
    counts = []
    for kind in FAULTS:
        found, named, delay, count = detection(kind, range(1000, 1200))
        show(f"{kind:6} {found:6.1%} {named:6.1%} {delay:4.0f} {count:5.2f}", found >= 0.95)
        counts.append(count)
    show(f"records a fault: {np.mean(counts):.2f} (at most 2)", bool(np.mean(counts) <= 2))
    print("3. Near the oracle: RMSE over that of the filter that knows the variances")
    errors = [error_over_oracle(o, r, range(1000, 1004)) for o in RATIOS for r in RATIOS[o]]
    show(f"mean {np.mean(errors):.3f} (at most 1.06)", bool(np.mean(errors) <= 1.06))
    show(f"worst {max(errors):.3f} (at most 1.15)", max(errors) <= 1.15)
    if NAB.is_dir():
        coverage, error, score = on_nab()
        print("4. Honest, and 5. real anomalies, on NAB")
        show(f"coverage {coverage:.1%} (94 to 96%)", 0.94 <= coverage <= 0.96)
        show(f"error over the last value's {error:.3f} (at most 0.86)", error <= 0.86)
        show(f"standard score {score:.1f} (at least 71)", score >= 71)
    else:
        print("4 and 5 are skipped: the NAB data in ../shared is not part of the repository.")
    if real.FOLDER.is_dir():
        print("6. Forecasts and estimates on real sensors")
        real.report(show)
        print("7. Alerts on real sensors")
        real_alerts.report(show)
    else:
        print("6 and 7 are skipped: the real data in ../shared is not part of the repository.")
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
