"""What an experiment computes and writes. Cells run in this process here; test_processes.py has the real workers."""

import json
import os
import shutil
import statistics
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from experiment_files import ROOT, SMALL, dumps_in, rows_of, write
from in_process import kmtest_here

import kmtest
from kmtest.experiment.folder import open_folder
from kmtest.output.plots import figure_files as figures


@pytest.fixture(autouse=True)
def here(monkeypatch, tmp_path, cells_here):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KMTEST_DATA", raising=False)


OUT = Path("e-results")


def experiment(text, *more, status=0):
    ran = kmtest_here("experiment", write(Path(), text), *more)
    assert ran.status == status, ran.err
    return ran


def records(row, kind):
    return [record for record in kmtest.read_dump(OUT / "cells" / f"{row['cell']}.jsonl") if record["record"] == kind]


def test_tables_are_written_without_matplotlib(no_plots):
    ran = experiment(SMALL.replace("repeats: 2", "repeats: 3"))
    assert "no figures" in ran.err and "[plot]" in ran.err
    rows = rows_of(OUT)
    assert [(row["kcenters"], row["repeat"]) for row in rows] == [(k, r) for k in "23" for r in "123"]
    values = [records(row, "result")[0]["distortion"] for row in rows[3:]]
    assert values == [float(row["distortion"]) for row in rows[3:]]
    later = [sum(stage["reclassified"] for stage in records(row, "stage")[2:]) for row in rows]
    assert [int(row["reclassified_later"]) for row in rows] == later and any(later)
    expected = [statistics.mean(values), statistics.stdev(values), min(values), max(values)]
    [line] = [row for row in rows_of(OUT, "summary.csv") if (row["kcenters"], row["measure"]) == ("3", "distortion")]
    assert [float(line[name]) for name in ("mean", "deviation", "least", "greatest")] == pytest.approx(expected)
    for text in (ran.out, (OUT / "report.html").read_text()):
        assert all(f"{value:.5g}" in text for value in expected)
    assert json.loads((OUT / "experiment.json").read_text())["machines"][0]["numpy"] == np.__version__


def test_measures_without_stage_0_and_of_the_last_stage(no_plots):
    experiment(
        "settings: {distribution: uniform, data_size: 300, kcenters: 8}\n"
        "grid: {run_kmeans: [kmeans, lazy], engine: [brute, sort]}"
    )
    brute, sort, lazy, _ = rows_of(OUT)
    later = [sum(stage["pairs"] for stage in records(row, "stage")[1:]) for row in (brute, sort)]
    assert [int(row["pairs_later"]) for row in (brute, sort)] == later
    assert float(sort["pair_saving_later"]) == later[0] / later[1] > float(sort["pair_saving"])
    assert float(lazy["last_distortion"]) == records(lazy, "stage")[-1]["distortion"] > float(lazy["distortion"])


@pytest.mark.parametrize("start", ["", ", init: kmeans++", ", sample_centers: yes"])
def test_methods_and_engines_share_a_start_within_a_repeat(no_plots, start):
    experiment(
        f"settings: {{distribution: clus_gauss, max_tot_stage: 2, effort: 0.01{start}}}\nrepeats: 2\nredraw: all\n"
        "grid: {run_kmeans: [lloyd, swap, hybrid, EZ-hybrid, kmeans, best], engine: [classic, brute]}\n"
    )
    starts = np.array([records(row, "stage")[0]["distortion"] for row in rows_of(OUT)]).reshape(12, 2)
    np.testing.assert_allclose(starts, np.tile(starts[0], (12, 1)), rtol=1e-12)
    assert starts[0, 0] != starts[0, 1]


@pytest.mark.parametrize(("redraw", "sets", "mixtures"), [("nothing", 1, 1), ("points", 3, 1), ("all", 3, 3)])
def test_redraw(no_plots, redraw, sets, mixtures):
    experiment(f"settings: {{distribution: clus_gauss, kcenters: 1, run_kmeans: kmeans}}\nrepeats: 3\nredraw: {redraw}")
    rows = rows_of(OUT)
    assert (len({row["sse"] for row in rows}), len({row["isolation"] for row in rows})) == (sets, mixtures)


