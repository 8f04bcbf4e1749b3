"""From a table to an answer: --table, --model, --truth, the advice, and `kmtest predict`."""

import csv
import datetime
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import naive
import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import kmtest_here
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from table_writers import FORMATS, as_parquet, as_text, as_xlsx

import kmtest
from kmtest.evaluation.agreement import Agreement
from kmtest.files import source
from kmtest.files.tables.text import row_reader

SHOP = """code,name,price,stock
007,=1+1,$1.50,2
008,"<r>a, b</r>",2.50,

009,-x,NA,NA
010, @pad ,100,-30
011,@x,102,-32
,Total,206,-60
"""
CLUSTER_SHOP = "cluster shop.csv --exclude code --init start.csv --method kmeans"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shop.csv").write_text(SHOP)
    Path("start.csv").write_text("price,stock\n0,0\n99,0\n")
    Path("people.csv").write_text("age,income\n20,30000\n22,31000\n60,32000\n62,33000\n")


def ok(line):
    ran = kmtest_here(line)
    assert ran.status == 0, ran.err
    return ran


@pytest.mark.parametrize(("name", "mark"), [("t.csv", ","), ("t.tsv", "\t"), ("-", ",")])
def test_a_text_table_keeps_its_cells_and_its_rows(name, mark):
    ran = ok(f"{CLUSTER_SHOP} --table {name} --labels l.txt")
    root = repr(2**0.5)
    assert list(csv.reader((ran.out if name == "-" else Path(name).read_text()).splitlines(), delimiter=mark)) == [
        ["code", "name", "price", "stock", "cluster", "distance"],
        ["007", "'=1+1", "$1.50", "2", "0", "0.5"],
        ["008", "<r>a, b</r>", "2.50", "", "0", "0.5"],
        [""] * 6,
        ["009", "'-x", "NA", "NA", "", ""],
        ["010", "' @pad ", "100", "-30", "1", root],
        ["011", "'@x", "102", "-32", "1", root],
        ["", "Total", "206", "-60", "", ""],
    ]
    assert Path("l.txt").read_text().split() == ["0", "0", "-1", "1", "1", "-1"]
    assert all(
        said in ran.err for said in ("missing values: 1 in 'price', 2 in 'stock'", "line 4 is empty", "line 8 totals")
    )


@pytest.mark.parametrize("cell", ["-1+1", "+a", "=a", "@a", " -a", "-5", "1e-5", "a-b", "-", "-.5", "a,b"])
def test_lines_that_are_copied_whole_are_as_safe_as_cells(cell, monkeypatch):
    Path("d.csv").write_text(f"x;word\n1;a\n2;{cell}\n3;b\n4;c\n")
    quick = ok("cluster d.csv -k 1 --table -").out
    monkeypatch.setattr(row_reader, "parse_block", lambda *_: None)
    assert quick == ok("cluster d.csv -k 1 --table -").out


def test_a_workbook_has_numbers_text_and_no_formula():
    ok(f"{CLUSTER_SHOP} --table t.xlsx")
    sheet = openpyxl.load_workbook("t.xlsx").active
    assert list(sheet.values)[1:5] == [
        ("007", "=1+1", "$1.50", 2, 0, 0.5),
        ("008", "<r>a, b</r>", 2.5, None, 0, 0.5),
        (None,) * 6,
        ("009", "-x", "NA", "NA", None, None),
    ]
    assert {cell.data_type for row in sheet.rows for cell in row} == {"s", "n"}


def test_parquet_has_a_type_for_each_column():
    ok(f"{CLUSTER_SHOP} --table t.parquet")
    table = pyarrow.parquet.read_table("t.parquet")
    assert list(map(str, table.schema.types)) == ["string", "string", "string", "int64", "int32", "double"]
    assert table["code"].to_pylist()[:3] == ["007", "008", None]
    assert table["cluster"].to_pylist() == [0, 0, None, None, 1, 1, None]


