"""Results as JSON, straight from their columns."""

import msgspec
import numpy as np
import pytest

from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import FIGURES
from streamkf.engine.results import Results
from streamkf.engine.rows import row_type
from streamkf.kernel._native import STATUSES
from streamkf.settings.loading import load_settings
from support import plant

encode_lines = msgspec.json.Encoder().encode_lines


def test_any_number_name_and_unit_is_written_as_msgspec_writes_it():
    rng, count = np.random.default_rng(0), 8000
    tens = 10.0 ** np.arange(-25, 25)
    edges = [0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1e-100, 1e308, 999999999999.999, 2.0**53]
    pools = [
        np.frombuffer(rng.bytes(8 * count)),
        rng.normal(size=count) * rng.choice(tens, count),
        rng.integers(-(10**6), 10**6, count) * rng.choice(tens[15:40], count),
        rng.integers(0, 10**16, count) // 10 ** rng.integers(0, 16, count) / 1000,
        np.resize([*edges, *tens, *np.nextafter(tens, 0), *np.nextafter(tens, np.inf)], count),
    ]
    rows = np.zeros(count, row_type(1, 0))
    for place, column in enumerate(["time", *FIGURES, "noise"]):
        rows[column] = pools[place % len(pools)]
    rows["status"] = rng.integers(len(STATUSES), size=count)
    texts = ["", "a/b", "°C", "😀", 'a"b', "\\", "\x7f", "x" * 1000, *map(chr, range(33))]
    names, units = ([texts[i] for i in rng.integers(len(texts), size=count)] for _ in range(2))
    results = Results(names, units, rows, [])
    lines = results.json_lines()
    assert "estimates" not in vars(results)
    assert lines.split(b"\n") == encode_lines(results.records).split(b"\n")


@pytest.mark.parametrize("further", ["", '[[stream]]\nmatch = "#"\nforecast = ["1h"]\n'])
def test_alerts_and_forecasts_stand_where_they_do_among_the_records(tmp_path, further):
    (path := tmp_path / "s.toml").write_text(further + plant.SETTINGS)
    settings = load_settings(path)
    engine = Engine(settings.rules, lambda _: None, settings.derived)
    results = engine.receive(Readings.of(plant.readings(300)))
    assert results.foresights if further else results.alerts
    results.alerts[:0] = [(-1, alert) for _, alert in results.alerts[:2]]
    assert results.json_lines() == encode_lines(results.records)
    alone = Results.of_alerts(alert for _, alert in results.alerts)
    assert alone.json_lines() == encode_lines(alone.records)
