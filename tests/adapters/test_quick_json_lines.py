"""A file's regular JSON lines are read many at a time, with the same outcome as one by one."""

import json
import random
from datetime import UTC, datetime

import pytest

from streamkf.ingest import content
from streamkf.ingest.decoder import Decoder
from streamkf_adapters.files import messages, rehearsal
from support.quick_way import outcome_of

T, LINES = 1766300000, 250
TIMES = [
    lambda t: {"time": f"{datetime.fromtimestamp(t, UTC):%FT%TZ}"},
    lambda t: {"timestamp": f"{datetime.fromtimestamp(t, UTC):%F %T}"},
    lambda t: {"ts": 1000 * t},
    lambda t: {},
]
SHAPES = [
    lambda device, number: {"stream": device, "value": number()},
    lambda device, number: {"sensor": device, "value": number(), "unit": "W"},
    lambda device, number: {"device": device, "temp_C": number(), "humidity": number()},
    lambda device, number: {"room": device, "temp": number()},
    lambda device, number: {
        "id": ord(device),
        **{key: number() for key in "xyz"[: ord(device) - 96]},
    },
]
ODD_VALUES = [None, True, "", "on", "3 kW", "kW", "new", 1e300, T, -0.0, [1, 2], {"inner": 3}]
ODD_LINES = ["", " ", "# note", "{", "{}", ' {"late": 1}', "7", "[1, 2]", 'm s="a', 'b",x=1', "\0"]
FLAGS = [*[{}] * 4, {"sort": True}, {"zone": "Europe/Oslo"}, {"leave": ["b", "b/#"]}]


def some_lines(rng, odd_share):
    time, shape, lines = rng.choice(TIMES), rng.choice(SHAPES), []
    for row in range(LINES)[:: rng.choice([1, 1, -1])]:
        record = time(T + 60 * (row // 6)) | shape(
            "abc"[row % 3], lambda: round(rng.gauss(5, 9), 2)
        )
        if rng.random() < odd_share:
            record[rng.choice([*record, "extra"])] = rng.choice(ODD_VALUES)
        lines.append(json.dumps(record))
        if rng.random() < odd_share / 3:
            lines.append(rng.choice([*ODD_LINES, lines[-1][:-5]]))
    return rng.choice(["\n", "\r\n"]).join([*lines, *rng.choice([[], [""]])]).encode()


def line_by_line(groups):
    return messages._lines(content.one_by_one(groups))


@pytest.fixture
def both_ways(tmp_path, caplog, monkeypatch):
    """It gives the share of the lines that the general way did not have to read."""
    general, read = [], Decoder.read

    def counted(self, message, context=None):
        general.append(message)
        return read(self, message, context)

    def both_ways(data, flags, chunk):
        (path := tmp_path / "lines").write_bytes(data)
        monkeypatch.setattr(content, "_CHUNK", chunk)
        with monkeypatch.context() as patch:
            patch.setattr(messages, "_grouped_lines", line_by_line)
            patch.setattr("streamkf.ingest.decoder._is_usual_json", lambda _: False)
            expected, quick = outcome_of(path, flags, caplog)
        assert expected.readings
        assert not quick
        general.clear()
        assert outcome_of(path, flags, caplog)[0] == expected
        return max(1 - len(general) / LINES, 0)

    monkeypatch.setattr(Decoder, "read", counted)
    return both_ways


@pytest.mark.parametrize("seed", range(10))
def test_regular_lines_take_the_quick_way(both_ways, seed):
    assert both_ways(some_lines(random.Random(seed), 0), {}, chunk=1 << 16) > 0.9


@pytest.mark.parametrize("odd", [*ODD_LINES, *(json.dumps({"x": each}) for each in ODD_VALUES)])
def test_the_lines_after_an_odd_one_are_quick_again(both_ways, odd):
    lines = [json.dumps({"x": row / 7}) for row in range(LINES)]
    lines.insert(20, odd)
    assert both_ways("\n".join(lines).encode(), {}, chunk=500) > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_lines_of_every_kind_are_read_as_ever(both_ways, monkeypatch, seed):
    rng, shares = random.Random(seed), []
    for _ in range(8):
        monkeypatch.setattr(rehearsal, "_MOST_BYTES", rng.choice([100, 9000, 1 << 20]))
        data = some_lines(rng, rng.choice([0.01, 0.05, 0.2]))
        shares.append(both_ways(data, rng.choice(FLAGS), rng.choice([300, 700, 2000, 1 << 16])))
    assert sum(share > 0.5 for share in shares) >= 2, "Too few of the files took the quick way."
