"""Random tables, written in random dialects, come back equal or are refused for a reason."""

import csv
import gzip
import io
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xinterp as xi

LABELS = ["São João", "a,b", "c;d", 'the "old" well', "Ñandú", "x", "two\nlines", "B-12"]


def spell(value, places, mark, group):
    return f"{value:,.{places}f}".translate({ord(","): group, ord("."): mark})


def random_file(rng):
    """The bytes of a file, the table that it holds and its decimal mark."""
    delimiter, mark = rng.choice(",;\t| "), rng.choice(".,")
    group = rng.choice(["", "", "\u00a0", "," if mark == "." else "."])
    size = rng.randint(1, 12)
    x, y = rng.choice([("x", "y"), ("Easting", "Northing"), ("X (m)", "Y (m)")])
    table, cells = {}, {}
    for name, heading in [("x", x), ("y", y), *((v, v) for v in "abc"[: rng.randint(1, 3)])]:
        places, scale = rng.randint(0, 4), 10 ** rng.randint(0, 7)
        values = [round(rng.uniform(-scale, scale), places) for _ in range(size)]
        table[name] = [np.nan if name in "abc" and rng.random() < 0.1 else v for v in values]
        gap = rng.choice(["NA", "n/a", "NaN"] + [""] * (delimiter != " "))
        cells[heading] = [
            gap if np.isnan(v) else spell(v, places, mark, group) for v in table[name]
        ]
    if rng.random() < 0.5:
        table["site"] = cells["site"] = rng.choices(LABELS, k=size)
    order = rng.sample(list(cells), len(cells))
    padding = [""] * rng.choice([0, 0, 2]) * (delimiter != " ")
    ending = rng.choice(["\n", "\r\n", "\r"])
    text = io.StringIO()
    text.write(rng.choice(["", "Field survey, 2024\n\n", "# made; by, us\n", f"sep={delimiter}\n"]))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    for row in [order, *zip(*(cells[name] for name in order), strict=True)]:
        writer.writerow([*row, *padding])
        text.write("\n" * (rng.random() < 0.1))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    content = text.getvalue().replace("\n", ending).encode(encoding)
    return gzip.compress(content, mtime=0) if rng.random() < 0.2 else content, table, mark


def test_random_tables_come_back_equal(read):
    asked = 0
    for seed in range(200):
        content, table, mark = random_file(random.Random(seed))
        try:
            points = read(content)
        except xi.XinterpError as error:
            assert "could hold a decimal mark" in str(error), seed
            points = read(content, decimal=mark)
            asked += 1
        assert set(points.variables) == set(table), seed
        for name, values in table.items():
            if name == "site":
                assert points[name].values.tolist() == values, seed
            else:
                assert_allclose(points[name], values, rtol=1e-15, err_msg=f"seed {seed}")
    assert asked < 10


@pytest.mark.may_warn("dropped_rows")
def test_damaged_files_are_read_or_refused_but_never_crash(read):
    refused = 0
    for seed in range(200):
        rng = random.Random(seed)
        content = random_file(rng)[0]
        at = rng.randrange(len(content))
        rest = rng.choice([b"", rng.randbytes(3) + content[at:]])
        try:
            assert np.isfinite(read(content[:at] + rest).x).all(), seed
        except xi.XinterpError:
            refused += 1
    assert refused > 100
