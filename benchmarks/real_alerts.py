"""The default alerts on the real sensors in ../shared/real, by the scorer that comes with them."""

import runpy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from real import FOLDER, refuse
from streamkf.engine.engine import Engine
from streamkf.engine.readings import NUMBERS, Readings
from streamkf.engine.rules import DEFAULT_FALSE_ALARMS, Rule, parse_false_alarms

MOST_A_MONTH, MOST_IN_THE_FIRST_WEEK, MOST_OF_A_FRIDGE, MOST_OPEN = 0.7, 2.5, 2, 0.15
LEAST_RECALL, LEAST_FOUND, MOST_FALSE = 0.85, 58, 40
OTHER_RATES = "1/year", "1/week"


def detect(false_alarms: str, streams: dict[str, pd.Series]) -> pd.DataFrame:
    """The incidents of one site, whose readings come in the order of their times."""
    table = pd.concat(streams, names=["stream", "time"]).rename("value").reset_index()
    table = table.sort_values("time", kind="stable")
    numbers = np.zeros(len(table), NUMBERS)
    numbers["value"], numbers["time"] = table.value, table.time
    rule = Rule(seconds_between_false_alarms=parse_false_alarms(false_alarms))
    readings = Readings(table.stream.tolist(), [""] * len(table), numbers)
    incidents: dict[str, list[Any]] = {}
    for _, alert in Engine([rule], refuse).receive(readings).alerts:
        incident = incidents.setdefault(alert.id, [alert.stream, alert.time, np.inf, ""])
        incident[2:] = alert.time if alert.state == "resolved" else np.inf, alert.kind
    return pd.DataFrame(incidents.values(), columns=["stream", "time", "end", "kind"])


def report(show: Callable[[str, bool], None]) -> None:
    score = partial(runpy.run_path(str(FOLDER / "score.py"))["score"], FOLDER / "data", jobs=1)
    found = score(partial(detect, DEFAULT_FALSE_ALARMS))
    labelled = pd.DataFrame(found["labelled"]).T
    ceilings = {
        "alerts a stream-month": (found["alerts_per_stream_month"]["total"], MOST_A_MONTH),
        "the same in the first week": (found["first_week"], MOST_IN_THE_FIRST_WEEK),
        "the same on the median fridge": (
            found["median_rate_by_sensor"]["fridge"],
            MOST_OF_A_FRIDGE,
        ),
        "share of time open, worst stream": (found["open_share"]["worst"], MOST_OPEN),
        "false alerts on labelled data": (labelled.false_alerts.sum(), MOST_FALSE),
    }
    for text, (figure, most) in ceilings.items():
        show(f"{text}: {figure:.3g} (at most {most})", figure <= most)
    floors = {
        "share of injected faults found": (found["recall"], LEAST_RECALL),
        "labelled events found": (labelled.found.sum(), LEAST_FOUND),
    }
    for text, (figure, least) in floors.items():
        show(f"{text}: {figure:.3g} (at least {least})", figure >= least)
    for kind, row in found["faults"].items():
        print(f"    {kind}: {row['found']} of {row['of']}, after {row['median_delay_h']:.1f} h")
    for rate in OTHER_RATES:
        other = score(partial(detect, rate))
        a_month = other["alerts_per_stream_month"]["total"]
        print(f"  with false_alarms {rate}: {a_month:.2f} a month, and {other['recall']:.0%} found")
