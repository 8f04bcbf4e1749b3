"""One output that cannot be written does not cost the others, in any command."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from in_process import kmtest_here

import kmtest
from kmtest.errors import OutputError

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
SEARCH = "seed 1 data_size 50 gen_data_pts kcenters 2 run_kmeans kmeans\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = np.random.default_rng(0).normal(size=(5000, 2))
    np.savetxt("d.csv", points, delimiter=",", header="a,b", comments="")
    kmtest.cluster(points, 2, "kmeans").save("m.json")
    for ending in ("csv", "xlsx", "parquet", "npy", "jsonl"):
        os.symlink("/dev/full", f"full.{ending}")


def lines_of(name):
    return Path(name).read_text().splitlines()


@pytest.mark.parametrize("table", ["full.csv", "full.xlsx", "full.parquet"])
def test_predict_writes_the_labels_without_the_table(table):
    ran = kmtest_here(f"predict m.json d.csv --table {table} --labels l.txt --json")
    assert json.loads(ran.out)["n"] == 5000
    assert (ran.status, ran.err.count("cannot write")) == (1, 1) and table in ran.err
    assert len(lines_of("l.txt")) == 5000


@pytest.mark.parametrize("labels", ["full.csv", "full.npy"])
def test_predict_writes_the_table_without_the_labels(labels):
    ran = kmtest_here(f"predict m.json d.csv --table t.csv --labels {labels}")
    assert (ran.status, ran.err.count("cannot write")) == (1, 1)
    assert len(lines_of("t.csv")) == 5001


def test_predict_names_both_failures():
    with pytest.raises(OutputError, match=r"(?s)(?=.*full\.csv)(?=.*full\.npy)"):
        kmtest.predict_file("m.json", "d.csv", table="full.csv", labels="full.npy")


def test_cluster_goes_on_without_its_dump():
    ran = kmtest_here("cluster d.csv -k 2 --dump full.jsonl --labels l.txt --centers full.csv --json")
    assert ran.status == 1 and "full.jsonl" in ran.err and "full.csv" in ran.err
    assert len(lines_of("l.txt")) == 5000 and json.loads(ran.out)["k"] == 2


def test_quantize_goes_on_without_its_dump():
    Path("i.pgm").write_bytes(b"P5 4 4 255\n" + bytes(range(16)))
    assert kmtest_here("quantize i.pgm -k 2 -o o.pgm --dump full.jsonl").status == 1
    assert len(set(Path("o.pgm").read_bytes()[-16:])) == 2


@pytest.mark.parametrize(
    "failing", ["write_centers full.csv", "write_centers no/folder.csv", "dump full.jsonl", "dump no/d.jsonl"]
)
def test_a_script_writes_its_later_files(failing):
    Path("s.in").write_text(f"{SEARCH}{failing} run_kmeans kmeans\ninclude later.in\n")
    Path("later.in").write_text("write_assignments l.txt")
    ran = kmtest_here("s.in")
    assert ran.status == 1 and ran.err.startswith("s.in:2: cannot write") and "ERROR" in ran.out
    assert len(lines_of("l.txt")) == 50


@pytest.mark.parametrize("arguments", ["good.in --dump full.jsonl", "bad.in good.in"])
def test_a_failure_before_a_script_does_not_cost_its_file(arguments):
    Path("bad.in").write_text(f"{SEARCH}write_centers full.csv")
    Path("good.in").write_text(f"{SEARCH}write_assignments l.txt")
    assert kmtest_here(arguments).status == 1 and len(lines_of("l.txt")) == 50


def test_ctrl_c_does_not_hide_a_failure(ctrl_c_at_stage_5):
    script = f"{SEARCH}write_centers full.csv run_kmeans lloyd write_assignments l.txt"
    with pytest.raises(KeyboardInterrupt), pytest.warns(kmtest.KmtestWarning, match="cannot write 'full.csv'"):
        kmtest.run_script(script.replace("run_kmeans kmeans", "sample_centers"))


def test_a_script_without_later_files_stops_at_the_failure():
    Path("s.in").write_text(f"{SEARCH}write_centers full.csv print later\n")
    ran = kmtest_here("s.in")
    assert ran.status == 1 and "<later>" not in ran.err


def test_a_script_never_reads_the_old_file_that_it_could_not_replace(monkeypatch):
    def refuse(name, *_):
        raise OutputError(f"cannot write '{name}'")

    monkeypatch.setattr("kmtest.files.array_writing.write_centers", refuse)
    Path("s.in").write_text(f"{SEARCH}write_data_pts d.csv\nread_data_pts d.csv write_assignments l.txt")
    assert (
        kmtest_here("s.in").err
        == "s.in:2: cannot write 'd.csv'\ns.in:3: d.csv could not be written, so it is not read\n"
    )


@pytest.mark.parametrize(("ending", "more"), [("include later.in", []), ("", ["later.in"])])
def test_a_closed_pipe_does_not_cost_the_file_of_another_script(ending, more):
    Path("s.in").write_text(f"{SEARCH}{ending}\n")
    Path("later.in").write_text(f"{SEARCH}write_assignments l.txt")
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([sys.executable, "-m", "kmtest", "s.in", *more], stdout=writer, timeout=120)
    os.close(writer)
    assert ran.returncode == 0 and len(lines_of("l.txt")) == 50


def test_an_experiment_writes_its_other_tables(cells_here, no_plots):
    Path("e.yaml").write_text(
        "settings: {distribution: uniform, data_size: 30, kcenters: 2}\ngrid: {run_kmeans: [kmeans, hartigan]}"
    )
    assert kmtest_here("experiment e.yaml").status == 0
    for name in ("summary.csv", "summary.tex", "report.html"):
        os.remove(f"e-results/{name}")
    os.symlink("/dev/full", "e-results/summary.csv")
    ran = kmtest_here("experiment e.yaml")
    assert ran.status == 1 and "summary.csv" in ran.err and "2 cells" in ran.out
    assert os.path.isfile("e-results/summary.tex") and os.path.isfile("e-results/report.html")