def test_isolation_is_the_papers(no_plots):
    experiment("settings: {distribution: clus_gauss, dim: 3, colors: 4, std_dev: 0.1, run_kmeans: kmeans}")
    means = np.unique(kmtest.generate("clus_gauss", 100, 3, seed=1, colors=4, std_dev=0), axis=0)
    least = min(np.linalg.norm(a - b) for i, a in enumerate(means) for b in means[:i])
    assert float(rows_of(OUT)[0]["isolation"]) == pytest.approx(least / 2 / (0.1 * 3**0.5))


def test_every_stored_script_runs_alone(no_plots, monkeypatch):
    from PIL import Image

    Path("my data").mkdir()
    write(Path("my data"), "x,y\n" + "".join(f"{i},{i * i % 17}\n" for i in range(40)), "a #1.csv")
    Image.fromarray(np.arange(192, dtype=np.uint8).reshape(8, 8, 3)).save("my data/b c.png")
    experiment(
        "settings: {run_kmeans: kmeans, engine: brute, kcenters: 3}\ndata:\n"
        '  "file\\nquit": {read_data_pts: "my data/a #1.csv", columns: [y]}\n'
        "  image: {read_image: my data/b c.png, image_block: 2}\n"
        "  iris: {load_data: iris}\n"
        "  photograph: {load_data: chelsea, sample_data_pts: 70}\n"
        f"  recipe: {{include: {json.dumps(str(ROOT / 'distributions/gauss.in'))}, data_size: 50}}\n"
    )
    rows = rows_of(OUT)
    assert [f"{row['n']}x{row['dim']}" for row in rows] == ["40x1", "16x4", "150x4", "70x3", "50x2"]
    monkeypatch.chdir(OUT)
    for row in rows:
        assert kmtest_here("--dump -", f"cells/{row['cell']}.in").records[-1]["sse"] == float(row["sse"])


def test_only_what_changed_runs_again(no_plots):
    text = (
        "settings: {run_kmeans: kmeans, engine: brute, kcenters: 2}\n"
        "data: {a: {read_data_pts: a.txt}, b: {include: b.in}, c: {distribution: gauss}}\n"
    )
    write(Path(), "1\n2\n9\n", "a.txt")
    write(Path(), "distribution uniform", "b.in")
    experiment(text)
    first = dumps_in(OUT)
    write(Path(), "distribution uniform  # only a comment", "b.in")
    assert "0 run, 3 kept" in experiment(text + "title: new").out
    assert dumps_in(OUT) == first
    write(Path(), "1\n3\n9\n", "a.txt")
    assert "1 run, 2 kept" in experiment(text).out
    assert rows_of(OUT)[0]["sse"] == "2.0"
    write(Path(), "distribution laplace", "b.in")
    assert "1 run, 2 kept" in experiment(text).out
    assert len(dumps_in(OUT)) == 3
    write(Path(), "distribution uniform", "b.in")
    assert "0 run, 3 kept" in experiment(text).out
    assert "3 run, 3 kept" in experiment(text + "repeats: 2").out
    dump = next(OUT.glob("cells/*.jsonl"))
    dump.write_bytes(dump.read_bytes()[:-30])
    assert "1 run, 5 kept" in experiment(text + "repeats: 2").out


def test_a_failing_cell_costs_only_itself(no_plots):
    ran = experiment(SMALL.replace("[2, 3]", "[61, 3]"), status=1)
    assert "k = 61 centers for n = 60" in ran.err and "2 run, 0 kept, 2 failed" in ran.out
    assert [row["kcenters"] for row in rows_of(OUT)] == ["3", "3"]
    assert "k = 61" in (OUT / "report.html").read_text()


def test_data_that_cannot_ship(no_plots, monkeypatch):
    text = SMALL + "data: {a: {read_data_pts: $DATA/a.txt, origin: a museum}, b: {}}\n"
    assert "a museum" in experiment(text).err
    assert {row["data"] for row in rows_of(OUT)} == {"b"}
    Path("far").mkdir()
    assert "no file far/a.txt" in experiment(text, "--data", "far").err
    write(Path("far"), "1\n2\n3\n4\n", "a.txt")
    assert "4 run, 4 kept" in experiment(text, "--data", "far").out
    assert "0 run, 4 kept" in experiment(text).out
    monkeypatch.setenv("KMTEST_DATA", "far")
    assert "0 run, 8 kept" in experiment(text).out


