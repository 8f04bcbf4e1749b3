"""Plug-ins, true classes and the report, in experiments."""

import json
from pathlib import Path

import numpy as np
import pytest
from experiment_files import SMALL, rows_of, untimed, write
from in_process import kmtest_here
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import kmtest
from kmtest.output.plots import figure_files

OUT = Path("e-results")
PLUGIN = "import kmtest\nkmtest.register_method('{}', lambda points, start, weights, rng: {})\n"
GRID = "settings: {distribution: uniform, data_size: 60}\ngrid: {run_kmeans: [kmeans, one, two]}\nrepeats: 2\n"
pytestmark = pytest.mark.usefixtures("own_methods")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def experiment(text, flags=""):
    return kmtest_here(f"experiment {write(Path(), text)} {flags}")


def test_a_plugin_fails_and_goes_stale_alone_in_real_workers(no_plots, shared_cluster):
    write(Path(), PLUGIN.format("one", "start * rng.random()"), "one.py")
    write(Path(), PLUGIN.format("two", "__import__('os')._exit(9)"), "two.py")
    flags = "--plugin one.py --plugin two.py --jobs 2"
    assert "4 run, 0 kept, 2 failed" in experiment(GRID, flags).out
    write(Path(), PLUGIN.format("two", "start"), "two.py")
    assert "2 run, 4 kept, 0 failed" in experiment(GRID, flags).out
    first = untimed(OUT)
    flags = f"--plugin one.py --plugin two.py --scheduler {shared_cluster.address} -o far"
    assert experiment(GRID, flags).status == 0 and untimed(Path("far")) == first
    write(Path(), PLUGIN.format("one", "1 / 0"), "one.py")
    ran = experiment(GRID, flags)
    assert "0 run, 4 kept, 2 failed" in ran.out and "method one failed: ZeroDivisionError" in ran.err


def test_a_function_from_python_reaches_the_workers(no_plots):
    def moved_by(step):
        kmtest.register_method("one", lambda points, start, weights, rng: start + step)
        return kmtest.run_experiment(write(Path(), GRID.replace(", two", "")), say=lambda _: None)

    assert "4 run" in moved_by(9).summary and "0 run" in moved_by(9).summary
    done = moved_by(0)
    assert "2 run, 2 kept" in done.summary and done.rows[-1]["distortion"] < 4


def test_yaml_cannot_name_a_plugin():
    for text in (SMALL + "plugin: p.py", SMALL.replace("engine: brute", "plugin: p.py")):
        assert "unknown" in experiment(text).err


def test_true_classes_standardizing_and_labels(no_plots, cells_here):
    iris = load_iris()
    rows = [f"{','.join(map(str, row))},{iris.target_names[kind]}\n" for row, kind in zip(iris.data, iris.target)]
    write(Path(), "a,b,c,d,kind\n" + "".join(rows), "iris.csv")
    text = """settings: {run_kmeans: best, kcenters: 3, effort: 0.1}
data:
  file: {read_data_pts: iris.csv, truth: kind, standardize: yes}
  bundled: {load_data: iris}
  drawn: {distribution: clus_gauss, colors: 3, std_dev: 0.001, sample_data_pts: 50}
  none: {distribution: uniform}
"""
    assert experiment(text).status == 0 and not list(OUT.glob("cells/*.labels"))
    assert "4 run" in experiment(text + "write_assignments: yes").out and "0 run" in experiment(text).out
    file, bundled, drawn, none = rows_of(OUT)
    for row, sse in ((file, 139.8205), (bundled, 78.8514)):
        labels = np.loadtxt(OUT / "cells" / f"{row['cell']}.labels")
        expected = sse, adjusted_rand_score(iris.target, labels), normalized_mutual_info_score(iris.target, labels)
        assert [float(row[name]) for name in ("sse", "ari", "nmi")] == pytest.approx(expected, rel=1e-6)
    assert (drawn["ari"], none["ari"]) == ("1.0", "")
    centers = kmtest.read_dump(OUT / "cells" / f"{file['cell']}.jsonl")[-1]["centers"]
    assert [5.006, 3.428, 1.462, 0.246] in np.round(centers, 3).tolist()


