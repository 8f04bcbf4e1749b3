"""`cluster_file`, `quantize` and `run_experiment` do from Python what their commands do."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from experiment_files import SMALL, rows_of
from in_process import kmtest_here
from PIL import Image
from search_checks import blobs

import kmtest
from kmtest.files.images.image_writing import check_image_format
from kmtest.files.tables.labelled import table_format
from kmtest.output.plots.figure_files import figure_format

POINTS = blobs(80).round(3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d.csv").write_text("name,x,y\n" + "".join(f"row,{x},{y}\n" for x, y in POINTS))


def untimed(record):
    return {name: value for name, value in record.items() if "seconds" not in name}


def test_a_file_gives_the_commands_records_and_files():
    found = kmtest.cluster_file(Path("d.csv"), range(2, 6), columns=["y", "x"], standardize=True, labels=Path("a.txt"))
    ran = kmtest_here("cluster d.csv -k 2..5 --columns y,x --standardize --labels b.txt --json")
    assert list(map(untimed, found.records())) == list(map(untimed, ran.records))
    assert found.labels.tolist() == np.loadtxt("a.txt").tolist() == np.loadtxt("b.txt").tolist()
    assert (found.columns, found.result.k) == (["y", "x"], 2 + np.argmax(found.silhouettes))


def test_a_file_gives_what_its_points_give_and_notes_point_at_the_caller():
    with pytest.warns(kmtest.KmtestWarning, match="left out text column 'name'") as caught:
        found = kmtest.cluster_file("d.csv", 3, method="hybrid", max_stages=9)
    assert [warning.filename for warning in caught] == [__file__]
    assert found.result.centers.tolist() == kmtest.cluster(POINTS, 3, "hybrid", max_stages=9).centers.tolist()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"k": None}, "give k"),
        ({"k": 2.5}, "whole number"),
        ({"k": range(5, 2)}, "does not rise"),
        ({"k": range(2, 5), "init": "d.csv"}, "cannot be a range"),
        ({"data": POINTS}, "by its name"),
        ({"init": POINTS[:2]}, "by its name"),
        ({"efort": 2}, "did you mean 'effort'"),
        ({"colums": "x"}, "did you mean 'columns'"),
        ({"limit": 10, "table": "t.csv"}, "unknown setting 'limit'"),
        ({"data": []}, "no data file"),
        ({"separator": ";"}, "unknown separator"),
        ({"labels": "d.csv"}, "also an input"),
        ({"labels": "o.txt", "centers": "o.txt"}, "cannot both go to"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, said):
    with pytest.raises((kmtest.InputError, OSError), match=said):
        kmtest.cluster_file(**{"data": "d.csv", "k": 2} | arguments)
    assert [path.name for path in Path().iterdir()] == ["d.csv"]


def test_an_image_gives_the_commands_record_and_pixels():
    Image.fromarray(np.random.default_rng(0).integers(256, size=(9, 8, 3), dtype=np.uint8)).save("in.png")
    done = kmtest.quantize(Path("in.png"), 4, Path("a.png"), method="kmeans")
    assert done.records() == kmtest_here("quantize in.png -k 4 -o b.png --method kmeans --json").records
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes() and done.result.k == 4


def test_an_experiment_returns_its_rows_and_the_command_resumes_it(no_plots):
    Path("e.yaml").write_text(SMALL)
    steps = []
    with pytest.warns(kmtest.KmtestWarning, match="no figures"):
        done = kmtest.run_experiment("e.yaml", "out", progress=lambda *step: steps.append(step))
    assert [str(row["sse"]) for row in done.rows] == [row["sse"] for row in rows_of(Path("out"))]
    assert (done.cells, done.failed, steps) == (4, [], [(count, 4) for count in range(5)])
    assert "0 run, 4 kept" in kmtest_here("experiment e.yaml -o out").out


def test_numpys_integers_choose_columns_and_smaller_results_are_in_the_files_units():
    found = kmtest.cluster_file("d.csv", 2, columns=np.array([3, 2]), standardize=True, method="global", dump="d.jsonl")
    assert found.result.smaller[0].centers[0] == pytest.approx(POINTS.mean(axis=0)[::-1])
    assert kmtest.read_dump("d.jsonl")[1]["columns"] == [3, 2]


def test_a_scheduler_implies_its_engine_for_an_image_too():
    Image.fromarray(np.arange(16, dtype=np.uint8).reshape(4, 4)).save("in.png")
    with pytest.raises(kmtest.InputError, match="not a scheduler's address"):
        kmtest.quantize("in.png", 2, "out.png", scheduler="nonsense")


def test_a_model_and_a_report_are_packed_if_their_names_say_so():
    found = kmtest.cluster_file("d.csv", 2, model="m.json.gz", report="r.html.gz", say=print)
    assert b"kmtest-model" in gzip.decompress(Path("m.json.gz").read_bytes())
    assert b"</html>" in gzip.decompress(Path("r.html.gz").read_bytes())
    assert kmtest.load_model("m.json.gz").predict(POINTS).tolist() == found.labels.tolist()


def test_only_a_device_or_a_pipe_has_the_usual_format():
    named = table_format("/dev/shm/a.xlsx"), figure_format("/dev/shm/a.svg"), check_image_format("/dev/shm/a.jpg")
    assert named == (".xlsx", "svg", "JPEG")
    for name in ("-", "/dev/null", "/dev/fd/63", "/proc/self/fd/1"):
        assert (table_format(name), figure_format(name), check_image_format(name)) == (".csv", "png", "PNG")
    assert (figure_format("/dev/shm/a.tmp"), check_image_format("/dev/shm/a.tmp")) == ("png", "PNG")


def test_a_seed_from_the_system_is_drawn_once_and_the_report_names_it():
    flags = {"method": "kmeans", "max_stages": 0, "say": print}
    found = kmtest.cluster_file("d.csv", range(2, 5), seed=None, report="r.html", **flags)
    seed = int(re.search(r">seed<\D+(\d+)", Path("r.html").read_text())[1])
    again = kmtest.cluster_file("d.csv", range(2, 5), seed=seed, **flags)
    assert [each.centers.tolist() for each in found.results] == [each.centers.tolist() for each in again.results]


@pytest.mark.parametrize(
    ("columns", "dumped"), [({"x"}, ["x"]), (iter("y"), ["y"]), ({"y": 0}.keys(), ["y"]), (np.array([3, 2]), [3, 2])]
)
def test_columns_may_come_in_any_collection(columns, dumped):
    kmtest.cluster_file("d.csv", 2, columns=columns, dump="d.jsonl")
    assert kmtest.read_dump("d.jsonl")[1]["columns"] == dumped


def test_predict_takes_one_vector_counts_rows_without_a_cluster_and_has_no_limit():
    model, said = kmtest.cluster(POINTS, 3), []
    model.save("m.json")
    np.save("one.npy", POINTS[5])
    assert kmtest_here("predict m.json one.npy").out == f"{model.labels[5]}\n"
    np.save("gaps.npy", [[np.nan, np.nan], POINTS[0], [np.nan, np.nan]])
    assert kmtest.predict_file("m.json", "gaps.npy", say=said.append)["unlabelled"] == 2
    assert said[-1] == "note: no cluster, and so the label -1, for 2 rows"
    with pytest.raises(kmtest.InputError, match="unknown setting 'limit'"):
        kmtest.predict_file("m.json", "d.csv", limit=3)


def test_no_note_promises_what_is_then_refused():
    Path("gaps.csv").write_text("x,y\n1,2\n3,\n5,1\n")
    ran = kmtest_here("cluster gaps.csv -k 2 --metric cosine")
    assert ran.status == 1 and "`missing` drop" in ran.err and "counts by" not in ran.err
