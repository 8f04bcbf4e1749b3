"""`kmtest cluster --engine dask`, against the same command on one file and one machine."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from in_process import kmtest_here

import kmtest
from kmtest.distributed.block_sources import FileSource
from kmtest.distributed.opening import open_files
from kmtest.errors import InputError
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import table_in
from kmtest.search.events import Listener

pytest.importorskip("distributed")

POINTS = kmtest.generate("clus_gauss", 900, 3, colors=4, std_dev=0.02) * [1, 50, 1] + 7
CUTS = [0, 400, 400, 401, 650, 900]
NUMBERS = [1, 2, 9, 10, 100]  # not in the order of their spelling


@pytest.fixture(autouse=True)
def parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, start, stop in zip(NUMBERS, CUTS, CUTS[1:]):
        np.save(f"part{number}.npy", POINTS[start:stop])
    np.save("start.npy", POINTS[:4])


@pytest.fixture
def cluster(shared_cluster):
    def command(*arguments, on_dask=True):
        return kmtest_here("cluster", *arguments, *["--scheduler", shared_cluster.address] * on_dask)

    return command


def test_the_real_command_on_a_local_cluster():
    arguments = ["part*.npy", "--init", "start.npy", "--method", "kmeans", "--engine", "dask", "--labels", "-"]
    done = subprocess.run([sys.executable, "-m", "kmtest", "cluster", *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "".join(f"{label}\n" for label in kmtest.cluster(POINTS, 4, "kmeans", init=POINTS[:4]).labels)


def test_one_large_file_is_cut_into_blocks(cluster, shared_cluster):
    points = np.asfortranarray(np.tile(POINTS, (160, 1)).astype(">f4"))
    np.save("large.npy", points)
    assert FileSource(["large.npy"], ReadSettings()).count == 3
    assert cluster("large.npy", "--init", "start.npy", "--method", "kmeans", "--labels", "labels.npy")[0] == 0
    np.testing.assert_array_equal(np.load("labels.npy"), kmtest.cluster(points, 4, "kmeans", init=POINTS[:4]).labels)
    points[130_000, 1] = np.inf
    np.save("large.npy", points)
    status, _, message = cluster("large.npy", "-k", 2)
    assert status == 1 and "large.npy, row 130001, column 2: inf" in message


def write_table(path, rows, header="name,x,y,z,w"):
    with open(path, "w") as file:
        file.writelines([header + "\n", *(f"p,{','.join(map(repr, row))}\n" for row in rows.tolist())])


def test_text_files_with_columns_weights_and_standardizing(cluster):
    rows = np.column_stack([POINTS, np.arange(900) % 3 * (np.arange(900) >= 100)])
    for name, part in {"all.csv": rows, "t1.csv": rows[:100], "t2.csv": rows[100:333], "t3.csv": rows[333:]}.items():
        write_table(name, part)
    np.save("start.npy", POINTS[:4, [1, 0]])
    flags = [
        "--columns",
        "y,x",
        "--weights",
        "w",
        "--standardize",
        "--init",
        "start.npy",
        "--method",
        "kmeans",
        "--json",
    ]
    found = json.loads(cluster("t?.csv", *flags, "--labels", "found.txt")[1])
    expected = json.loads(cluster("all.csv", *flags, "--labels", "expected.txt", on_dask=False)[1])
    np.testing.assert_array_equal(np.loadtxt("found.txt"), np.loadtxt("expected.txt"))
    np.testing.assert_allclose(found["centers"], expected["centers"], rtol=1e-12)
    assert found["sse"] == pytest.approx(expected["sse"], rel=1e-10)
    assert (found["engine"], found["columns"], found["sizes"]) == ("dask", ["y", "x"], expected["sizes"])


def test_a_table_a_truth_and_predictions_from_many_files(cluster, shared_cluster, tmp_path):
    rows = np.column_stack([POINTS, POINTS[:, 0] > 7])
    for name, part in {"all.csv": rows, "t1.csv": rows[:100], "t2.csv": rows[100:]}.items():
        write_table(name, part)
    flags = ["--init", "start.npy", "--method", "kmeans", "--truth", "w", "--json", "--model", "m.json", "--table"]
    (expected,) = cluster("all.csv", *flags, "expected.csv", on_dask=False).records
    (found,) = cluster("t?.csv", *flags, "found.csv").records
    assert (found["ari"], found["nmi"]) == pytest.approx((expected["ari"], expected["nmi"]))
    for name, where in (("here.csv", []), ("there.csv", ["--scheduler", shared_cluster.address])):
        assert kmtest_here(f"predict m.json t?.csv --table {name}", *where).status == 0
    assert len({(tmp_path / f"{name}.csv").read_text() for name in ("expected", "found", "here", "there")}) == 1
    assert cluster("part*.npy", *flags[:4], "--table", "parts.csv", "--labels", "labels.txt").status == 0
    table = np.loadtxt("parts.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, :4], np.column_stack([POINTS, np.loadtxt("labels.txt")]))


def test_a_file_that_spills_is_read_once_a_stage(shared_cluster, tmp_path):
    def count_reads(log):
        from kmtest.distributed import block_sources, block_store

        def counted(*arguments):
            with open(log, "a") as file:
                file.write(".")
            return table_in(*arguments)

        block_sources.table_in, block_store._MEMORY_SHARE = (counted, 0) if log else (table_in, 0.55)

    class Reads(Listener):
        def staged(self, stage, details):
            reads.append((tmp_path / "reads").stat().st_size)

    reads, given = [], {"init": "start.npy", "method": "kmeans", "max_stages": 2}
    shared_cluster.client.run(count_reads, tmp_path / "reads")
    try:
        found = kmtest.cluster_file(
            ["part1.npy", "part10.npy"], scheduler=shared_cluster.address, listeners=[Reads()], **given
        )
    finally:
        shared_cluster.client.run(count_reads, None)
    expected = kmtest.cluster(np.delete(POINTS[:650], 400, 0), 4, "kmeans", init=POINTS[:4], max_stages=2)
    assert set(np.diff(reads)) == {2} and found.result.sse == expected.sse


WATCHED_SOCKETS = """
import sys
def watch(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        with open("sockets.txt", "a") as file:
            print(arguments[1][0], file=file)
        if arguments[1][0] != "127.0.0.1":
            raise OSError("only loopback")
sys.addaudithook(watch)
import dask.array, kmtest
"""


@pytest.mark.parametrize(("guard", "status"), [("__name__ == '__main__'", 0), ("True", 1)])
def test_a_local_cluster_keeps_to_loopback_even_if_its_start_fails(tmp_path, guard, status):
    (tmp_path / "program.py").write_text(
        f"{WATCHED_SOCKETS}if {guard}: kmtest.cluster(dask.array.arange(9), 2, 'kmeans')"
    )
    one_worker = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "program.py"], env=one_worker, capture_output=True, text=True, timeout=60)
    assert done.returncode == status and ("needs its code under" in done.stderr) == bool(status)
    hosts = {host for file in tmp_path.glob("sockets.txt") for host in file.read_text().split()}
    assert hosts == (set() if status else {"127.0.0.1"})


def test_a_range_of_k_with_a_dump_and_labels(cluster):
    flags = ["--method", "kmeans", "--standardize", "--labels", "labels.txt", "--dump", "dump.jsonl"]
    status, output, _ = cluster("part*.npy", "-k", "2..4", *flags)
    assert status == 0 and "900 points" in output and "Suggested k = 3" in output  # two of the four lie close
    assert set(np.loadtxt("labels.txt")) == {0, 1, 2}
    with open("dump.jsonl") as dump:
        (data,) = (record for record in map(json.loads, dump) if record["record"] == "data")
    assert data["files"] == [f"part{number}.npy" for number in NUMBERS]


def test_a_plot_of_a_sample(cluster, tmp_path):
    pytest.importorskip("matplotlib")
    np.save("large.npy", np.tile(np.abs(POINTS), (30, 1)))
    search = ["--weights", 3, "-k", 2, "--method", "kmeans", "--max-stages", 1]
    assert cluster("large.npy", *search, "--plot", "plot.svg")[0] == 0
    assert "a sample of large.npy" in (tmp_path / "plot.svg").read_text()


def test_a_file_that_changes_is_not_used_again(shared_cluster):
    with open_files(["part1.npy"], ReadSettings(), shared_cluster.address) as data:
        np.save("part1.npy", POINTS[400:800])
        data.placement.release()  # as when its worker dies
        with pytest.raises(InputError, match=r"part1\.npy changed during the search"):
            data.take([0])


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["part1.npy", "narrow.npy"], 1, "narrow.npy has 2 columns, but part1.npy has 3"),
        (["a.csv", "swapped.csv"], 1, "name their columns differently"),
        (["a.csv", "bad.csv"], 1, "bad.csv, line 3"),
        (["part2.npy"], 1, "no points"),
        (["none*.npy"], 1, "no file matches 'none*.npy'"),
        (["-"], 1, "standard input is not a plain file"),
        (["part*.npy", "--labels", "part9.npy"], 1, "it is also an input"),
        (["part*.npy", "--method", "lazy"], 1, "method lazy needs all the points"),
        (["part*.npy", "--report", "r.html"], 1, "choose output --model, --centers, --labels, --table, --plot"),
        (["part*.npy", "--missing", "drop"], 1, "choose missing error"),
        (["part*.npy", "--engine", "elkan"], 2, "--scheduler is for engine dask"),
    ],
)
def test_refusals(cluster, arguments, status, message):
    np.save("narrow.npy", POINTS[:, :2])
    write_table("a.csv", POINTS, "name,x,y,z")
    write_table("swapped.csv", POINTS, "name,y,x,z")
    write_table("bad.csv", np.array([[1, 2, 3], [4, np.nan, 6], [7, 8, 9]]), "name,x,y,z")
    found, output, errors = cluster(*arguments, "-k", 2)
    assert (found, output) == (status, "") and message in errors


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_shards_of_vectors_give_the_same_with_and_without_dask(cluster, metric):
    import pyarrow.parquet

    vectors = [None if row % 50 == 7 else vector for row, vector in enumerate((POINTS - 7).tolist())]
    vectors[20] = [0.0, 0, 0]
    os.mkdir("shards")
    for number, some in enumerate((vectors[:300], vectors[300:])):
        pyarrow.parquet.write_table(pyarrow.table({"id": range(len(some)), "v": some}), f"shards/{number}.parquet")
    flags = "shards", "--init", "start.npy", "--method", "kmeans", "--metric", metric, "--json", "--labels"
    there, here = (cluster(*flags, f"{on_dask}.npy", on_dask=on_dask).records[0] for on_dask in (True, False))
    assert there["sse"] == pytest.approx(here["sse"]) and there["sizes"] == here["sizes"]
    labels = np.load("True.npy")
    assert labels.tolist() == np.load("False.npy").tolist()
    assert labels[7] == -1 and (labels[20] == -1) == (metric == "cosine")


def test_a_scripts_scheduler(shared_cluster, tmp_path):
    (tmp_path / "script").write_text("gen_data_pts max_tot_stage 2 0 0 0 run_kmeans lloyd")
    assert kmtest_here("script -o report --dump dump.jsonl --scheduler", shared_cluster.address).status == 0
    assert json.loads((tmp_path / "dump.jsonl").read_text().splitlines()[-1])["engine"] == "dask"


@pytest.mark.parametrize(
    ("flags", "stop"), [("-k 1", "converged"), ("-k 4", "effort"), ("-k 4 --max-stages 1", "stage_limit")]
)
def test_best_names_the_same_end_as_on_one_machine(cluster, flags, stop):
    for on_dask in (True, False):
        assert cluster("part100.npy", "--json", *flags.split(), on_dask=on_dask).records[0]["stop"] == stop
