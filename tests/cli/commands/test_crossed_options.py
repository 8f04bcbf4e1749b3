"""Options that meet: each of these says what the one does to the other."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from in_process import kmtest_here

import kmtest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")


def test_top_says_that_it_leaves_the_limits_and_sees_no_drift_in_the_models_own_rows():
    np.save("d.npy", np.random.default_rng(0).exponential(size=(1000, 2)))
    kmtest_here("cluster d.npy -k 3 --method kmeans --balanced --trim 0.1 --model m.json")
    notes = kmtest_here("predict m.json d.npy --top 2").err.splitlines()
    assert len(notes) == 1 and "--top gives the nearest centers" in notes[0]
    assert kmtest_here("predict m.json d.npy --top 2 --ignore-limits").err == ""


@pytest.mark.parametrize("code", [999, -1])
@pytest.mark.parametrize("name", ["d.csv", "d.parquet"])
def test_a_code_for_a_missing_value_is_no_weight(code, name):
    write("d.csv", "x,hours", [(0, 1), (2, 3), (50, code)])
    pd.read_csv("d.csv").to_parquet("d.parquet")
    ran = kmtest_here(f"cluster {name} -k 1 --weights hours --na {code} --json")
    assert ran.records[0]["centers"] == [[1.5]] and "missing values: 1, in the weights" in ran.err


def test_weights_may_name_a_column_of_a_frame():
    result = kmtest.cluster(pd.DataFrame({"x": [0.0, 2], "hours": [1, 3]}), 1, weights="hours")
    assert result.centers.tolist() == [[1.5]] and result.columns == ["x"]


def test_cells_that_cannot_be_read_are_quoted_when_nothing_is_left():
    write("d.csv", "x,hours", [(0, "3:30"), (2, "1:15")])
    assert "'3:30'" in kmtest_here("cluster d.csv -k 1 --weights hours").err
    write("d.csv", "lat,lon,w", [("51.8°N", "9.1°E", 1), ("52.1°N", "9.4°E", 2)])
    assert "'51.8°N' in column 'lat'" in kmtest_here("cluster d.csv -k 1 --weights w").err


def test_currencies_are_compared_in_a_column_between_files_and_with_a_model():
    write("usd.csv", "a,b", [("$1", 5), ("$20", 3)])
    write("eur.csv", "b,a", [(1, "€1"), (7, "€20")])
    write("all.csv", "a,b", [("$1", 5), ("£2", 3), ("€3", 1)])
    assert "line 3, column 1 ('a'): the column mixes $, £ and €" in kmtest_here("cluster all.csv -k 2").err
    assert (
        "column 'a' is in €, but earlier files have $" in kmtest_here("cluster usd.csv eur.csv -k 2 --model m.json").err
    )
    assert "is in" not in kmtest_here("predict m.json eur.csv").err
    assert "is in" not in kmtest_here("cluster usd.csv -k 2 --model m.json").err
    assert "column 'a' is in €, but the model saw $" in kmtest_here("predict m.json eur.csv").err
    assert "is in" not in kmtest_here("predict m.json usd.csv").err
    Path("m.json").write_text(json.dumps(json.loads(Path("m.json").read_text()) | {"currencies": [1, 2]}))
    assert "`currencies` must have" in kmtest_here("predict m.json usd.csv").err


@pytest.mark.parametrize(("others", "is_doubtful"), [(("EU", "APAC"), True), (("red", "blue"), False)])
def test_na_among_codes_gets_a_note(others, is_doubtful):
    write("d.csv", "x,region", zip((3, 1, 4, 1, 5, 9), (*others, "NA") * 2))
    assert ("'NA' is taken" in kmtest_here("cluster d.csv -k 2 --categories region").err) == is_doubtful


def test_auto_leaves_out_an_earlier_answer():
    write("d.csv", "x,y", np.random.default_rng(0).normal(size=(40, 2)))
    kmtest_here("cluster d.csv -k 2 --model m.json")
    kmtest_here("predict m.json d.csv --flag-far --table once.csv")
    kmtest_here("cluster once.csv -k 3 --auto --table twice.csv")
    ran = kmtest_here("cluster twice.csv -k 2 --auto --json")
    assert ran.records[0]["columns"] == ["x", "y"] and "--exclude cluster,distance,far,cluster_2,distance_2" in ran.err


def test_the_advice_on_a_place_names_both_its_columns():
    write("d.csv", "lat,lon,x", np.random.default_rng(0).random((40, 3)) * (0.01, 20, 1))
    assert "column 'lat' with 'lon' has 99.9%" in kmtest_here("cluster d.csv -k 2 --geo lat,lon").err


def test_loads_that_a_heavy_row_keeps_apart_are_not_called_equal():
    write("d.csv", "x,w", [(x, 50 if x == 4 else 1) for x in (3, 1, 4, 15, 9, 2, 6)])
    assert "as far as the heaviest rows allow" in kmtest_here("cluster d.csv -k 2 --weights w --balanced").out


def test_explained_is_not_flattered_by_a_small_sample():
    points = np.random.default_rng(0).normal(size=(3000, 30))
    np.save("d.npy", points)
    (record,) = kmtest_here("cluster d.npy -k 20 --sample 60 --json").records
    true_share = 1 - record["sse"] / ((points - points.mean(axis=0)) ** 2).sum()
    assert record["explained"] == pytest.approx(max(true_share, 0), abs=0.05)
    assert kmtest_here("cluster d.npy -k 20 --sample 20 --json").records[0]["explained"] is None


def test_a_lone_column_of_int8_vectors_is_used_alone():
    vectors = pa.array([[1, 2], [3, 4], [9, 9]], pa.list_(pa.int8()))
    pq.write_table(pa.table({"id": [1, 2, 3], "e": vectors}), "d.parquet")
    assert kmtest_here("cluster d.parquet -k 2 --json").records[0]["columns"] == ["e.1", "e.2"]


def test_a_script_notes_a_choice_of_columns_that_comes_after_the_data():
    write("d.csv", "x,w", [(0, 1), (2, 3)])
    Path("s.in").write_text("read_data_pts d.csv kcenters 1 weights w run_kmeans kmeans run_kmeans kmeans")
    assert kmtest_here("s.in").err.count("weights comes after read_data_pts") == 1
    Path("s.in").write_text("weights w read_data_pts d.csv kcenters 1 run_kmeans kmeans weights - run_kmeans kmeans")
    assert kmtest_here("s.in").err == ""


def test_a_flags_name_in_a_script_leads_to_its_directive():
    Path("s.in").write_text("labels")
    assert "did you mean 'write_assignments'?" in kmtest_here("s.in").err


def test_a_dump_is_not_called_a_damaged_model():
    kmtest.run_script("gen_data_pts write_data_pts d.csv run_kmeans kmeans", dump="dump.jsonl")
    assert "not a kmtest model" in kmtest_here("predict dump.jsonl d.csv").err


@pytest.mark.parametrize("model", ["m.json", "m.npz"])
def test_a_model_gives_start_centers(model):
    write("d.csv", "x,y", [(0, 5), (1, 7), (9, 2)])
    (first,) = kmtest_here(f"cluster d.csv -k 2 --standardize --model {model} --json").records
    (again,) = kmtest_here(f"cluster d.csv --columns y,x --init {model} --max-stages 0 --json").records
    assert again["centers"] == [center[::-1] for center in first["centers"]]


def test_a_total_of_only_the_weights_is_not_called_a_point():
    write("d.csv", "name,x,w", [("a", 3, 1), ("b", 7, 2), ("c", 1, 2), ("Total", "", 5)])
    kmtest_here("cluster d.csv -k 2 --weights w --model m.json")
    ran = kmtest_here("predict m.json d.csv --strict")
    assert ran.status == 0 and ran.out.split()[-1] == "-1"


def test_a_missing_column_of_vectors_is_named_once():
    for name in ("old", "new"):
        pq.write_table(pa.table({name: [[1.0, 2.0], [3.0, 4.0]]}), f"{name}.parquet")
    kmtest_here("cluster old.parquet -k 2 --model m.json")
    assert "the model's column 'old' is not among" in kmtest_here("predict m.json new.parquet").err