def test_a_strangers_files_are_safe(no_plots):
    OUT.mkdir()
    write(OUT, "mine", "results.csv")
    assert "results.csv" in experiment(SMALL, status=1).err
    assert os.listdir(OUT) == ["results.csv"]
    (OUT / "results.csv").rename(OUT / "notes.txt")
    experiment(SMALL)
    write(OUT / "cells", "mine", "x.jsonl")
    experiment(SMALL.replace("60", "50"))
    assert (OUT / "notes.txt").read_text() == (OUT / "cells/x.jsonl").read_text() == "mine"
    assert "also an input" in experiment(SMALL + "data: {a: {read_data_pts: e-results/results.csv}}", status=1).err
    assert "it is a file" in experiment(SMALL, "-o", "e.yaml", status=1).err
    with open_folder(str(OUT)):
        assert "another experiment" in experiment(SMALL, status=1).err


def test_a_folder_of_format_1_resumes(no_plots):
    shutil.copytree(Path(__file__).with_name("sample"), ".", dirs_exist_ok=True)
    before = rows_of(OUT)
    assert "0 run, 2 kept" in kmtest_here("experiment e.yaml").out
    assert all(old.items() <= new.items() for old, new in zip(before, rows_of(OUT), strict=True))
    write(OUT, '{"format": "kmtest-experiment", "version": 2}', "experiment.json")
    assert "format version 2" in kmtest_here("experiment e.yaml").err


def test_users_text_stays_text():
    odd = json.dumps('=<script>"><b>$\\frac$ [red]\x1b[2J ../..')
    ran = experiment(
        f"title: {odd}\nnotes: {odd}\nparts:\n  {odd}:\n    data: {{{odd}: {{}}, b: {{dim: 3}}}}\n"
        f"    grid: {{{odd}: {{{odd}: {{}}, c: {{}}}}}}\n"
        f"figures: [{{title: {odd}, x: {odd}, y: sse, panels: data}}]\n{SMALL}"
    )
    assert "\x1b" not in ran.out + ran.err and "[red]" in ran.out
    for table in ("results.csv", "summary.csv"):
        assert not any(cell.startswith("=") for row in rows_of(OUT, table) for cell in [*row, *row.values()])
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed((OUT / "report.html").read_text())
    assert not {"script", "b", "link"} & {tag for tag, _ in tags}
    assert [attributes["src"][:22] for tag, attributes in tags if tag == "img"] == ["data:image/png;base64,"] * 3


def test_figures_show_means_of_repeats_and_old_ones_go(monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, path, dpi: (drawn.append(figure), path.touch()))
    text = SMALL.replace("grid:", "grid:\n  dim: [1, 2]")
    experiment(text + "figures: [{title: a, x: kcenters, y: sse}]")
    lines = drawn[0].axes[0].lines
    assert [line.get_label() for line in lines] == ["dim 1", "dim 2"]
    means = np.array([float(row["sse"]) for row in rows_of(OUT)]).reshape(2, 2, 2).mean(axis=2)
    np.testing.assert_allclose([line.get_ydata() for line in lines], means)
    experiment(text + "figures: [{title: b, x: stage, y: best}]")
    assert sorted(os.listdir(OUT / "figures")) == ["01-b.png", "02-cost-against-time.png"]


@pytest.mark.parametrize(
    "name", ["quick", "kanungo", "har-peled-sadri", "likas", "survey", "auto", "isolation", "proven"]
)
def test_shipped_experiments_at_a_small_size(name, monkeypatch):
    # Laying figures out is most of the time that they take; the other tests do it.
    monkeypatch.setattr(figures, "save_figure", lambda figure, path, dpi: path.touch())
    path = ROOT / "experiments" / f"{name}.yaml"
    ran = kmtest_here("experiment --trial -o", OUT, path)
    assert ran.status == 0, ran.err
    asked = [name for name in os.listdir(OUT / "figures") if "against-time" not in name and "profile" not in name]
    assert len(asked) == path.read_text().count(" y: ")
    rows = rows_of(OUT)
    for row in rows:
        if row.get("part") == "slow line":
            assert int(row["stages"]) == int(row["n"]) // 2
        if row["engine"] == "brute" and row["speedup"]:
            assert float(row["pairs_per_stage"]) == int(row["n"]) * int(row["k"])
    if name == "survey":
        assert (
            len({(row["data"], row["dim"], row["k"], row["stages"], f"{float(row['sse']):.9g}") for row in rows}) == 8
        )
