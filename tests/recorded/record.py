"""Writes outputs.json anew. Run it only when the default model or an alert is meant to change."""

import json
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import msgspec

from streamkf.settings.loading import load_settings
from support import factory
from support.engine import ListEngine

FIGURES = "value", "mean", "sd", "rate", "forecast", "lower", "upper"
OUTAGE = range(1500, 1505)


def records():
    """What a daemon would give, with its source out of reach for a few minutes."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "s.toml")).write_text(factory.SETTINGS)
        settings = load_settings(path)
    engine, found = ListEngine(settings.rules, lambda _: None, settings.derived), []
    for step in range(factory.STEPS):
        now, down = 60.0 * step, ["source"] if step in OUTAGE else []
        if not down:
            found += engine.receive(factory.readings(step), now, "source")
        found += engine.records_due(now + 1, down).get("source", [])
    return json.loads(msgspec.json.encode(found))


def summary():
    """Every alert with its place among the records, and of each stream's estimates a digest."""
    alerts, estimates = [], defaultdict(list)
    for place, record in enumerate(records()):
        if record["type"] == "alert":
            alerts.append({"place": place, **record})
        else:
            estimates[record["stream"]].append({"place": place, **record})
    streams = [
        {
            "stream": name,
            **Counter(e["status"] for e in own),
            **{f"total {field}": sum(abs(e[field] or 0) for e in own) for field in FIGURES},
        }
        for name, own in estimates.items()
    ]
    samples = [estimate for own in estimates.values() for estimate in own[1::400]]
    return {"alerts": alerts, "streams": streams, "samples": samples}


if __name__ == "__main__":
    parts = (
        f'"{name}": [\n' + ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows) + "\n]"
        for name, rows in summary().items()
    )
    Path(__file__).with_name("outputs.json").write_text("{" + ",\n".join(parts) + "}\n", "utf-8")
