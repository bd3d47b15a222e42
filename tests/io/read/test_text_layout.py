import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.notices import warns
from tests.paths import ROOT
from xinterp.samples.origin import notes_of

CLEAN = "x,y,v\n1,2,3.5\n4,5,-6\n7,8,9\n"
BODY = CLEAN.removeprefix("x,y,v\n")
SPACED = BODY.replace(",", " ")


def assert_clean(points, name="v"):
    assert_array_equal([points.x, points.y, points[name]], [[1, 4, 7], [2, 5, 8], [3.5, -6, 9]])


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("points.csv", text)
    return packed.getvalue()


SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("3.5", '"3,5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned by spaces": "  x   y    v \n  1   2  3.5 \n   \n  4   5   -6\n  7   8    9\n",
    "aligned by tabs": "x\t\ty\tv\n1\t2\t\t3.5\n4\t\t5\t\t-6\n7\t8\t9\n",
    "spaces and units": "x (m) y (m) v\n" + SPACED,
    "space after comma": CLEAN.replace(",", ", "),
    "space before comma": CLEAN.replace(",", " ,"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 little": CLEAN.encode("utf-16-le"),
    "utf-16 big": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "zip": zipped(CLEAN),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Survey of x and y, 2024\n\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "title of two lines": '"Survey\nof the field",,\n' + CLEAN,
    "metadata": "Year,2024,Month,3\nLatitude,52.1,Longitude,4.3\n" + CLEAN,
    "comments": '# 5" cores; x; y\n#made today\n'
    + CLEAN.replace("4,5", "# dry, so 2, 3\n#no\n4,5"),
    "commented header": "# survey\n# x y v\n" + SPACED,
    "hash on the header": "#" + CLEAN,
    "header with its own delimiter": "x,y,v\n" + SPACED,
    "code fence": f"```csv\n{CLEAN}```\n",
    "units row": "x,y,v\nm,m,ug/m3\n" + BODY,
    "units below an empty row": "x,y,v\n\n[m],[m],-\n" + BODY,
    "merged heading": "x,y,Metals,\n,,v,w\n" + BODY.replace("\n", ",0\n"),
    "group row": "Place,,Values\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty columns in the rows only": "x,y,v\n" + BODY.replace("\n", ",\n"),
    "empty cells in one row": CLEAN.replace("-6", "-6,,"),
    "empty columns in the header only": "x,y,v,,\n" + BODY,
    "remarks left off": "x,y,v,remarks\n" + BODY.replace("-6", "-6,wet"),
    "row names of R": '"x" "y" "v"\n"1" 1 2 3.5\n"2" 4 5 -6\n"3" 7 8 9\n',
    "geoeas": "Survey, 1990\n3\nXlocation\nYlocation\nv     ppm\n" + SPACED,
    "geoeas with a grid size": "Survey\n3 10 10 1\nEasting\nNorthing\nv\n" + SPACED,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_as_the_clean_one(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        SPACED,
        "3\n" + SPACED,
        "A survey of the field\n" + SPACED,
        "#a short survey\n" + SPACED,
        SPACED.replace(".", ","),
        "1,0 2,0 3,5\n4,0 5,0 -6,0\n7,0 8,0 9,0\n",
        BODY.replace(",", ";").replace(".", ","),
    ],
)
def test_xyz_without_a_header(read, content):
    points = read(content)
    assert_clean(points, "value")
    assert "no header" in notes_of(points)[0]


@pytest.mark.parametrize("labels", ["123", "abc"])
def test_a_first_column_of_labels_is_not_taken_for_x(read, labels):
    content = "".join(f"{a},{row}\n" for a, row in zip(labels, BODY.split(), strict=True))
    with pytest.raises(xi.XinterpError, match="no header.*--x.*column_2"):
        read(content)
    assert_clean(read(content, x="column_2", y="column_3"), "column_4")


def test_meuse_matches_pandas():
    path = ROOT / "data/meuse/meuse.csv"
    points = xi.read_points(path, crs=28992)
    for name, column in pd.read_csv(path).items():
        np.testing.assert_allclose(points[name], column, rtol=1e-15)
    assert np.log(points["zinc"]).rio.crs == points.rio.crs == "EPSG:28992"


def test_the_values_can_be_changed_in_place(read):
    points = read(CLEAN)
    points["v"][0] = 0
    assert points["v"][0] == 0


def test_windows_1252_and_a_declared_encoding(read):
    text = "estação,x,y,v\nSão João,1,2,3\n"
    assert read(text.encode("cp1252"))["estação"].item() == "São João"
    assert read(text.encode("cp850"), encoding="cp850")["estação"].item() == "São João"
    with pytest.raises(xi.XinterpError, match="--encoding"):
        read(text, encoding="klingon")


@pytest.mark.parametrize(
    "footer", ["Total,12,15,6.5\n", "\nSource: survey", "Média,4,5,2\nend,,,\n"]
)
def test_a_footer_is_left_out_with_a_warning(read, footer):
    content = "id,x,y,v\na,1,2,3.5\nb,4,5,-6\nc,7,8,9\n" + footer
    with warns("skipped_lines", match="below the table.*row [56]"):
        assert_clean(read(content))


def test_rows_without_coordinates_are_reported_by_their_number_in_the_file(read):
    with warns("dropped_rows", match="2 rows.*row 3, row 7.*triangles") as caught:
        points = read("Title\nx,y,v\nNA,NA,NA\n1,2,3.5\n\n4,5,-6\n,1,1\n7,8,9\n")
    assert len(caught) == 1
    assert_clean(points)
    assert "Dropped 2 rows" in notes_of(points)[0]


def test_a_first_row_of_words_is_not_dropped_in_silence(read):
    with warns("doubtful_layout", match="Row 2 holds no numbers"):
        assert_clean(read("x,y,v\nlost,,dry\n" + BODY))


def test_a_label_that_begins_with_a_hash_is_not_a_comment(read):
    assert read("well,x,y,v\n#1,1,2,3\n#2,4,5,6\n")["well"].values.tolist() == ["#1", "#2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "1,2", "row 5 has 2 cells.*cut short"),
        ("id,x,y,v\na,1,2,3\nb", "row 3 has 1 cell.*cut short"),
        (CLEAN.replace("4,5,", "4,"), "row 3 has 2 cells"),
        ("x y v\n" + SPACED.replace("4 5", "4"), "row 3 has 2 cells"),
        (CLEAN.replace("3.5", "3,5"), "row 2 has 4 cells.*decimal commas"),
        (CLEAN.replace("-6", "-6,5"), "row 3 has 4 cells"),
        ("x,y,v\n1,2,3,5\n4,5,6,5\n", "row 2 has 4 cells"),
        (CLEAN + '1,2,"3', "quotation mark"),
        (CLEAN.replace("3.5", "3\0\0.5"), "row 2, column 'v'"),
        (CLEAN + CLEAN, "row 5, column 'x'"),
        ("x,y,v\n", "no rows"),
        ("a,b,2019,2020\n1,2,3,4\n", "No header with coordinates.*--x"),
        ("", "empty"),
        ("\n \n", "empty"),
        ("Dear reader,\nhello\n", "No table"),
        ("<html><table></table></html>", "HTML"),
        ('{"a": 1}', "JSON"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (np.random.default_rng(0).bytes(5000), "not a table"),
        (bytes(5000), "not a table"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(xi.XinterpError, match=message):
        read(content)


def test_repeated_column_names_are_both_kept(read):
    with warns("renamed", match="v_2"):
        points = read("x,y,v,v\n1,2,3,4\n")
    assert (points["v"].item(), points["v_2"].item()) == (3, 4)


def test_a_declared_delimiter(read):
    assert_clean(read(CLEAN.replace(",", ":"), delimiter=":"))
    assert_clean(read(CLEAN.replace(",", "\t"), delimiter="tab"))


@pytest.mark.parametrize(
    "option",
    [
        {"sheet": "a"},
        {"layer": "a"},
        {"delimiter": ";;"},
        {"decimal": ";"},
        {"detection_limit": "halve"},
        {"date_format": "%Y"},
        {"nodata": True},
    ],
)
def test_an_unusable_option_is_refused(save, option):
    with pytest.raises(xi.XinterpError, match=next(iter(option))):
        xi.read_points(save(CLEAN), **option)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(xi.XinterpError, match="does not exist"):
        xi.read_points(tmp_path / "absent.csv")
    with pytest.raises(xi.XinterpError, match="not a regular file"):
        xi.read_points(tmp_path)
