"""`kmtest cluster --engine dask`, against the same command on one file and one machine."""

import json
import subprocess
import sys

import numpy as np
import pytest
from dask_processes import running_cluster
from in_process import kmtest_here

import kmtest
from kmtest.distributed.block_sources import FileSource
from kmtest.distributed.opening import opened_files
from kmtest.errors import InputError
from kmtest.files.tables.read_settings import ReadSettings

pytest.importorskip("distributed")

POINTS = kmtest.generate("clus_gauss", 900, 3, colors=4, std_dev=0.02) * [1, 50, 1] + 7
CUTS = [0, 400, 400, 401, 650, 900]
NUMBERS = [1, 2, 9, 10, 100]  # not in the order of their spelling


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("dask"), workers=1) as running:
        yield running


@pytest.fixture(autouse=True)
def parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, start, stop in zip(NUMBERS, CUTS, CUTS[1:]):
        np.save(f"part{number}.npy", POINTS[start:stop])
    np.save("start.npy", POINTS[:4])


@pytest.fixture
def cluster(processes):
    def command(*arguments, on_dask=True):
        return kmtest_here("cluster", *arguments, *["--scheduler", processes.address] * on_dask)

    return command


def test_the_real_command_on_a_local_cluster():
    arguments = ["part*.npy", "--init", "start.npy", "--method", "kmeans", "--engine", "dask", "--labels", "-"]
    done = subprocess.run([sys.executable, "-m", "kmtest", "cluster", *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "".join(f"{label}\n" for label in kmtest.cluster(POINTS, 4, "kmeans", init=POINTS[:4]).labels)


def test_one_large_file_is_cut_into_blocks(cluster, processes):
    points = np.asfortranarray(np.tile(POINTS, (160, 1)).astype(">f4"))
    np.save("large.npy", points)
    assert FileSource(["large.npy"], ReadSettings()).count == 3
    assert cluster("large.npy", "--init", "start.npy", "--method", "kmeans", "--labels", "labels.npy")[0] == 0
    np.testing.assert_array_equal(np.load("labels.npy"), kmtest.cluster(points, 4, "kmeans", init=POINTS[:4]).labels)
    points[130_000, 1] = np.inf
    np.save("large.npy", points)
    status, _, message = cluster("large.npy", "-k", 2)
    assert status == 1 and "large.npy: row 130001, column 2: inf" in message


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
    assert cluster("large.npy", "--weights", 3, "-k", 2, "--method", "kmeans", "--plot", "plot.svg")[0] == 0
    assert "a sample of large.npy" in (tmp_path / "plot.svg").read_text()


def test_a_file_that_changes_is_not_used_again(processes):
    with opened_files(["part1.npy"], ReadSettings(), processes.address, False) as (data, *_):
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
        (["."], 1, "give a pattern"),
        (["-"], 1, "standard input is not a plain file"),
        (["part*.npy", "--labels", "part9.npy"], 1, "it is also an input"),
        (["part*.npy", "--method", "lazy"], 1, "method lazy needs all the points"),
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


def test_many_files_need_the_dask_engine(cluster):
    status, _, errors = cluster("part*.npy", "-k", 2, on_dask=False)
    assert status == 2 and "5 files; add --engine dask" in errors


def test_a_scripts_scheduler(processes, tmp_path):
    (tmp_path / "script").write_text("gen_data_pts max_tot_stage 2 0 0 0 run_kmeans lloyd")
    assert kmtest_here("script -o report --dump dump.jsonl --scheduler", processes.address).status == 0
    assert json.loads((tmp_path / "dump.jsonl").read_text().splitlines()[-1])["engine"] == "dask"
