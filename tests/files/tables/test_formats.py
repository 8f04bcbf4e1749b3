"""One table in any format or dialect reads back the same; and what real tables hold besides numbers."""

import csv
import io
import json
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_writers import FORMATS, as_parquet, as_text, as_xlsx

import kmtest
from kmtest.errors import InputError
from kmtest.files import source
from kmtest.files.tables import workbook
from kmtest.files.tables.open_table import data_rows
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import read_table
from kmtest.files.tables.text import row_reader

NAN = np.nan
PARSERS = [{"KERNEL_BYTES": 2**62, "parse_block": lambda *_: None}, {"KERNEL_BYTES": 2**62}, {"KERNEL_BYTES": 0}]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read with missing values allowed. Text goes through all three parsers, which must agree."""
    path = tmp_path_factory.mktemp("formats") / "data"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        outcomes = []
        for parser in PARSERS[: 1 if content[:2] in (b"PK", b"\xd0\xcf") else 3]:
            with mock.patch.multiple(row_reader, **parser):
                table = read_table(path, ReadSettings(**{"missing": "partial"} | options), True)
            cells = [row for run in table.origin.written for row in run.cells()]
            outcomes.append(repr((table.points.tolist(), table.names, table.notes, table.warnings, cells)))
        assert len(set(outcomes)) == 1
        return table

    return read


def same(table, points):
    return np.array_equal(table.points, np.array(points, float), equal_nan=True)


WORDS = st.sampled_from(["oak", "a, b", 'say "x"', "größe", "two\nlines", "it's", "=1+1", "x;y", "#top", "50% off"])
VALUES = st.one_of(st.none(), st.integers(-(10**6), 10**6).map(lambda whole: whole / 16 + 1 / 32))
TABLES = st.lists(st.tuples(WORDS, VALUES, VALUES, WORDS), max_size=6).map(
    lambda rows: [*map(list, rows), ["last", 0.03125, 2.5, "row"]]
)
NAMES = ["who", "größe", "mass (kg)", "what"]


def check_table(table, rows):
    assert same(table, [row[1:3] for row in rows]) and table.names == NAMES[1:3] and not table.warnings
    assert [(cells[0], cells[3]) for cells in data_rows(table.origin.written)] == [(row[0], row[3]) for row in rows]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    TABLES,
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["", "NA", "-", "?", "**", "Unknown", "#N/A", "null", "NaN", ".."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_any_dialect_reads_back_the_same(read, rows, separator, decimal, gap, encoding, quoting, end):
    check_table(read(as_text(NAMES, rows, separator, decimal, gap, encoding, quoting, end)), rows)


@pytest.mark.parametrize("form", FORMATS)
@settings(derandomize=True, deadline=None, max_examples=6, database=None)
@given(TABLES)
def test_any_format_reads_back_the_same(read, form, rows):
    check_table(read(FORMATS[form](NAMES, rows)), rows)


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_follows_the_same_rules(read, form):
    content = FORMATS[form](
        ["name", "a", "b", "w"], [["p", 1.0, 2.0, 1.0], ["q", None, 4.0, 2.0], ["Total", 1.0, 6.0, 3.0]]
    )
    table = read(content, exclude="b", weights="w", truth="name")
    assert same(table, [[1], [NAN]]) and table.weights.tolist() == [1, 2]
    assert table.truth == ["p", "q", "Total"] and table.total_rows == [2]
    with pytest.raises(InputError, match=r"(line|row) \d+, column 2 \('a'\).*--missing partial"):
        read(content, missing="error")


@pytest.mark.parametrize(
    ("content", "points", "remark"),
    [
        ("p;q\n1.000,50 €;19,01%\n(3,5);-2 €", [[1000.5, 19.01], [-3.5, -2]], None),
        ('p,q\n"$1,200",($4)\n-$5,$(6.5)', [[1200, -4], [-5, -6.5]], None),
        ("p,q\n１２,a\0b\n３.５,c", [[12], [3.5]], "text column 'q'"),
        ("p,q\n1,2\n16a,4\n5,6", [[1, 2], [NAN, 4], [5, 6]], "line 3, column 1 ('p'): '16a' is not a number"),
        ("p,q\n1,2\n-inf,4", [[1, 2], [NAN, 4]], "'-inf' is not a number"),
        ("p,q\n1,2\nx,4\ny,6", [[2], [4], [6]], "text column 'p'"),
        ("p,q\n" + "1,2\n" * 300 + "x,2\n" * 301, [[2]] * 601, "text column 'p'"),
        ("p,q\n" + ",2\n" * 400 + "1,2", [[NAN, 2]] * 400 + [[1, 2]], "missing values: 400 in 'p'"),
        ("p,q,\nNA,2,\nNA,3,", [[2], [3]], "column 'p', with no numbers"),
        ("n,p,q\nA,Unknown,Unknown\nB,1,2", [[NAN, NAN], [1, 2]], None),
        ("n,p,q\nA,1,\nB,x,y\nC,1,2\nD,3,4", [[1, NAN], [NAN, NAN], [1, 2], [3, 4]], "'x'"),
        (
            "part,w,h\nnut,1,2\n# 4 screw,3,4\n% cotton,5,6\n#4,7,8\n# a remark\nbolt,9,9",
            [[1, 2], [3, 4], [5, 6], [7, 8], [9, 9]],
            None,
        ),
        ("colour,r,g\n#ff0000,1,2\n#00ff00,3,4", [[1, 2], [3, 4]], None),
        ("#4,1,2\nnut,3,4", [[1, 2], [3, 4]], None),
        ("p,q\n1,2\n,\n\n3,4\n\n", [[1, 2], [3, 4]], "2 lines, from line 3 on, are empty"),
        ("p,q\n1,2\n\n3,4\n5,6", [[1, 2], [3, 4], [5, 6]], "line 3 is empty"),
        ("n,p\nA,1\nB,2\nTotal,3\n,\nSource: a survey,", [[1], [2]], "from line 6 on, remarks"),
        ("n,p,mean\nA,1.1,4\nB,2.2,6\nGrand total:,3.3,5", [[1.1, 4], [2.2, 6]], "line 4 totals the others"),
        ("year,p\n2020,1\n2021,2\nTotal,3", [[2020, 1], [2021, 2]], "line 4 totals the others"),
        ("n,p,q\nShell,1,5\nBP,2,6\nTotal,7,3", [[1, 5], [2, 6], [7, 3]], "is read as a point"),
        ("1,1\n1,1\n2,2\n4,4\n8,8\n16,16\n32,32", [[x, x] for x in (1, 1, 2, 4, 8, 16, 32)], None),
        ("land,1990,2000\nA,1,2\nB,3,4", [[1, 2], [3, 4]], "taken for the header"),
        ("land,total,2001,2000\nA,3,1,2", [[3, 1, 2]], "taken for the header"),
        ("p,q,r\n1,2,3\n4,5\n6,7\n7,8,9\n1,1,1", [[1, 2, 3], [4, 5, NAN], [6, 7, NAN], [7, 8, 9], [1, 1, 1]], None),
        ("p,q\n987,1\n" + '"1,234",2\n' * 5, [[987, 1]] + [[1234, 2]] * 5, None),
        ("n,p,q\nAl,pending,\nBo,1,2\nCy,3,4", [[NAN, NAN], [1, 2], [3, 4]], "('p'): 'pending'"),
        ("n,p,q\nA,BDL,BDL\nB,1,2\nC,3,4", [[NAN, NAN], [1, 2], [3, 4]], "('q'): 'BDL'"),
        ("n,p\nA,1\nB,2\nTotal,3\nLast updated in May,", [[1], [2]], "line 4 totals the others"),
        ("n,p\nA,1\nB,2\n\nTotal,3\nMean,1.5\nNote,1 = a guess", [[1], [2]], "with the 2 rows below it"),
        ("n,p\nA,1\nB,2\nTotal,3\nC,7", [[1], [2], [3], [7]], "line 4 is labelled 'Total'"),
        ("n,p\nTotal,45" + "\nA,5" * 9, [[45]] + [[5]] * 9, "line 2 is labelled 'Total'"),
        ("year,p\n2020,1\n2021,2\nTotal,3", [[2020, 1], [2021, 2]], None),
        ("north,1,2,3\nA,15,2,3", [[1, 2, 3], [15, 2, 3]], "if it is the header"),
        ("n,p\nA, $ -  \nB,$5", [[0], [5]], None),
        ('"","p"\n"1962.25",5\n"1962.5",6', [[5], [6]], "first column"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_real_tables_hold(read, content, points, remark):
    table = read(content)
    assert same(table, points)
    assert remark in " ".join(table.notes + table.warnings) if remark else not table.warnings


@pytest.mark.parametrize("units", [",-,kg", "-,pcs,kg/m3", ",,g", ",of nuts,in grams", "unit,n,stone"])
def test_a_row_of_units_is_left_out(read, units):
    table = read(f"name,count,mass\n{units}\nnut,1,2\nbolt,3,4", missing="error")
    assert same(table, [[1, 2], [3, 4]]) and table.names == ["count", "mass"] and "units" in table.notes[0]


def test_units_need_not_all_be_known(read):
    assert read("time,accel,depth\ns,m/s2,fathoms\n1,2,3\n4,5,6").names == ["time", "accel", "depth"]


def test_stray_values_in_many_columns_give_few_warnings(read):
    lines = [[f"c{n}" for n in range(30)], ["1"] * 30, ["2"] * 30, ["x"] * 30]
    assert len(read("\n".join(map(",".join, lines))).warnings) == 13


def test_pandas_index_is_no_coordinate_in_parquet(read):
    frame = pd.DataFrame({"a": [1.5, 2.5]}, pd.Index([100, 2000], name="customer"))
    assert read(frame.to_parquet()).names == ["a"]


@pytest.mark.parametrize("orient", ["index", "columns"])
@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"h": [170, 180, 160], "w": [60, 90, 55]}, ["al", "bo", "cy"]),
        pd.DataFrame({"h": [170], "w": [60]}),
        pd.DataFrame({"h": [170, 180], "w": [60, 90], "town": ["x", "y"]}, ["al", "bo"]),
    ],
)
def test_json_keyed_by_row_or_by_column(read, frame, orient):
    table = read(frame.to_json(orient=orient))
    assert table.names == ["h", "w"] and same(table, frame[["h", "w"]].to_numpy().tolist())


def test_sheets(read):
    content = as_xlsx(["x"], [[1], [2]], before=[("Cover", [["About this"]]), ("2", [[], [None, "y"], [None, 7]])])
    assert same(read(content), [[1], [2]]) and "read the sheet 'Data'" in read(content).notes[0]
    assert same(read(content, sheet="2"), [[7]]) and same(read(content, sheet=3), [[1], [2]])
    with pytest.raises(InputError, match=r"no sheet 'dta' .*did you mean 'Data'"):
        read(content, sheet="dta")
    with pytest.raises(InputError, match="not a workbook"):
        read("1,2", sheet=1)
    with pytest.raises(InputError, match=r"row 4, column 1"):
        read(as_xlsx([], [[None, "y"], [None, 7], [None, "NA"]]), missing="error")


def test_typed_numbers_beside_text_with_a_decimal_comma(read):
    assert same(read(as_xlsx(["x", "y"], [[1.234, "2,5"], [1e-7, "1.000,5 €"]])), [[1.234, 2.5], [1e-7, 1000.5]])


def test_declared_types_decide(read):
    arff = "@relation r\n@attribute 'a b' REAL\n@attribute class {0,1}\n@attribute c integer\n"
    arff += "@data\n1, 0, 2\n{2 5}\n?\t1\t3 % x"
    table = read(arff, truth="class")
    assert same(table, [[1, 2], [0, 5], [NAN, 3]]) and (table.names, table.truth) == (["a b", "c"], ["0", "0", "1"])
    names, rows = ["zip", "price", "x"], [["007", "$5", 1.0], ["012", "$6", 2.0]]
    for form in ("parquet", "records"):
        assert read(FORMATS[form](names, rows)).names == ["price", "x"]


@pytest.mark.parametrize("block", [5, 64])
def test_json_records_may_nest_lack_keys_and_end_anywhere_in_a_block(read, monkeypatch, block):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    records = [{"v": [1234.5, 2], "s": {"w": 3}, "é": "a\\u"}] * 9 + [{"late": 7.25, "s": {"w": NAN}}]
    for text in (json.dumps(records, ensure_ascii=False), "\n".join(map(json.dumps, records))):
        table = read(text)
        assert table.names == ["v.1", "v.2", "s.w", "late"] and same(
            table, [[1234.5, 2, 3, NAN]] * 9 + [[NAN] * 3 + [7.25]]
        )


def rezipped(content, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return file.getvalue()


BOOK, PARQUET = as_xlsx(["x"], [[1], [2]]), as_parquet(["x"], [[1.0], [2.0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a\t2020\t2021\n\t\t\t\t0", "line 2: 5 cells.*, but the table has 3"),
        (BOOK[:-30], "workbook is damaged"),
        (rezipped(BOOK, lambda sheet: sheet[:-60]), "workbook is damaged"),
        (rezipped(BOOK, lambda sheet: sheet.replace(b'"A3"', b'"XFD1048576"')), "lie so far apart"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is damaged"),
        (PARQUET[:-9], "Parquet file is damaged"),
        (PARQUET[:6] + bytes(30) + PARQUET[36:], "Parquet file is damaged"),
        ('[{"x": 1},\n{"x": 2', "at line 2: not JSON"),
        ('[{"x": 1}\n{"x": 2}]', "at line 2: not JSON"),
        ("[[1, 2], [3]]", "row 2 is not a list of 2"),
        ("[" * 100_000, "nested more than 100"),
        ('[{"x": 1, "y": ' + "[" * 101 + "]" * 101 + "}]", "nested more than 100"),
        ("[]", "empty"),
        ("@relation r\n@attribute x real\n", "ends before @data"),
        ("@relation r\n@attribute x real\n@data\n1,2", "line 4: 2 values, but 1"),
        ("@relation r\n@attribute x real\n@data\n{7 1}", "line 4: a sparse row"),
        ("x,y\n1,2\n3,4\n5", "line 4: 1 cell"),
        ("1 2\n3 4\n\x1f\n5 6\n7", "line 5: 1 cell"),
        ("(1,2,3)\n(4,5,6)", "line 1, column 1"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_damaged_file_gets_one_clear_error(read, content, message, capfd):
    with pytest.raises(InputError, match=message):
        read(content)
    assert capfd.readouterr().err == ""


def test_a_workbook_that_unpacks_past_the_limit(read, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_UNCOMPRESSED", 1000)
    with pytest.raises(InputError, match="past the limit of 1,000"):
        read(BOOK)


@pytest.mark.filterwarnings("ignore:Stored array in format")
@pytest.mark.parametrize(
    "names", [["größe", "重さ"], [f"a rather long name {i}" for i in range(500)]], ids=["v3", "wide"]
)
def test_record_arrays_with_any_names(tmp_path, names):
    np.save(path := tmp_path / "r.npy", np.arange(3.0 * len(names)).view([(name, "f8") for name in names]))
    found = kmtest.cluster_file(path, 1, say=lambda _: None)
    assert found.columns == names and found.result.centers.tolist() == [list(range(len(names), 2 * len(names)))]
