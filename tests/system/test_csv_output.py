"""The cells that `streamkf filter` prints."""

import math

import numpy as np

from streamkf.cli.files.printing import CsvPrinter
from streamkf.engine.records import FIGURES
from streamkf.engine.results import Results
from streamkf.engine.rows import row_type


def test_numbers_of_every_size_are_spelt_as_python_spells_them(capsysbinary):
    rng = np.random.default_rng(0)
    powers = np.array([float(f"1e{power}") for power in range(-323, 309)])
    edges = [powers, np.nextafter(powers, 0), np.nextafter(powers, math.inf), powers[:-1] * 3]
    any_bits = rng.integers(0, 0x7FF0 << 48, 2000).view(float)
    sizes = np.concatenate([*edges, any_bits, 10 ** rng.uniform(-11, 18, 2000), [0, math.inf]])
    numbers = np.concatenate([sizes, -sizes, [math.nan]])
    rows, columns = np.zeros(len(numbers), row_type(0, 0)), ("time", *FIGURES)
    for column in columns:
        rows[column] = rng.permutation(numbers)
    spelt = {"tank": "tank", 'a,\n,"é"': '"a,\n,""é"""', "=1": "'=1"}
    names = rng.choice(list(spelt), len(rows)).tolist()
    results = Results(names, [""] * len(rows), rows, [])

    CsvPrinter([])(results)

    lines = [",".join(["stream", *columns, "status"])]
    for name, row, status in zip(
        names, rows[list(columns)].tolist(), results.statuses(), strict=True
    ):
        cells = (repr(number) if math.isfinite(number) else "" for number in row)
        lines.append(",".join([spelt[name], *cells, status]))
    assert capsysbinary.readouterr().out.decode().split("\n") == "\n".join([*lines, ""]).split("\n")
