"""Files into readings."""

import gzip

import msgpack
import pytest

from streamkf.cli.reading import read_file
from streamkf.errors import ConfigError

T = 1766300000


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data if isinstance(data, bytes) else data.encode())
        refused = []
        readings = [r for batch in read_file(str(tmp_path / "file"), refused.append) for r in batch]
        found = [(r.stream, r.value, r.time) for r in readings if r.value == r.value]
        return found, [f"{error.reason} {error}" for error in refused]

    return read


@pytest.mark.parametrize(
    "data",
    [
        f"time,é\n{T},1.5\n",
        f"\n# note\nTime , é\r\n\r\n{T}000, 1.5".encode("utf-8-sig"),
        f"timestamp\té\n{T}\t1.5\n".encode("utf-16"),
        "Datum;é\r2025-12-21 06:53:20;1,5\r".encode("cp1252"),
        ",Date,Entry ID,é,note\n0,2025-12-21 06:53:20 UTC,3,1.5,fine\n",
        "id,date,time,é\n1,2025-12-21,06:53:20,1.5\n",
        '"é","when"\n"1.5","2025-12-21T07:53:20+01:00"\n',
        f"time (s),sensor,value\n{T},é,1.5\n",
        f'{{"stream": "é", "value": 1.5, "time": {T}}}',
        '\n{"é": 1.5, "ts": "2025-12-21T06:53:20"}\n\n'.encode("utf-8-sig"),
        msgpack.packb({"é": 1.5, "ts": T}),
    ],
)
def test_one_reading_in_many_spellings(read, data):
    assert read(data) == ([("é", 1.5, T)], [])


def test_a_file_needs_no_header_and_no_times(read):
    assert read("1\n2\n") == ([("value", 1, None), ("value", 2, None)], [])
    assert read(f"{T},1\n") == ([("value", 1, T)], [])
    assert read("a,b\n1,\n,2\n") == ([("a", 1, None), ("b", 2, None)], [])


def test_a_bad_row_is_reported_with_its_line_and_the_rest_is_read(read):
    readings, refused = read("time,a,b\n1,1,1\n\n2,oops,2\nnoon,3,3\n4,4\n5,5,5\n")
    assert readings == [("a", 1, 1), ("b", 1, 1), ("b", 2, 2), ("a", 5, 5), ("b", 5, 5)]
    starts = [text.split(":")[0] for text in refused]
    assert starts == ["bad_cell line 4", "bad_time line 5", "bad_row line 6"]


def test_a_bad_json_line_is_reported_with_its_line(read):
    readings, (refused,) = read('{"a": 1}\n\n{"a": \n{"a": 2}\n')
    assert [value for _, value, _ in readings] == [1, 2]
    assert refused.startswith("bad_json line 3")


def test_a_date_that_could_mean_two_days_is_not_guessed(read):
    readings, (refused,) = read("date,a\n03/04/2026,1\n")
    assert not readings
    assert "03/04/2026" in refused


@pytest.mark.parametrize(
    ("data", "words"),
    [("a,a\n1,2\n", "2 columns are named"), (gzip.compress(b"a\n1\n", mtime=0), "Unpack")],
)
def test_a_file_that_cannot_be_used_says_why(read, data, words):
    with pytest.raises(ConfigError, match=words):
        read(data)
