import os
import stat
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from kmtest.errors import OutputError
from kmtest.files.array_writing import write_labels, write_points
from kmtest.files.spool import open_spool
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import read_table
from kmtest.files.writer import atomic_output, check_output, csv_text

NAMES = ["x", "y z", "2024", "0", "nan", "=1+1", "-3", "#n", "%", "a,b", "a;b", 'say "hi"', "two\nlines", "", "é", "$5"]


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    arrays(np.float64, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=st.floats(-1e150, 1e150)),
    st.sampled_from(["p", "p.txt", "p.csv", "p.TSV", "p.npy", "p.csv.gz", "p.npy.gz"]),
    st.none() | st.lists(st.sampled_from(NAMES), min_size=4, max_size=4),
)
def test_points_read_back_to_the_bit(tmp_path_factory, points, name, names):
    path = tmp_path_factory.getbasetemp() / name
    write_points(path, points, names and names[: points.shape[1]])
    back = read_table(path, ReadSettings()).points
    assert back.shape == points.shape and back.tobytes() == points.tobytes()


def test_only_a_table_has_a_header_and_its_names_stay_text(tmp_path):
    for name, text in [("p.csv", '"\'=A1","b"\n0.1,2.0\n'), ("p.txt", "0.1 2.0\n")]:
        write_points(tmp_path / name, [[0.1, 2]], ["=A1", "b"])
        assert (tmp_path / name).read_text() == text


def test_formulas_are_defused():
    assert [csv_text(start + "x") for start in "=+-@\t\r"] == [f"'{start}x" for start in "=+-@\t\r"]
    assert csv_text("a=b") == "a=b" and csv_text("") == ""


@pytest.mark.parametrize("labels", [np.arange(300_000, dtype=np.int32) % 1001, np.array([-1, 2**40, 7]), np.array([0])])
def test_labels_are_one_to_a_line(tmp_path, labels):
    write_labels(tmp_path / "l.txt", labels)
    write_labels(tmp_path / "l.npy", labels)
    assert (tmp_path / "l.txt").read_text().split("\n") == [*map(str, labels.tolist()), ""]
    assert np.array_equal(np.load(tmp_path / "l.npy"), labels)


def test_a_bad_output_is_refused_and_nothing_is_touched(tmp_path):
    data = tmp_path / "data"
    data.write_text("old")
    (tmp_path / "link").symlink_to(data)
    os.link(data, tmp_path / "twin")
    refused = {"": "folder", "no/file": "no folder", "data/file": "directory", "link": "an input", "twin": "an input"}
    for name, message in refused.items():
        with pytest.raises(OutputError, match=message):
            check_output(tmp_path / name, [tmp_path / "absent", None, data])
    for allowed in [data, tmp_path / "new", "-", os.devnull]:
        check_output(allowed)
    assert data.read_text() == "old" and sorted(os.listdir(tmp_path)) == ["data", "link", "twin"]


def test_a_file_is_replaced_only_on_success_and_keeps_its_link_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with pytest.raises(KeyboardInterrupt), atomic_output(link) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old" and len(os.listdir(tmp_path)) == 2
    with atomic_output(link) as file:
        file.write("new")
    assert link.is_symlink() and target.read_text() == "new" and stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_named_pipe_is_written_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    check_output(pipe)
    threading.Thread(target=write_labels, args=[pipe, [1, 2]], daemon=True).start()
    assert pipe.read_text() == "1\n2\n" and pipe.is_fifo()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_names_the_file():
    with pytest.raises(OutputError, match="'/dev/full': No space left"):
        write_points("/dev/full", [[1.0]])


def test_a_closed_pipe_is_left_to_the_caller(closed_pipe):
    with pytest.raises(BrokenPipeError):
        write_labels(f"/dev/fd/{closed_pipe}", [1])


def test_standard_output_is_added_to_in_order(tmp_path):
    code = (
        "from kmtest.files.array_writing import *; print(0); write_labels('-', [1]); write_labels('/dev/stdout', [2])"
    )
    (log := tmp_path / "log").write_text("old\n")
    with log.open("a") as file:
        subprocess.run([sys.executable, "-c", code], stdout=file, check=True)
    assert log.read_text() == "old\n0\n1\n2\n"


def test_a_temporary_file_that_fails_is_not_taken_for_the_output(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with (
        pytest.raises(OutputError, match=r"temporary file in .*gone.*TMPDIR"),
        atomic_output("-"),
        open_spool() as spool,
    ):
        spool.write(bytes(5_000_000))
