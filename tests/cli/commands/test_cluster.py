import csv
import gzip
import os
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from in_process import kmtest_here

import kmtest
from kmtest.search import driver

COMMAND = [sys.executable, "-m", "kmtest", "cluster"]
BLOBS = np.random.default_rng(0).normal(size=(90, 2)) + np.tile([[0, 0], [20, 0], [0, 20]], (30, 1))
NAMES = ["=1+1", "+a", "-b", "@c", "[red]d[/red]", "<b>e</b>", r"$\frac$", "\x1b[2Jf\x07", "_g"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("blobs.csv", BLOBS, ["x", "y"])


def save(name, rows, header=None):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([*([header] if header else []), *np.asarray(rows).tolist()])


def cluster(line, *more):
    return kmtest_here(f"cluster --method kmeans --engine brute {line}", *more)


def labels_in(name):
    return [int(line) for line in Path(name).read_text().splitlines()]


def test_defaults_equal_the_python_call():
    (record,) = kmtest_here("cluster blobs.csv -k 5 --json --labels l.txt --centers c.npy").records
    expected = kmtest.cluster(BLOBS, 5)
    assert (record["record"], record["method"], record["sse"]) == ("result", "best", expected.sse)
    assert record["centers"] == np.load("c.npy").tolist() == expected.centers.tolist()
    assert labels_in("l.txt") == expected.labels.tolist()


def test_a_pipe_gets_labels_and_nothing_else():
    arguments = [*COMMAND, "-", "-k", "3", "--method", "kmeans", "--engine", "brute", "--labels", "-"]
    ran = subprocess.run(arguments, input=Path("blobs.csv").read_text(), capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert ran.stdout == "".join(f"{label}\n" for label in kmtest.cluster(BLOBS, 3, "kmeans", "brute").labels)


def test_help_loads_no_heavy_library():
    program = (
        "import sys; from kmtest.cli.main import run\n"
        "for name in ('cluster', 'quantize', 'plot'): assert run([name, '--help']) == 0\n"
        "sys.exit(' '.join({'numpy', 'numba', 'matplotlib', 'rich'} & set(sys.modules)) or 0)"
    )
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert "--standardize" in ran.stdout


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("", 2, "give the number of clusters"),
        ("-k three", 2, "neither a whole number nor a range"),
        ("-k 5..2", 2, "backwards"),
        ("-k 0", 1, "k = 0 centers for n = 90"),
        ("-k 91", 1, "k = 91 centers for n = 90"),
        ("-k 2..999999999999", 1, "k = 999999999999 centers for n = 90"),
        ("-k 2 --method lyod", 2, "did you mean 'lloyd'"),
        ("-k 2 --init kmeans+", 2, "did you mean 'kmeans++'"),
        ("-k 2 --init absent.csv", 1, "absent.csv"),
        ("-k 2..3 --init blobs.csv", 2, "cannot be a range"),
        ("-k 2 --init blobs.csv", 1, "shape (90, 2), but 2 centers for these data need (2, 2)"),
        ("-k 2 --columns z", 1, "no column is named 'z'"),
        ("-k 2 --weights x", 1, "blobs.csv"),
        ("-k 2 --labels - --centers -", 2, "cannot both go to standard output"),
        ("-k 2 --labels /dev/stdout --json", 2, "cannot both go to standard output"),
        ("-k 2 --labels a --centers ./a", 2, "cannot both go to"),
        ("-k 2 --labels blobs.csv", 1, "it is also an input"),
        ("-k 2 --centers absent/c.csv", 1, "no folder"),
        ("-k 2 --plot p.doc", 1, ".png"),
    ],
)
def test_a_mistake_is_refused_before_any_file_changes(line, status, said):
    Path("old.jsonl").write_text("old")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    ran = cluster(f"blobs.csv --dump old.jsonl {line}")
    assert (ran.status, ran.out) == (status, "")
    assert said in ran.err
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_names_the_file_and_costs_no_other():
    ran = cluster("blobs.csv -k 2 --centers /dev/full --labels l.txt")
    assert ran.status == 1 and "/dev/full" in ran.err and len(labels_in("l.txt")) == len(BLOBS)


