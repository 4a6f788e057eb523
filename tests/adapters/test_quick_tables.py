"""A table's regular rows are read many at a time, with the same outcome as one by one."""

import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from streamkf.ingest import content
from streamkf_adapters.files import table
from streamkf_adapters.files.cells import split_rows
from support.quick_way import outcome_of

T = 1761433200  # Two hours before summer time ends in Europe.
ROWS = 300
TIMES = {
    "ISO in UTC": lambda t: f"{datetime.fromtimestamp(t, UTC):%FT%TZ}",
    "ISO with an offset": lambda t: datetime.fromtimestamp(t, ZoneInfo("Europe/Oslo")).isoformat(),
    "local": lambda t: f"{datetime.fromtimestamp(t, ZoneInfo('Europe/Oslo')):%F %T}",
    "microseconds": lambda t: f"{datetime.fromtimestamp(t + 0.123456, UTC):%F %T.%f}",
    "short date": lambda t: f"{datetime.fromtimestamp(t, UTC):%d/%m/%Y %R}",
    "time of day": lambda t: f"{datetime.fromtimestamp(t, UTC):%T}",
    "compact": lambda t: f"{datetime.fromtimestamp(t, UTC):%Y%m%d%H%M%S}",
    "seconds": lambda t: f"{t}.25",
    "milliseconds": lambda t: f"{t}123",
    "nanoseconds": lambda t: f"{t}123456789",
    "none": None,
}
ODD_CELLS = [
    *"NaN inf -inf -0 +5 .5 5. 1e3 1E-400 1e999 1_000 0x10 ٣ - n/a error on OFF Total time".split(),
    *["", " ", " 7 ", "1,234", "1.234,5", "3 kW", "998 W", "21 °C", "9" * 25, "9" * 401, "\ufeff1"],
    *["2025-02-30 10:00:00", "2025-10-26", "2025-10-26T01:00:00Z", "2025-10-26 01:00:00", "24:00"],
    *["1761433200", "20251026010000", '"', '"a\nb"', '"4"', '"1\n2"', "#N/A", "# note", "new\0"],
]
FLAGS = [
    *[{}] * 4,
    {"zone": "Europe/Oslo"},
    {"sort": True},
    {"leave": ["b", "+/b"]},
    {"take": ["#"]},
    {"decimal": "comma"},
    {"time": "none"},
]


def some_table(rng, odd_share):
    separator = rng.choice(",,;\t|")
    comma = separator == ";" and rng.random() < 0.5
    time = rng.choice(list(TIMES.values()))

    def number(_):
        return f"{rng.gauss(5, 9):.2f}".replace(".", "," if comma else ".")

    def device(row):
        return "abc"[row % 3]

    columns, rows_a_time = rng.choice(
        [
            ({"a": number}, 1),
            ({"a": number, "b": number, "c (kW)": number, "remark": lambda _: "fine"}, 1),
            ({"a": lambda row: f"{number(row)} W", "b": number}, 1),
            ({"sensor": device, "value": number}, 3),
            ({"room": device, "a": number, "b": number}, 3),
            ({"sensor": device, "value": number, "unit": lambda row: ["W", "kW", ""][row % 3]}, 3),
            ({"entity_id": device, "state": lambda row: number(row) if row % 3 else "on"}, 3),
        ]
    )
    if time:
        stamp = {"time": lambda row: time(T + 60 * (row // rows_a_time))}
        columns = rng.choice([stamp | columns, columns | stamp])
    quote, padding = rng.choice(["", "", '"']), rng.choice(["", "", " "])

    def line(cells):
        return (separator + padding).join(f"{quote}{cell}{quote}" for cell in cells)

    lines = [line(columns)]
    for row in range(ROWS)[:: rng.choice([1, 1, 1, -1])]:
        cells = [make(row) for make in columns.values()]
        if rng.random() < odd_share:
            cells[rng.randrange(len(cells))] = rng.choice(ODD_CELLS)
        lines.append(line(cells))
        if rng.random() < odd_share / 3:
            empty, total = line([""] * len(cells)), line(["Total", *cells[1:]])
            odd = ["", " ", "# note", lines[0], empty, total, line(cells[1:]), line([*cells, ""])]
            lines.append(rng.choice(odd))
    text = rng.choice(["\n", "\r\n", "\r"]).join([*lines, *rng.choice([[], [""]])])
    return text.encode(rng.choice(["utf-8", "cp1252"]), "replace")


def row_by_row(groups, separator):
    return split_rows(content.one_by_one(groups), separator)


@pytest.fixture
def both_ways(tmp_path, caplog, monkeypatch):
    """It gives the share of the readings that took the quick way."""

    def both_ways(data, flags, chunk):
        (path := tmp_path / "table").write_bytes(data)
        monkeypatch.setattr(content, "_CHUNK", chunk)
        found, quick = outcome_of(path, flags, caplog)
        with monkeypatch.context() as patch:
            patch.setattr(table, "split_blocks", row_by_row)
            assert (found, 0) == outcome_of(path, flags, caplog)
        return quick / max(len(found.readings), 1)

    return both_ways


@pytest.mark.parametrize("seed", range(10))
def test_a_regular_table_takes_the_quick_way(both_ways, seed):
    # The header's chunk and the last may be read row by row.
    assert both_ways(some_table(random.Random(seed), 0), {}, chunk=1000) > 0.5


@pytest.mark.parametrize("seed", range(4))
def test_odd_rows_are_read_as_ever_and_leave_the_others_quick(both_ways, seed):
    rng, shares = random.Random(seed), []
    for _ in range(10):
        data = some_table(rng, rng.choice([0.01, 0.05, 0.2]))
        shares.append(both_ways(data, rng.choice(FLAGS), rng.choice([700, 2000, 1 << 16])))
    assert 0.3 < sum(shares) / len(shares) < 1


@pytest.mark.parametrize("form", [name for name, spell in TIMES.items() if spell])
@pytest.mark.parametrize("zoned_by", ["nothing", "flag", "heading", "column"])
def test_each_form_of_time_is_read_alike_in_any_zone(both_ways, form, zoned_by):
    heading = "time (Europe/Oslo)" if zoned_by == "heading" else "time"
    more, zone = (",tz", ",Europe/Oslo") if zoned_by == "column" else ("", "")
    rows = (f"{TIMES[form](T + 240 * step)},{step % 7}.5{zone}\n" for step in range(-60, 60))
    flags = {"zone": "Europe/Oslo"} if zoned_by == "flag" else {}
    # Small chunks, since the times in the header's chunk are always read one by one.
    assert both_ways(f"{heading},a{more}\n{''.join(rows)}".encode(), flags, chunk=800) > 0.7
