"""Mixed columns in files that are sorted, or saved by another program than the model's data."""

import json
from pathlib import Path

import pandas as pd
import pytest
from in_process import kmtest_here

import kmtest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(command):
    ran = kmtest_here(f"{command} --json")
    assert ran.status == 0, ran.err
    return json.loads(ran.out)


def test_dates_that_begin_late():
    frame = pd.DataFrame({"x": range(402), "left": pd.to_datetime([None] * 400 + ["2021-09-03", "2021-09-05"])})
    frame.to_parquet("d.parquet")
    frame.to_csv("d.csv", index=False, date_format="%d.%m.%y")
    found = [kmtest.cluster(frame, 1, columns="x,left", missing="partial").model.described_centers()]
    found += [
        record(f"cluster {name} -k 1 --columns x,left")["described_centers"]
        for name in ("d.parquet", "d.csv --dates dmy")
    ]
    assert [centers[0]["left"] for centers in found] == ["2021-09-04"] * 3


def test_repeated_flags_and_a_code_with_a_decimal_comma():
    Path("d.csv").write_text("a;b\n0,0;0\n3,0;8\n-99,5;2\n")
    centers = record('cluster d.csv -k 1 --log a --log b --na 77 --na "-99,5"')["centers"]
    assert centers == [pytest.approx([1, 2])]


def test_a_model_knows_its_values_in_other_spellings_and_counts_unseen_ones():
    Path("old.csv").write_text("x,size,member\n" + "1,0.5,yes\n2,1,no\n" * 5)
    Path("new.csv").write_text("x;size;member\n1;0,5;TRUE\n2;1,0;FALSE\n")
    record("cluster old.csv -k 2 --categories size,member --model m.json")
    assert "never saw" not in kmtest_here("predict m.json new.csv").err
    rows = [{"x": 1, "size": 0.5, "member": True}, {"x": 2, "size": 1, "member": False}]
    assert kmtest.load_model("m.json").predict(rows).tolist() == record("predict m.json new.csv")["labels"]
    Path("odd.csv").write_text("x,size,member\n" + "1,0.5,maybe\n" * 3 + "2,1,no\n")
    assert "75.00% of the rows have a value" in kmtest_here("predict m.json odd.csv --max-far 0.5").err