@pytest.mark.parametrize("name", ["clus_gauss", "clus_ellipsoids", "clus_orth_flats", "multi_clus"])
def test_a_generated_set_knows_its_clusters(name):
    from kmtest.data.generators.distributions import Sampler
    from kmtest.data.generators.recipe import Recipe
    from kmtest.search.seeds import seeded_stream

    sampler = Sampler(seeded_stream(1))
    points = sampler.draw(Recipe(distribution=name, dim=3, std_dev=0.0, max_clus_dim=1), 101)
    fixed = [
        tuple(np.round(rows[0][np.ptp(rows, axis=0) == 0], 9))
        for j in set(sampler.classes)
        for rows in [points[sampler.classes == j]]
    ]
    assert len(set(fixed)) == len(fixed) > 1 and min(map(len, fixed)) >= 2


def test_a_script_standardizes_and_speaks_of_centers_in_the_datas_units():
    write(Path(), "0 0\n2 0\n0 1000\n2 1000\n", "p.txt"), write(Path(), "0 500\n2 500\n", "c.txt")
    script = "read_data_pts p.txt read_centers c.txt standardize yes run_kmeans kmeans write_centers out.txt"
    (result,) = kmtest.run_script(script)
    assert result.history[0].distortion == 1 and np.loadtxt("out.txt").tolist() == [[0, 500], [2, 500]]
    assert result.predict([[0.1, 9000], [1.9, 0]]).tolist() == [0, 1]


def test_our_files_are_found_from_any_folder_unless_the_user_has_such():
    script = "include distributions/clus_gauss.in gen_data_pts max_tot_stage 1 0 0 0 run_kmeans kmeans"
    assert len(kmtest.run_script(script)[0].labels) == 5000
    assert "50 cells" in kmtest_here("experiment experiments/quick.yaml --check").out
    Path("distributions").mkdir()
    write(Path("distributions"), "data_size 7", "clus_gauss.in")
    assert len(kmtest.run_script(script)[0].labels) == 7
    assert "distributions/none.in" in experiment(SMALL + "data: {a: {include: distributions/none.in}}").err


def test_too_many_panels_are_refused_before_anything_runs():
    text = SMALL.replace("grid:", "grid:\n  dim: 1..37") + "figures: [{x: kcenters, y: sse, panels: dim}]"
    for flags in ("--check", ""):
        ran = experiment(text, flags)
        assert ran.status == 1 and "e.yaml:6: " in ran.err and "37 panels" in ran.err and not OUT.exists()
    assert experiment(text.replace("37", "36"), "--check").status == 0


def test_variants_may_bear_names_that_are_newer_than_the_file(no_plots, cells_here):
    names = ["ari", "nmi", "reclassified_later", "order"]
    axes = "".join(f"\n  {name}: {{my {name}: {{}}}}" for name in names)
    assert experiment(SMALL.replace("grid:", f"grid:{axes}")).status == 0
    assert [rows_of(OUT)[0][name] for name in names] == [f"my {name}" for name in names]


def test_the_report_in_a_browser(browser, cells_here, monkeypatch):
    drawn, save = [], figure_files.save_figure
    monkeypatch.setattr(
        figure_files, "save_figure", lambda figure, *more, dpi: (drawn.append(figure), save(figure, *more))
    )
    text = """data: {blobs: {include: distributions/clus_gauss.in, data_size: 300, colors: 3, std_dev: 0.001}}
settings: {run_kmeans: best, effort: 0.01}
grid: {kcenters: [2, 3], engine: [brute, elkan]}
repeats: 3
summary: distortion
"""
    assert experiment(text).status == 0
    page = browser.new_page(viewport={"width": 400, "height": 800})
    page.goto((OUT / "report.html").absolute().as_uri())
    shown = page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).map(image => image.alt)")
    assert shown == ["distortion against kcenters", "cost against time", "performance profile"]
    assert "std_dev 0.001" in page.inner_text(".settings") and "distribution clus_gauss" in page.inner_text(".settings")
    assert page.locator("tbody").first.locator("td:nth-child(6)").all_inner_texts() == ["0"] * 4
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    under, over = drawn[0].axes[0].lines
    assert under.get_linewidth() > over.get_linewidth() + 2
    for panel, k in zip(drawn[1].axes, "23", strict=True):
        line, rows = panel.lines[0], [row for row in rows_of(OUT) if (row["k"], row["engine"]) == (k, "brute")]
        medians = [np.median([float(row[name]) for row in rows]) for name in ("seconds", "distortion")]
        assert line.get_xydata()[-1] == pytest.approx(medians) and len(panel.collections) == 2
    assert json.loads((OUT / "experiment.json").read_text())["own_methods"] == {}
