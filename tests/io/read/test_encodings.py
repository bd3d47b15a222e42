import itertools

import pytest

import xinterp as xi

# Short, and full of signs: the tables on which a guess at the encoding goes wrong most easily.
TABLES = [
    "x\ty\tØ\tprix €\tÉ\n7\t-6.9\t497858.59\t1\t\n3\t8.3\t409379.16\t2\t\n",
    "x\ty\tv\n1\t8\t–\n2\t0\t–\n3\t9\t–\n",
    'Ø,x,y\n"<5",1,-2\n',
    "x|y|µg/m³|É\n1|2|1\xa0234|São\n",
    "x,y,€\n1,2,3\n",
    "x;y;v\r1;2;3\r",
]
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize(("table", "encoding"), list(itertools.product(TABLES, ENCODINGS)))
def test_a_short_table_reads_as_with_its_encoding_given(read, table, encoding):
    content, options = table.encode(encoding), {"detection_limit": "half"}
    assert read(content, **options).identical(read(content, encoding=encoding, **options))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["经度", "纬度", "浓度"]),
        ("cp932", ["経度", "緯度", "濃度"]),
        ("cp1251", ["Долгота", "Широта", "Цинк"]),
        ("cp1250", ["x", "y", "Głębokość"]),
    ],
)
def test_garbled_names_point_to_the_encoding(read, encoding, names):
    content = (",".join(names) + "\n116.9,39.9,75.7\n116.4,39.4,28.1\n").encode(encoding)
    options = {"x": names[0], "y": names[1], "columns": names[2]}
    for given in options, {"columns": names[2]}:
        with pytest.raises(xi.XinterpError, match="--encoding"):
            read(content, **given)
    assert read(content, encoding=encoding, **options)[names[2]].values.tolist() == [75.7, 28.1]
