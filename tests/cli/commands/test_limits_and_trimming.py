"""Size limits and trimming from the command line, in scripts and in experiments."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from in_process import kmtest_here

import kmtest


@pytest.fixture(autouse=True)
def places(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"lat": random.normal(0, 2, 200), "lon": (random.exponential(2, 200) + 359) % 360 - 180})
    frame["hours"], frame["name"] = random.integers(1, 5, 200), "<b>shop"
    frame.loc[:1, "lat"] = 70
    frame.to_csv("d.csv", index=False)
    return frame


def ok(command):
    ran = kmtest_here(command)
    assert ran.status == 0, ran.err
    return ran


def test_territories_from_the_real_command(places):
    flags = "cluster d.csv -k 4 --geo lat,lon --weights hours --max-size 135 --effort 0.1 --table t.csv --model m.json"
    ran = subprocess.run([sys.executable, "-m", "kmtest", *flags.split()], capture_output=True, text=True, check=True)
    table = pd.read_csv("t.csv")
    loads = table.groupby("cluster")["hours"].sum()
    assert (
        loads.max() <= 135 and f"a load of at most 135; the loads run from {loads.min()} to {loads.max()}" in ran.stdout
    )
    assert json.loads(ok("predict m.json d.csv --json").out)["labels"] == table["cluster"].tolist()
    assert json.loads(ok("predict m.json d.csv --json --ignore-limits").out)["labels"] != table["cluster"].tolist()
    assert "over max_size" in ok("predict m.json d.csv d.csv --weights hours").err


def test_a_range_writes_labels_that_keep_the_limits():
    Path("equal.csv").write_text("x\n" + "1\n" * 50 + "2\n" * 7 + "3\n4\n5\n")
    records = [
        json.loads(line) for line in ok("cluster equal.csv -k 2..4 --balanced --json --labels l.txt").out.splitlines()
    ]
    assert [record["loads"] for record in records] == [[30] * 2, [20] * 3, [15] * 4]
    assert np.ptp(np.bincount(np.loadtxt("l.txt", int))) == 0


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_trimmed_row_keeps_its_distance(suffix):
    read = {"csv": pd.read_csv, "xlsx": partial(pd.read_excel, engine="calamine"), "parquet": pd.read_parquet}[suffix]
    assert (
        "2 rows left out" in ok(f"cluster d.csv -k 3 --geo lat,lon --trim 0.01 --table t.{suffix} --model m.json").out
    )
    assert "trimmed: 2 rows" in ok(f"predict m.json d.csv --table p.{suffix} --flag-far").err
    for table in (read(f"t.{suffix}"), read(f"p.{suffix}")):
        assert np.flatnonzero(table["cluster"] == -1).tolist() == [0, 1] and table["distance"][:2].min() > 5000
    assert table["far"][:2].tolist() == [1, 1]


def test_the_page_shows_limits_loads_and_rows_left_out(browser):
    flags = "--geo lat,lon --weights hours --min-size 50,60,70 --max-size 200 --trim 0.02 --effort 0.1"
    record = json.loads(ok(f"cluster d.csv -k 3 {flags} --report r.html --json").out)
    page = browser.new_page(viewport={"width": 380, "height": 800})
    page.goto(Path("r.html").absolute().as_uri())
    assert page.locator(".overview .load").all_inner_texts() == [f"{load:g}" for load in record["loads"]]
    assert page.locator(".overview .limits").all_inner_texts() == [f"from {n} to 200" for n in (50, 60, 70)]
    left_out = page.locator("xpath=//h2[.='Rows left out']/following::table[1]//tbody/tr")
    assert left_out.count() == record["trimmed"] >= 2 and "<b>shop" in left_out.first.inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_limits_that_cannot_be_met_write_nothing():
    ran = kmtest_here("cluster d.csv -k 3 --max-size 66 --labels l.txt")
    assert ran.status == 1 and "3 x 66 = 198, but there are 200 rows" in ran.err and not Path("l.txt").exists()


def test_directives_set_limits_and_take_them_back():
    script = "exclude name read_data_pts d.csv kcenters 3 max_size 20,80,100 run_kmeans kmeans max_size - balanced yes "
    script += "run_kmeans kmeans balanced no trim 0.1 show_assignments yes run_kmeans kmeans trim 0 run_kmeans kmeans"
    own, balanced, trimmed, free = kmtest.run_script(script)
    assert own.sizes.tolist() == [20, 80, 100] and np.ptp(balanced.sizes) == 1
    assert (trimmed.trimmed, free.trimmed) == (20, 0)


def test_limits_are_axes_of_an_experiment():
    settings = "{read_data_pts: d.csv, kcenters: 3, run_kmeans: kmeans, write_assignments: yes}"
    Path("e.yaml").write_text(f"settings: {settings}\ngrid: {{max_size: [70, '20,80,100'], trim: [0, 0.1]}}")
    ok("experiment e.yaml -o out")
    rows = pd.read_csv("out/results.csv")
    assert len(rows) == 4 and (rows.groupby("max_size")["sse"].diff().dropna() < 0).all()
