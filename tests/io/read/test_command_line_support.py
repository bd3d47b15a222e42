import csv
import io

import numpy as np
import pandas as pd
import pytest

import xinterp as xi
from xinterp.io.read.points import read_targets
from xinterp.io.write.csv import write_csv
from xinterp.samples.values import pick_values


def test_the_only_column_of_measurements_is_picked(read):
    points = read(",ID,x,y,soil,Zinc,empty\n0,1,0,0,clay,5,\n")
    assert pick_values(points) == pick_values(points, ["zinc"]) == ["Zinc"]
    assert pick_values(points, ["ID"]) == ["ID"]


@pytest.mark.parametrize(
    ("names", "message"),
    [([], "--value.*zinc, lead"), (["zink"], "Did you mean 'zinc'"), (["soil"], "such as 'clay'")],
)
def test_an_unclear_value_column_gets_the_choices(read, names, message):
    with pytest.raises(xi.XinterpError, match=message):
        pick_values(read("x,y,soil,zinc,lead\n0,0,clay,1,2\n"), names)


def test_targets_need_no_values_and_carry_their_columns(save):
    assert read_targets(save("1 2\n3 4\n")).y.values.tolist() == [2, 4]
    targets = read_targets(save("x,y,depth,last\n1,2,3,<0.5\n1,2,4,7\n"))
    assert not targets.data_vars
    assert targets["depth"].values.tolist() == [3, 4]
    assert targets["last"].values.tolist() == ["<0.5", "7"]
    with pytest.raises(xi.XinterpError, match="No column holds measurements"):
        pick_values(targets)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-2+3", "'-2+3"),
        ("@SUM(A1)", "'@SUM(A1)"),
        (" =A1", "' =A1"),
        ("a;=A1", "a;'=A1"),
        ("a\r=A1", "a\n'=A1"),
        ("-1.5", "-1.5"),
        ("well-7", "well-7"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_cannot_start_a_formula_and_numbers_stay(text, written, dtype):
    table = pd.DataFrame({text: pd.Series([text, None], dtype=dtype), "v": [-1 / 3, np.nan]})
    stream = io.StringIO()
    write_csv(table, stream)
    rows = list(csv.reader(io.StringIO(stream.getvalue())))
    assert rows == [[written, "v"], [written, repr(-1 / 3)], ["", ""]]
    assert table[text][0] == text


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path, table = tmp_path / "out.csv", pd.DataFrame({"name": ["São"]})
    write_csv(table, path)
    with pytest.raises(xi.XinterpError, match="--overwrite"):
        write_csv(table, path, overwrite=False)

    def fill_the_disk(self, stream, **options):
        stream.write("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    with pytest.raises(xi.XinterpError, match="No space"):
        write_csv(table, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == "name\nSão\n".encode()
