import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from in_process import kmtest_here

import kmtest
from kmtest.output.plots.stage_curves import curve_figure, read_curves

matplotlib = pytest.importorskip("matplotlib")
SCRIPT = r"""engine brute data_size 50 gen_data_pts kcenters 3 max_tot_stage 10 0 0 0
title _$\frac$ run_kmeans swap  title =<b> run_kmeans lloyd"""
HEADER = '{"record": "header", "format": "kmtest-dump", "version": 1}\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stage(**fields):
    return json.dumps({"record": "stage", "search": 1, "stage": 0, "distortion": 1, "best": 1, "seconds": 0} | fields)


@pytest.mark.parametrize(("name", "against", "field"), [("d.jsonl", "stage", "stage"), ("d.csv", "time", "seconds")])
def test_each_search_has_a_current_and_a_best_line(name, against, field):
    results = kmtest.run_script(SCRIPT, dump=name)
    (axes,) = curve_figure(read_curves(kmtest.read_dump(name), name), against).axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [
        [[getattr(each, field), getattr(each, height)] for each in result.history]
        for result in results
        for height in ("distortion", "best")
    ]


def test_titles_stay_text():
    kmtest.run_script(SCRIPT, dump="d.jsonl")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert kmtest_here("plot d.jsonl -o p.svg --x time") == (0, "", "")
    text = "".join(ElementTree.parse("p.svg").getroot().itertext())
    assert r"_$\frac$, swap" in text and "=<b>, lloyd" in text


def test_joined_dumps_keep_their_searches_apart():
    kmtest.run_script(SCRIPT, dump="d.jsonl")
    assert len(read_curves(kmtest.read_dump("d.jsonl") * 2, "d.jsonl")) == 4


def test_a_dump_cut_short_is_plotted_as_far_as_it_goes():
    Path("d").write_text(f"{HEADER}{stage(distortion=0, best=0)}\n{stage()[:20]}")
    ran = kmtest_here("plot d -o p.png")
    assert ran.status == 0 and "cut short" in ran.err
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "not a kmtest dump"),
        (HEADER, "nothing to plot"),
        (HEADER + "garbage\n", "d:2:"),
        (HEADER + stage(best=None), "record 2, a stage, `best` is missing"),
        (HEADER + stage(distortion="low"), "'low', not a finite number"),
        (HEADER + stage(seconds=float("nan")), "not a finite number"),
        (HEADER + stage(stage=10**400), "not a finite number"),
    ],
)
def test_a_damaged_dump_leaves_the_old_figure(text, said):
    Path("d").write_text(text)
    Path("p.png").write_text("old")
    ran = kmtest_here("plot d -o p.png")
    assert ran.status == 1 and said in ran.err
    assert Path("p.png").read_text() == "old"


def test_without_matplotlib_there_is_a_hint(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    ran = kmtest_here("plot d -o p.png")
    assert ran.status == 1 and "'.[plot]'" in ran.err
