"""The sort of a file's readings in bounded memory."""

import math
import random
import resource
import subprocess
import sys

import numpy as np
import pytest

from streamkf.cli.files import spool
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.ingest.formats import ManyRows


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("count", [0, 1, 30, 600])
def test_it_sorts_by_time_then_by_row_then_as_the_row_has_them(monkeypatch, direction, count):
    for name, small in {"_PAGE": 4, "_RUN": 20, "_MOST_RUNS": 3, "_PAGES_A_STEP": 2}.items():
        monkeypatch.setattr(spool, name, small)  # So that 600 rows take several rounds of merging.
    rng, times = random.Random(count), [*range(-5, 40), *[None] * 9, math.inf]

    def reading():
        flags = {"if_known": rng.random() < 0.5, "unit": rng.choice(["", "W"])}
        return Reading(rng.choice("abc"), rng.random(), rng.choice(times), **flags)

    rows = [[reading() for _ in range(rng.randrange(4))] for _ in range(count)]
    keyed, time = [], 0
    for number, row in enumerate(rows):
        for each in row:
            time = time if each.time is None else each.time
            keyed.append(((time, direction * number), each))

    with spool.Spool(direction) as sorter:
        for start in range(0, count, 7):
            some = rows[start : start + 7]
            readings = Readings.of([each for row in some for each in row])
            sorter.add(ManyRows(readings, np.array([len(row) for row in some])))
        found = [each for batch in sorter.in_order(None) for each in batch.as_objects()]

    assert found == [each for _, each in sorted(keyed, key=lambda pair: pair[0])]


def test_a_disk_with_no_room_for_the_sort_is_told_with_the_fix():
    rows = "".join(f"{1766300000 - step}{',1.5' * 20}\n" for step in range(2000))
    done = subprocess.run(
        [sys.executable, "-B", "-m", "streamkf", "filter", "-", "--sort"],
        input=f"time,{','.join(f'room{k}' for k in range(20))}\n{rows}",
        text=True,
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    assert done.returncode == 2
    assert "can't be sorted" in done.stderr
    assert "Set TMPDIR" in done.stderr