def test_dates_keep_their_type_and_taken_names_are_not_used_twice():
    names, day = ["day", "x", "cluster"], datetime.date(2024, 5, 6)
    rows = [[day, 1.0, "a"], [day, 2.0, "b"]]
    Path("d.xlsx").write_bytes(as_xlsx(names, rows))
    Path("d.parquet").write_bytes(as_parquet(names, rows))
    ok("cluster d.xlsx -k 1 --table t.xlsx"), ok("cluster d.parquet -k 1 --table t.parquet")
    for table in (pd.read_excel("t.xlsx", engine="openpyxl"), pd.read_parquet("t.parquet")):
        assert list(table) == [*names, "cluster_2", "distance_2"] and pd.Timestamp(table["day"][0]).date() == day


def test_a_model_scales_new_rows_as_it_did_the_old():
    young, _, old, _ = ok("cluster people.csv -k 2 --standardize --model m.json --centers c.csv --labels -").out.split()
    Path("new.csv").write_text("Income,name,age\n32000,Ann,20\n32100,Bob,62\n")
    assert ok("predict m.json new.csv").out.split() == [young, old] != [old, old]
    assert "kmtest predict" in ok("cluster new.csv --init c.csv --standardize --strict").err
    model, frame = kmtest.load_model("m.json"), pd.read_csv("new.csv")
    assert model.predict(frame).tolist() == model.predict([[20, 32000], [62, 32100]]).tolist() == [int(young), int(old)]
    assert sorted(model.centers.tolist()) == [[21, 30500], [61, 32500]] and model.columns == ["age", "income"]


@pytest.mark.parametrize(
    ("text", "age"),
    [("age,income\n62,\n", 62), ("income;age\n;20\n", 20), ("20,30000\n", 20), ("age,income\nNA,NA\n", None)],
)
def test_one_row(text, age):
    labels = ok("cluster people.csv -k 2 --standardize --model m.json --labels -").out.split()
    Path("new.csv").write_text(text)
    assert ok("predict m.json new.csv").out == {20: labels[0], 62: labels[3], None: "-1"}[age] + "\n"


@pytest.mark.parametrize("rule", ["partial", "drop"])
@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "arff", "lines of records"])
def test_predict_gives_the_old_rows_the_old_answer(form, rule, monkeypatch):
    random = np.random.default_rng(0)
    cells = np.where(random.random((700, 4)) < 0.1, None, random.integers(1, 5, (700, 4)) * 0.1)  # ties abound
    rows = [[f"n{i % 3}", *row] for i, row in enumerate(cells.tolist())]
    Path("d").write_bytes(FORMATS[form](["name", "2020", "b", "c", "w"], rows))
    common = "--weights w --truth name --header yes --json"
    (fit,) = ok(
        f"cluster d -k 9 --effort 0.05 --standardize --missing {rule} --model m --table a.csv --labels a {common}"
    ).records
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    (again,) = ok(f"predict m d --table b.csv --labels b {common}").records
    assert Path("a").read_text() == Path("b").read_text() and Path("a.csv").read_text() == Path("b.csv").read_text()
    assert again["labels"] == np.loadtxt("a").tolist() and again["sizes"] == fit["sizes"]
    assert [again[name] for name in ("sse", "ari", "nmi")] == pytest.approx(
        [fit[name] for name in ("sse", "ari", "nmi")]
    )


def test_predict_leaves_out_a_total_and_reads_a_pipe():
    labels = ok(f"{CLUSTER_SHOP} --model m.json --labels -").out
    command = [sys.executable, "-m", "kmtest", "predict", "m.json", "-"]
    assert subprocess.run(command, input=SHOP, capture_output=True, text=True).stdout == labels