def test_ctrl_c_among_the_outputs_names_those_that_are_missing(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("kmtest.files.array_writing.write_labels", interrupted)
    ran = cluster("blobs.csv -k 2 --centers c.csv --labels l.txt --table t.csv")
    assert ran.status == 130 and "not written: --labels, --table\n" in ran.err
    assert sorted(os.listdir()) == ["blobs.csv", "c.csv"]


def test_a_dump_on_stdout_is_alone():
    records = cluster("blobs.csv -k 3 --dump -").records
    assert [records[place]["record"] for place in (0, 1, 2, -1)] == ["header", "data", "start", "result"]


@pytest.mark.parametrize("name", ["c.csv", "c.tsv", "c.txt", "c.npy", "c.csv.gz"])
@pytest.mark.parametrize("flags", ["", "--standardize", "--header yes --separator comma"])
def test_our_centers_read_back_as_a_start(name, flags):
    (first,) = cluster(f"blobs.csv -k 4 --json --centers {name} {flags}").records
    (again,) = cluster(f"blobs.csv --init {name} --max-stages 0 --json {flags}").records
    np.testing.assert_allclose(again["centers"], first["centers"], atol=1e-13)
    assert again["sizes"] == first["sizes"]


def test_start_centers_are_matched_by_name():
    save("start.csv", [[1, 9, 2]], ["y", "other", "x"])
    assert cluster("blobs.csv --init start.csv --max-stages 0 --json").records[0]["centers"] == [[2, 1]]
    save("start.csv", [[1, 2]], ["a", "b"])
    assert "taken, in this order, for 'x', 'y'" in cluster("blobs.csv --init start.csv").err


def test_start_centers_may_share_the_dialect_of_the_data():
    Path("d.csv").write_text("x\n1,5\n2,5\n")
    Path("s.csv").write_text("x\n1,25\n")
    assert cluster("d.csv --decimal comma --init s.csv --max-stages 0 --json").records[0]["centers"] == [[1.25]]


def test_a_header_of_years_is_no_start_center():
    Path("d.csv").write_text("2020,2021\n1,2\n3,4\n5,6\n")
    Path("s.csv").write_text("2020,2021\n1,2\n")
    assert cluster("d.csv --header yes --init s.csv --json").records[0]["centers"] == [[3, 4]]


def test_a_search_refused_for_memory_leaves_an_old_dump():
    np.save("d.npy", np.arange(1e6))
    Path("d.jsonl").write_text("old")
    ran = cluster("d.npy -k 1000000 --engine elkan --dump d.jsonl")
    assert ran.status == 1 and "GB of memory" in ran.err
    assert Path("d.jsonl").read_text() == "old"


def test_standardizing_reports_centers_in_original_units():
    points = np.c_[BLOBS * [1e-9, 1e6] + [0, 1e9], np.full(90, 0.1)]
    save("d.csv", points)
    (record,) = cluster("d.csv -k 3 --standardize --json --labels l.txt --centers c.npy --dump d.jsonl").records
    labels = np.array(labels_in("l.txt"))
    means = np.array([points[labels == label].mean(axis=0) for label in range(3)])
    assert record["sizes"] == [30, 30, 30]
    np.testing.assert_allclose(record["centers"], means, rtol=1e-12)
    assert record["centers"] == np.load("c.npy").tolist() == kmtest.read_dump("d.jsonl")[-1]["centers"]
    assert record["sse"] == pytest.approx((((points - means[labels])[:, :2] / points[:, :2].std(axis=0)) ** 2).sum())
    assert "in standardized units" in cluster("d.csv -k 3 --standardize").out


def test_weights_count_as_repeated_rows():
    weights = np.arange(90) % 4
    save("weighted.csv", np.c_[BLOBS, weights], ["x", "y", "w"])
    save("repeated.csv", np.repeat(BLOBS, weights, axis=0))
    weighted = cluster("weighted.csv --weights w -k 3..4 --standardize --json").records[0]
    repeated = cluster("repeated.csv -k 3..4 --standardize --json").records[0]
    np.testing.assert_allclose(sorted(weighted["centers"]), sorted(repeated["centers"]))
    for name in ("sse", "distortion", "silhouette"):
        assert weighted[name] == pytest.approx(repeated[name])


def test_a_range_suggests_k_and_writes_its_result():
    silhouette_score = pytest.importorskip("sklearn.metrics").silhouette_score
    records = cluster("blobs.csv -k 1..5 --json --labels l.txt --centers c.npy").records
    assert [(record["k"], record["suggested"]) for record in records] == [(k, k == 3) for k in range(1, 6)]
    assert records[0]["silhouette"] is None
    for record in records[1:]:
        alone = kmtest.cluster(BLOBS, record["k"], "kmeans", "brute")
        assert record["sse"] == alone.sse
        assert record["silhouette"] == pytest.approx(silhouette_score(BLOBS, alone.labels))
    assert labels_in("l.txt") == kmtest.cluster(BLOBS, 3, "kmeans", "brute").labels.tolist()
    assert np.load("c.npy").tolist() == records[2]["centers"]


def test_a_sampled_silhouette_is_close_to_the_whole_one():
    silhouette_score = pytest.importorskip("sklearn.metrics").silhouette_score
    points = np.random.default_rng(1).normal(size=(3000, 2)) + np.repeat([[0, 0], [5, 0]], 1500, axis=0)
    np.save("d.npy", points)
    record = cluster("d.npy -k 2..3 --json --labels l.txt").records[0]
    assert record["silhouette"] == pytest.approx(silhouette_score(points, labels_in("l.txt")), abs=0.01)


def test_a_global_method_runs_once_for_a_range():
    records = cluster("blobs.csv -k 2..4 --method fast-global --json --dump d.jsonl --labels l.txt").records
    assert [record["k"] for record in records] == [2, 3, 4]
    assert [record["record"] for record in kmtest.read_dump("d.jsonl")].count("start") == 1
    assert np.bincount(labels_in("l.txt")).tolist() == [30, 30, 30]
    assert len(cluster("blobs.csv -k 4 --method fast-global --json").records) == 1


def test_too_few_distinct_points_warn_once():
    save("d.csv", [[1]] * 5 + [[2]] * 5)
    ran = cluster("d.csv -k 3 --json")
    assert ran.records[0]["sse"] == 0
    assert ran.err == "warning: there are only 2 distinct points for k = 3 centers\n"
    assert cluster("d.csv -k 3 --strict").status == 1


@pytest.mark.parametrize("quick_pass", [60, 0], ids=["with labels at hand", "without"])
def test_ctrl_c_writes_the_best_so_far(monkeypatch, quick_pass, ctrl_c_at_stage_5):
    monkeypatch.setattr(driver, "_QUICK_PASS_SECONDS", quick_pass)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        ran = cluster("blobs.csv -k 4 --method swap --labels l.txt --centers c.npy --dump d.jsonl")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert ran.status == 130 and "interrupted: the best so far" in ran.out
    assert labels_in("l.txt") == ((BLOBS[:, None] - np.load("c.npy")) ** 2).sum(axis=2).argmin(axis=1).tolist()
    assert kmtest.read_dump("d.jsonl")[-1]["stop"] == "interrupted"


CLEAN = "x,y\n1.5,2000.25\n2.5,2001.75\n-8.5,1000.5\n-9.5,1001.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BARE = CLEAN.partition("\n")[2]
SAVED = {
    "clean": CLEAN.encode(),
    "no header, a byte-order mark": BARE.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a code page": GERMAN.replace("x", "Größe").encode("cp1252"),
    "thousands points": GERMAN.replace(";2", ";2.").replace(";1", ";1.").encode(),
    "thousands commas": b'x,y\n1.5,"2,000.25"\n2.5,"2,001.75"\n-8.5,"1,000.5"\n-9.5,"1,001.5"\n',
    "quotes": "".join(f'"{line}"\n' for line in CLEAN.replace(",", '","').splitlines()).encode(),
    "a title and empty rows": ("Survey of May,\n,\n" + CLEAN.replace("\n-8", "\n,\n\n-8") + ",\n").encode(),
    "comments": ("# made today\n" + CLEAN).encode(),
    "a trailing separator": CLEAN.replace("\n", ",\n").encode(),
    "pandas": (",x,y\n" + "".join(f"{row},{line}\n" for row, line in enumerate(BARE.split()))).encode(),
    "R": ('"x" "y"\n' + "".join(f'"{row}" {line}\n' for row, line in enumerate(BARE.split(), 1)))
    .replace(",", " ")
    .encode(),
    "a text column": ("name,x,y\n" + "".join(f'"Doe, J.",{line}\n' for line in BARE.split())).encode(),
    "Fortran": b" 1.5D+00 2.00025D+03\n 2.5D+00 2.00175D+03\n-8.5D+00 1.0005D+03\n-9.5D+00 1.0015D+03\n",
    "gzip": gzip.compress(GERMAN.encode(), mtime=0),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.filterwarnings("ignore::kmtest.KmtestWarning")
def test_a_table_saved_in_any_ordinary_way_gives_one_result(way):
    Path("table").write_bytes(SAVED[way])
    (record,) = cluster("table -k 2 --json").records
    (scripted,) = kmtest.run_script("read_data_pts table\r\nkcenters 2 engine brute\r\nrun_kmeans kmeans\r\n")
    assert sorted(record["centers"]) == sorted(scripted.centers.tolist()) == [[-9, 1001], [2, 2001]]


@pytest.mark.parametrize(
    ("text", "center"), [("x,y\n5,5\n7,7\n", [6, 6]), ("\ufeff5,5\n7,7\n", [6, 6]), ("0\n2\n4\n", [2]), ("3", [3])]
)
def test_tiny_files(text, center):
    Path("d.csv").write_text(text, encoding="utf-8")
    assert cluster("d.csv -k 1 --json").records[0]["centers"] == [center]


@pytest.mark.parametrize(
    ("text", "line"),
    [("1,2;3\n", 1), ("1,,3\n", 1), ("1,2\n3,4\n5\n", 3), ("", 1), ("1 2\n3 nan\n", 2), ("0\n1e200\n", 2)],
)
def test_a_bad_file_is_refused_with_its_line(text, line):
    Path("d.csv").write_text(text)
    ran = cluster("d.csv -k 1 --missing error")
    assert (ran.status, ran.out) == (1, "")
    assert f"d.csv:{line}" in ran.err or f"line {line}" in ran.err


def test_column_names_stay_text_in_the_terminal_and_in_csv():
    save("d.csv", np.arange(4.0 * len(NAMES)).reshape(4, -1), NAMES)
    ran = cluster("d.csv -k 2 --centers c.csv")
    assert all(line.isprintable() for line in ran.out.split("\n"))
    assert all(name in ran.out for name in NAMES if name.isprintable()) and r"\x1b[2Jf\x07" in ran.out
    with open("c.csv", newline="") as file:
        assert next(csv.reader(file)) == [f"'{name}" if name[0] in "=+-@" else name for name in NAMES]
    assert cluster("d.csv --init c.csv --strict").status == 0


@pytest.mark.parametrize("pair", [NAMES[0:6:5], NAMES[6:8]])
def test_column_names_stay_text_in_a_plot(pair):
    matplotlib = pytest.importorskip("matplotlib")
    save("$d$.csv", BLOBS, pair)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert cluster("$d$.csv -k 3 --plot p.svg").status == 0
    texts = {element.text for element in ElementTree.parse("p.svg").iter("{http://www.w3.org/2000/svg}text")}
    assert {name.replace("\x1b", r"\x1b").replace("\x07", r"\x07") for name in pair} <= texts
    assert "$d$.csv: 3 clusters, 90 points" in texts


def test_a_range_is_plotted():
    pytest.importorskip("matplotlib")
    assert "Suggested k = 3" in cluster("blobs.csv -k 1..4 --plot p.pdf").out
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
