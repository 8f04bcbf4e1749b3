"""The recipes of docs/architecture.md, carried out on a copy of the package, give what the page promises."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import naive
import numpy as np
import pytest
from search_checks import blobs

import kmtest

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
POINTS = blobs(50).round(3)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python in a folder with the changed package, and returns what it prints."""
    folder = tmp_path_factory.mktemp("recipes")
    shutil.copytree(Path(kmtest.__file__).parent, folder / "kmtest")
    steps = re.findall(r"^```py\n *# (kmtest/\S+\.py)(, at the end[^\n]*)?\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    assert len(steps) == 11
    for path, appended, code in steps:
        with open(folder / path, "a" if appended else "x", encoding="utf-8") as file:
            file.write(code)
    np.savetxt(folder / "d.csv", POINTS, "%.3f", ",")

    def run(*arguments, stdin="", status=0):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        options = {"cwd": folder, "env": environment, "input": stdin, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, *arguments], **options)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    run.folder = folder
    return run


def expected(overshoot):
    """The SSE of the page's method from the page's seeding, for k = 4."""
    centers = POINTS[np.arange(4) * len(POINTS) // 4]
    for _ in range(3):
        centers = centers + overshoot * (naive.totals(POINTS, centers).means - centers)
    return pytest.approx(naive.lloyd(POINTS, centers).sse, rel=1e-12)


def test_the_setting_matters():
    assert expected(1.9).expected != expected(1.5) and expected(1.9).expected != expected(1)


def test_in_a_script(python):
    script = "read_data_pts d.csv kcenters 4 init spaced overshoot 1.9 dump d.jsonl run_kmeans bold"
    assert "  overshoot        = 1.9\n" in python("-m", "kmtest", "--strict", stdin=script)
    assert kmtest.read_dump(python.folder / "d.jsonl")[-1]["sse"] == expected(1.9)
    assert "overshoot must be a number, at least 1" in python("-m", "kmtest", stdin="overshoot 0", status=1)


def test_on_the_command_line(python):
    flags = ["-m", "kmtest", "cluster", "d.csv", "-k", "4", "--method", "bold", "--init", "spaced", "--json"]
    assert json.loads(python(*flags, "--overshoot", "1.9"))["sse"] == expected(1.9)
    assert json.loads(python(*flags))["sse"] == expected(1.5)
    for command in (["cluster", "--help"], ["help"]):
        assert all(word in python("-m", "kmtest", *command) for word in ("bold", "spaced", "overshoot"))


def test_in_python(python):
    code = """import kmtest
points = kmtest.read_points("d.csv")
print(kmtest.cluster(points, 4, "bold", init="spaced", overshoot=1.9).sse)
print(kmtest.KMeans(4, "bold", init="spaced").fit(points).inertia_)"""
    assert list(map(float, python("-c", code).split())) == [expected(1.9), expected(1.5)]


def test_in_an_experiment(python):
    text = "settings: {read_data_pts: d.csv, kcenters: 4, run_kmeans: bold, init: spaced}\ngrid: {overshoot: [1, 1.9]}"
    (python.folder / "e.yaml").write_text(text)
    without_figures = "import sys; sys.modules['matplotlib'] = None; from kmtest.cli.main import main; main()"
    python("-c", without_figures, "experiment", "e.yaml")
    with open(python.folder / "e-results" / "results.csv", newline="") as file:
        assert [float(row["sse"]) for row in csv.DictReader(file)] == [expected(1), expected(1.9)]


def clustered(python, *flags):
    """The record of `kmeans` from the first four points."""
    np.savetxt(python.folder / "start.csv", POINTS[:4], "%.3f", ",")
    arguments = ["cluster", "d.csv", "--init", "start.csv", "--method", "kmeans", "--json", *flags]
    return json.loads(python("-m", "kmtest", *arguments).splitlines()[0])


def predicted(python):
    return [int(line) for line in python("-m", "kmtest", "predict", "m.json", "d.csv").splitlines() if line[0] != "n"]


def test_a_transform(python):
    roots = np.sign(POINTS) * np.sqrt(np.abs(POINTS))
    by_hand = naive.lloyd(roots, roots[:4])
    record = clustered(python, "--square-root", "--model", "m.json", "--report", "r.html")
    assert record["sse"] == pytest.approx(by_hand.sse)
    assert record["centers"] == pytest.approx(np.sign(by_hand.centers) * by_hand.centers**2)
    assert predicted(python) == naive.nearest(roots, by_hand.centers).tolist()
    assert json.loads((python.folder / "m.json").read_text())["version"] == 2
    code = """import kmtest
points = kmtest.read_points("d.csv")
print(kmtest.cluster(points, 4, "kmeans", init=points[:4], square_root=True).sse)
print(kmtest.run_script("read_data_pts d.csv read_centers start.csv square_root yes run_kmeans kmeans")[0].sse)"""
    assert list(map(float, python("-c", code).split())) == pytest.approx([by_hand.sse] * 2)


def test_an_assignment_rule(python):
    record = clustered(python, "--radius", "2", "--model", "m.json", "--labels", "l.txt", "--report", "r.html")
    labels, centers = np.loadtxt(python.folder / "l.txt", int), np.array(record["centers"])
    squares = ((POINTS[:, None] - centers) ** 2).sum(axis=2)
    assert labels.tolist() == np.where(squares.min(axis=1) <= 4, squares.argmin(axis=1), -1).tolist()
    assert 0 < (labels < 0).sum() < len(labels) and predicted(python) == labels.tolist()
    assert centers == pytest.approx(np.array([POINTS[labels == j].mean(axis=0) for j in range(4)]))
    assert record["sse"] == pytest.approx(squares.min(axis=1)[labels >= 0].sum())
    refusal = python("-m", "kmtest", "cluster", "d.csv", "-k", "2", "--radius", "2", "--method", "lazy", status=1)
    assert "cannot search with radius; choose method kmeans" in refusal


def test_an_evaluation(python):
    record = clustered(python, "--evaluate", "--dump", "d.jsonl", "--report", "r.html")
    share = max(record["sizes"]) / len(POINTS)
    assert record["largest_share"] == kmtest.read_dump(python.folder / "d.jsonl")[-1]["largest_share"] == share
    assert f"{share:.4f} (share of the points" in (python.folder / "r.html").read_text()
    assert "largest_share 0." in python("-m", "kmtest", "cluster", "d.csv", "-k", "2..4")
    settings = "read_data_pts: d.csv, read_centers: start.csv, evaluate: yes, run_kmeans: kmeans"
    script = settings.replace(":", "").replace(",", "")
    assert f"[Balance:\n  largest_share = {share:.4g}\n" in python("-m", "kmtest", stdin=script)
    (python.folder / "f.yaml").write_text(f"settings: {{{settings}}}\nsummary: [largest_share]")
    without_figures = "import sys; sys.modules['matplotlib'] = None; from kmtest.cli.main import main; main()"
    python("-c", without_figures, "experiment", "f.yaml")
    with open(python.folder / "f-results" / "results.csv", newline="") as file:
        assert [float(row["largest_share"]) for row in csv.DictReader(file)] == [share]