def test_predict_holds_a_block_at_a_time():
    ok("cluster people.csv -k 2 --model m.json")
    model, peaks = kmtest.load_model("m.json"), []  # its reading takes more than a block
    for count in (1, 15_000, 60_000):
        Path("many.csv").write_text("age,income\n" + "20.0000000000000,30000.000000000000\n" * count)
        tracemalloc.start()
        assert kmtest.predict_file(model, "many.csv", table="t.csv")["n"] == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("age,wage\n1,2\n", "column 'income' is not among these: 'age', 'wage'"),
        ("1,2,3\n", "the model has 2 columns, but these data have 3"),
        ("age,income\n" + "1,2\n" * 100_000 + "1,2,3\n", "line 100002"),
    ],
    ids=["absent", "too many", "late"],
)
def test_bad_new_rows_leave_nothing_written(text, said):
    ok("cluster people.csv -k 2 --model m.json")
    Path("new.csv").write_text(text)
    Path("old.csv").write_text("old")
    before = set(Path().iterdir())
    for outputs in ("--table old.csv --labels l.npy", "--table t.xlsx", "--table t.parquet --json", "--table -", ""):
        ran = kmtest_here(f"predict m.json new.csv {outputs}")
        assert (ran.status, ran.out, ran.err.count("\n")) == (1, "", 1) and said in ran.err
    assert set(Path().iterdir()) == before and Path("old.csv").read_text() == "old"


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=30))
def test_agreement_is_scikit_learns(pairs):
    classes, labels = map(np.array, zip(*pairs))
    scores = Agreement().add([*map(str, classes), "", "x"], np.array([*labels, 0, -1])).scores()
    expected = {"ari": adjusted_rand_score(classes, labels), "nmi": normalized_mutual_info_score(classes, labels)}
    assert scores == pytest.approx(expected, abs=1e-12)


def test_the_truth_is_no_coordinate_and_scores_every_k():
    Path("d.csv").write_text("x,class\n0,1\n1,1.0\n10,2\n11,2\n")
    records = ok("cluster d.csv -k 2..3 --truth class --json").records
    assert [(each["columns"], each["ari"] == 1) for each in records] == [(["x"], True), (["x"], False)]
    assert "ari         1.0000" in ok("cluster d.csv -k 2 --truth 2").out
    Path("s.in").write_text("truth class read_data_pts d.csv kcenters 2 run_kmeans best")
    assert "[Agreement:\n  ari = 1\n  nmi = 1\n]" in ok("s.in").out


def test_advice_is_only_notes():
    random = np.random.default_rng(0)
    columns = (
        np.arange(1.0, 61),
        random.normal(4000, 800, 60),
        random.normal(40, 5, 60),
        10.0**6 + random.permutation(600)[:60],
    )
    Path("d.csv").write_bytes(as_text(["n", "grams", "mm", "customer_id"], np.transpose(columns).tolist()))
    notes = ok("cluster d.csv -k 2 --strict").err.splitlines()
    assert [("--exclude" in note, "--standardize" in note, note.split("'")[1]) for note in notes] == [
        (True, False, "n"),
        (True, False, "customer_id"),
        (False, True, "grams"),
    ]
    ran = ok("cluster d.csv -k 2 --exclude n,4 --standardize --json")
    assert (ran.err, ran.records[0]["columns"]) == ("", ["grams", "mm"])


def test_standardizing_counts_the_cells_that_there_are_by_their_weights():
    Path("d.csv").write_text("x,y,w\n0,5,1\n4,,3\n,7,1\n9,9,\n")
    (record,) = ok("cluster d.csv -k 1 --weights w --standardize --model m.json --json").records
    model = json.loads(Path("m.json").read_text())
    assert (model["means"], model["scales"]) == ([3, 6], pytest.approx([3**0.5, 1]))
    assert record["sse"] == pytest.approx(
        naive.sse([[-(3**0.5), -1], [3**-0.5, np.nan], [np.nan, 1]], [[0, 0]], [1, 3, 1])
    )


