"""What a paper needs: baselines, true centers, nodes, tests of significance and tables for LaTeX."""

import json
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from experiment_files import rows_of
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import kmtest_here
from scipy import stats

import kmtest
from kmtest.experiment.significance import holm_corrected, wilcoxon_p

OUT = Path("e-results")
GRID = """
data:
  blobs: {distribution: clus_gauss, colors: 6, std_dev: 0.03, data_size: 200, seed: 4}
settings: {kcenters: 6, engine: auto}
grid:
  run_kmeans: [best, kmeans, hartigan]
repeats: 8
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, cells_here):
    monkeypatch.chdir(tmp_path)


def run(text):
    Path("e.yaml").write_text(text, encoding="utf-8")
    ran = kmtest_here("experiment e.yaml")
    assert ran.status == 0, ran.err
    return ran


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 80), st.integers(0, 99))
def test_wilcoxon_agrees_with_scipy(n, seed):
    differences = np.random.default_rng(seed).normal(0.3, 1, n)
    if n < 10 or n > 70:  # Here SciPy treats ties as we do.
        differences = np.ceil(differences * 2) - 0.5
    assert wilcoxon_p([0.0, *differences]) == pytest.approx(stats.wilcoxon(differences).pvalue)


def test_holm():
    assert holm_corrected([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9]) and wilcoxon_p([0.0]) == 1


def test_comparison_excess_and_centroid_index_from_first_principles(no_plots):
    run(GRID)
    rows = rows_of(OUT)
    sse = {name: np.array([float(row["sse"]) for row in rows if row["method"] == name]) for name in ("best", "kmeans")}
    line = rows_of(OUT, "comparison.csv")[0]
    differences = (sse["best"] - sse["kmeans"]).round(9)
    assert [line[key] for key in ("data", "k", "measure", "first", "second")] == ["blobs", "6", "sse", "best", "kmeans"]
    assert [int(line[key]) for key in ("wins", "ties", "losses")] == [sum(differences < 0), sum(differences == 0), 0]
    assert float(line["p"]) == 2 / 2 ** int(line["wins"]) < float(line["p_holm"])
    true = kmtest.generate("clus_gauss", 200, seed=4, colors=6, std_dev=0.03, truth=True)[2]
    for row in rows:
        assert float(row["excess"]) == pytest.approx(float(row["sse"]) / sse["best"].min() - 1)
        found = np.array(kmtest.read_dump(OUT / "cells" / f"{row['cell']}.jsonl")[-1]["centers"])
        squares = ((found[:, None] - true) ** 2).sum(axis=2)
        assert int(row["centroid_index"]) == 6 - min(len(set(squares.argmin(axis))) for axis in (0, 1))
    assert len({row["centroid_index"] for row in rows}) > 1
    assert "0 run" in run(GRID + "best_known: {blobs: {6: 0.25}}").out
    assert float(rows_of(OUT)[0]["excess"]) == pytest.approx(sse["best"][0] / 0.25 - 1)


def test_other_problems_are_not_compared_and_a_users_file_stays(no_plots):
    OUT.mkdir()
    (OUT / "summary.tex").write_text("mine")
    ran = run(
        GRID.replace("grid:", "redraw: all\ngrid:\n  dim: [1, 2]").replace(
            "repeats: 8", "repeats: 2\nbest_known: {blobs: {6: 1e-9}}"
        )
    )
    assert "best_known is not used" in ran.err
    assert Counter(line["dim"] for line in rows_of(OUT, "comparison.csv")) == {"1": 6, "2": 6}
    assert all(float(row["excess"]) < 1e-9 for row in rows_of(OUT) if row["method"] == "best")
    assert (OUT / "summary.tex").read_text() == "mine" and "summary.tex is not written" in ran.err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX Live")
def test_the_tables_compile_whatever_the_names(no_plots):
    names = [r"\input{x} $&#^_~%{", "[a]*", "naïve Łódź ąð σς", "数据 🙂", "^^5cend", '"<|>`!--', "x" * 300]
    data = "".join(
        f"  {json.dumps(name, ensure_ascii=False)}: {{distribution: uniform, data_size: 9}}\n" for name in names
    )
    rivals = "".join(f"    {json.dumps(name, ensure_ascii=False)}: {{run_kmeans: kmeans}}\n" for name in names[:5])
    run(f"title: 50% & more_\ndata:\n{data}grid:\n  a_b:\n{rivals}repeats: 2\nsummary: [sse, seconds, isolation]")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "summary.tex"]
    done = subprocess.run(command, cwd=OUT, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]


def test_plain_plus_plus_draws_by_weight_and_squared_distance():
    points, options = np.array([[0.0], [1], [3]]), {"weights": [1e9, 3, 1], "max_stages": 0, "init": "plain-kmeans++"}
    seconds = [kmtest.cluster(points, 2, "kmeans", seed=seed, **options).centers[1, 0] for seed in range(1, 401)]
    assert seconds.count(1) + seconds.count(3) == 400 and 70 < seconds.count(1) < 130


@pytest.mark.parametrize("name", ["clus_gauss", "clus_orth_flats", "clus_ellipsoids", "multi_clus"])
def test_true_centers_are_the_means_of_their_points(name):
    points, labels, centers = kmtest.generate(name, 20_000, 3, std_dev=0.01, truth=True)
    assert np.array_equal(points, kmtest.generate(name, 20_000, 3, std_dev=0.01)) and len(centers) == labels.max() + 1
    assert all(np.abs(points[labels == j].mean(axis=0) - centers[j]).max() < 0.06 for j in range(5))


@pytest.mark.parametrize("engine", ["classic", "filter", "blacklist"])
def test_nodes_are_counted(engine):
    """Four points in a balanced tree. `classic` sees that one candidate is left only at the next level."""
    Path("d.txt").write_text("0\n1\n10\n11\n")
    for centers, nodes in (("5\n", 1), ("0\n11\n", 7 if engine == "classic" else 3), ("0\n1\n10\n11\n", 7)):
        Path("c.txt").write_text(centers)
        script = "read_data_pts d.txt read_centers c.txt bucket_size 1 split_rule kd run_kmeans kmeans"
        kmtest.run_script(script, engine=engine, dump="d.jsonl")
        assert kmtest.read_dump("d.jsonl")[3]["nodes"] == nodes
