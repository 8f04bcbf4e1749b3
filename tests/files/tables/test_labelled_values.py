"""`--table` changes no cell's value, from any format to any format. Other people's libraries read what it wrote."""

import csv
import json
import re
import signal
import subprocess
import sys
import time
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from in_process import kmtest_here
from table_writers import FORMATS, as_text

import kmtest

NUMERALS = ["1.1", "1.10", "2.50", "1", "1.0", "0", "-0", "007", "1e+5", "1e-400", "1234567890123456.017", "1" * 20]
NUMERALS += ["0.30000000000000004", "0.10000000000000001", "9007199254740993"]
TEXTS = ['say "a"', '"', "two\nlines", "a\u2028b", "a,b", "=1+1", "@a", "-a", "<r>a</r>", "_x0041_", "NA", "?", "é"]
CELLS = st.one_of(st.sampled_from(NUMERALS), st.from_regex(r"-?[0-9]{1,20}(\.[0-9]{1,20})?", fullmatch=True))
COLUMNS = st.one_of(*(st.lists(each, min_size=4, max_size=4) for each in (CELLS, CELLS | st.sampled_from(TEXTS))))
FLOATS = st.lists(st.floats(-1e140, 1e140, allow_subnormal=False), min_size=4, max_size=4)
INPUTS = {name: FORMATS[name] for name in ("csv", "xlsx", "parquet", "arff", "records", "rows")}
INPUTS["tsv"] = lambda names, rows: as_text(names, rows, "\t")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def columns_in(path):
    if path.endswith(".parquet"):
        return pyarrow.parquet.read_table(path).to_pydict()
    if path.endswith(".xlsx"):
        rows = list(openpyxl.load_workbook(path).active.values)
    else:
        with open(path, newline="", encoding="utf-8") as file:
            rows = list(csv.reader(file))
    return {name: list(cells) for name, *cells in zip(*rows)}


def labelled(content, output, **reading):
    Path("in").write_bytes(content)
    kmtest.cluster_file("in", 2, method="kmeans", table=output, say=str, **reading)
    return columns_in(output)


@pytest.mark.parametrize("output", ["t.csv", "t.xlsx", "t.parquet"])
@pytest.mark.parametrize("form", INPUTS)
def test_no_cell_changes_its_value(form, output):
    @settings(
        max_examples=3 if form == "xlsx" else 15, deadline=None, derandomize=True, suppress_health_check=HealthCheck
    )
    @given(st.lists(COLUMNS, min_size=4, max_size=4), FLOATS)
    @example([NUMERALS[:4], NUMERALS[3:7], NUMERALS[8:12], TEXTS[:4]], [0.1 + 0.2, 1e-7, 1e22, -0.0])
    @example([["1", "NA", "?", "2"], ["1", "2.50", "3", NUMERALS[13]], TEXTS[4:8], TEXTS[8:12]], [1.0, 2.0, 3.0, 4.0])
    def check(texts, floats):
        if form == "xlsx":  # openpyxl writes 16 digits, and does not escape what looks like an escape
            floats = [float(f"{value:.16g}") for value in floats]
            texts = [[cell.replace("_x", "x") for cell in cells] for cells in texts]
        rows = [list(row) for row in zip([1, 2, 8, 9], floats, *texts)]
        found = labelled(INPUTS[form](["x", "f", *"abcd"], rows), output, columns="x", header="yes")
        assert [float(value) for value in found["f"]] == floats
        for name, cells in zip("abcd", texts):
            assert len(set(found[name])) == len(set(cells))
            for cell, value in zip(cells, found[name]):
                if value is None:
                    assert cell in ("NA", "?")
                elif isinstance(value, str):
                    unescaped = value.replace("_x005F", "") if output == "t.xlsx" else value
                    assert unescaped == ("'" + cell if output == "t.csv" and re.match("[=@]|-a", cell) else cell)
                else:
                    assert form in ("csv", "tsv") and Decimal(repr(value)) == Decimal(cell)

    check()


@pytest.mark.parametrize("output", ["t.xlsx", "t.parquet"])
def test_numbers_still_become_numbers(output):
    found = labelled(b"x,price\n1.000000000000000056e-01,2.50\n2.5,3\n2.50,2.50\n", output, columns="x")
    assert (found["x"], found["price"]) == ([0.1, 2.5, 2.5], [2.5, 3, 2.5])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([70, 30, 50, 10], name="customer"),
        pd.RangeIndex(10, 30, 5, name="customer"),
        pd.RangeIndex(5, 9),
        pd.Index([7, 3, 5, 1]),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]], names=["shop", "till"]),
        pd.period_range("2024-01", periods=4, freq="M", name="month"),
    ],
    ids=["named", "named range", "range", "unnamed", "two levels", "periods"],
)
def test_pandas_index_comes_back_and_is_never_a_coordinate(index):
    frame = pd.DataFrame({"x": [1.0, 2, 8, 9], "y": pd.array([1, 2, 8, 9], "Int64")}, index)
    frame.to_parquet("in.parquet")
    assert kmtest_here("cluster in.parquet -k 2 --json --table t.parquet").records[0]["columns"] == ["x", "y"]
    pd.testing.assert_frame_equal(pd.read_parquet("t.parquet")[["x", "y"]], frame)
    assert kmtest_here("cluster t.parquet -k 2 --json --exclude cluster,distance").records[0]["columns"] == ["x", "y"]
    if index.name:
        assert labelled(Path("in.parquet").read_bytes(), "t.csv")[index.name] == list(map(str, index))


def test_periods_are_no_coordinate_whether_or_not_pandas_is_loaded():
    frame = pd.DataFrame({"month": pd.period_range("1969-11", periods=4, freq="M"), "x": [1, 2, 8, 9]})
    frame.to_parquet("in.parquet")
    line = "cluster in.parquet -k 2 --json --table t.parquet"
    Path("pandas.py").write_text("raise ImportError")  # the command finds this one first
    done = subprocess.run([sys.executable, "-m", "kmtest", *line.split()], capture_output=True, text=True)
    assert json.loads(done.stdout)["columns"] == ["x"] and "pandas.period" in done.stderr
    pd.testing.assert_frame_equal(pd.read_parquet("t.parquet")[["month", "x"]], frame)
    assert kmtest_here(line).records[0]["columns"] == ["x"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP], ids=lambda number: number.name)
def test_a_signal_during_a_write_leaves_no_rows_behind(number, tmp_path, monkeypatch):
    Path("in.csv").write_text("x,y\n" + "1,2\n8,9\n" * 100_000)
    Path("t.xlsx").write_text("old")
    Path("scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    command = [sys.executable, "-m", "kmtest", "cluster", "in.csv", "-k", "2", "--table", "t.xlsx"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(Path("scratch").glob("kmtest-*/*")):
            time.sleep(0.01)
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == -number and Path("t.xlsx").read_text() == "old"
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["in.csv", "scratch", "t.xlsx"]