@pytest.mark.parametrize(("line", "status"), [("people.csv", 1), ("-k 3", 2), ("people.csv -k 3", 2), ("d.xlsx", 1)])
def test_a_table_in_a_scripts_place_names_the_command(line, status):
    Path("d.xlsx").write_bytes(as_xlsx(["x"], [[1]]))
    ran = kmtest_here(line)
    assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1) and "kmtest cluster" in ran.err


def test_a_missing_library_or_an_unknown_ending_is_refused_before_the_search(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    for name, said in [("t.xlsx", "'.[tables]'"), ("t.doc", "one of .csv")]:
        ran = kmtest_here(f"cluster people.csv -k 2 --table {name}")
        assert (ran.status, ran.out) == (1, "") and said in ran.err


def test_one_table_from_files_of_different_types(tmp_path, monkeypatch):
    import pandas

    monkeypatch.chdir(tmp_path)
    pandas.DataFrame({"a": [0, 9], "b": [0, 1], "c": ["x", "y"]}).to_parquet("1.parquet")
    pandas.DataFrame({"a": [0.5], "b": [1], "c": [3]}).to_parquet("2.parquet")
    (tmp_path / "3.csv").write_text("a;b;c\n8,5;1;z\n0,25;2;w\n8,75;3;Total\n")
    (tmp_path / "4.csv").write_text("a,b,c\n1.500,1,v\n")
    assert kmtest_here("cluster 1.parquet -k 2 --order center --model m.json").status == 0
    assert kmtest_here("predict m.json 1.parquet 2.parquet 3.csv 4.csv --missing error --table t.parquet").status == 0
    table = pandas.read_parquet("t.parquet")
    assert table["a"].tolist() == [0, 9, 0.5, 8.5, 0.25, 8.75, 1.5] and table["c"].tolist()[:4] == list("xy3z")
    assert table["cluster"].fillna(-1).tolist() == [0, 1, 0, 1, 0, -1, 0]


@pytest.mark.parametrize(("piped", "kept"), [("--table", "--labels"), ("--labels", "--table")])
def test_a_closed_pipe_costs_predict_no_file(piped, kept, closed_pipe):
    ok("cluster people.csv -k 2 --model m.json")
    Path("many.csv").write_text("age,income\n" + "20,30000\n" * 9000)
    ran = kmtest_here(f"predict m.json many.csv {piped} /dev/fd/{closed_pipe} {kept} kept.csv")
    assert ran.status == 0 and "pipe" not in ran.err and len(Path("kept.csv").read_text().splitlines()) >= 9000


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("0.1 0.3", "12% 28%", "has percentages"),
        ("10% 30%", "0.12 0.28", "has what seem to be fractions"),
        ("10% 30%", "12 28", ""),
        ("10 30", "12% 28%", ""),
        ("10% 60%", "3 4", ""),
        ("0.1% 0.3%", "12% 28%", ""),
        ("0.1 0.3", "12 28", ""),
    ],
)
def test_predict_warns_of_percentages_in_another_form(old, new, said):
    for name, cells in (("old.csv", old), ("new.csv", new)):
        Path(name).write_text("shop,staff,margin\n" + "".join(f"a,5,{cell}\n" for cell in cells.split()))
    ok("cluster old.csv -k 2 --method kmeans --model m.json")
    ran = kmtest_here("predict m.json new.csv --strict")
    assert ran.status == bool(said) and (f"column 'margin' {said}" in ran.err) == bool(said)


def test_a_closed_pipe_costs_predict_no_other_pipe(closed_pipe):
    ok("cluster people.csv -k 2 --model m.json")
    ran = kmtest_here(f"predict m.json people.csv --labels - --table /dev/fd/{closed_pipe}")
    assert (ran.status, len(ran.out.split())) == (0, 4)


def test_an_earlier_answer_among_the_columns_gets_a_note():
    assert "earlier answer" not in ok("cluster people.csv -k 2 --table t.csv").err
    assert "'cluster' and 'distance' look like an earlier answer" in ok("cluster t.csv -k 2").err
