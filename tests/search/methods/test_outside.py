"""Users' own methods, and the peers."""

import signal
import subprocess
import sys
from itertools import count

import naive
import numpy as np
import pytest
import scipy.sparse
from in_process import kmtest_here
from search_checks import assert_true_to_centers, blobs, interrupted_at

import kmtest
import kmtest.engines.brute
from kmtest.cli import progress
from kmtest.errors import InputError, KmtestWarning
from kmtest.runtime.interrupts import interrupts_held
from kmtest.search import state

POINTS = blobs(200)
pytestmark = pytest.mark.usefixtures("own_methods")


def run(function, points=POINTS, k=4, **given):
    kmtest.register_method("mine", function)
    return kmtest.cluster(points, k, "mine", **given)


def lloyd(points, start, weights, rng):
    while True:
        start[:] = naive.totals(points, start, weights).means
        yield start


@pytest.mark.parametrize("weights", [None, np.resize([1, 0, 2.5], 200)])
def test_its_stages_are_those_of_our_own_descent(weights):
    ours, theirs = (
        kmtest.cluster(POINTS, 4, "kmeans", weights=weights, max_stages=2),
        run(lloyd, weights=weights, max_stages=2),
    )
    assert [stage.distortion for stage in theirs.history] == pytest.approx([stage.distortion for stage in ours.history])
    assert (theirs.stop, theirs.reclassified, theirs.pairs) == ("stage_limit", ours.reclassified, None)
    assert_true_to_centers(theirs, POINTS, weights)


def test_its_last_word_is_the_result_and_its_seed_repeats():
    def worse(points, start, weights, rng):
        yield start
        return 100 + rng.random(start.shape)

    first, again, other = (run(worse, seed=seed) for seed in (1, 1, 2))
    assert first.centers.min() > 100 and (first.stages, first.stop) == (2, "finished")
    assert first.sse == again.sse != other.sse


def test_it_cannot_change_the_data():
    def vandal(points, start, weights, rng):
        assert not points.flags.writeable and not weights.flags.writeable
        for array in (points, weights):
            array.flags.writeable = True
            array[:] = 7
        return start

    points, weights = POINTS.copy(), np.full(200, 2.0)
    assert_true_to_centers(run(vandal, points, weights=weights), POINTS, np.full(200, 2.0))
    assert (points == POINTS).all() and (weights == 2).all()


def test_only_its_own_time_counts_but_a_limit_always_ends_it(monkeypatch):
    now, evaluate = [0.0], kmtest.engines.brute.Brute.evaluate

    def slow_scoring(*arguments):
        now[0] += 100
        return evaluate(*arguments)

    def ticking(points, start, weights, rng):
        for _ in count():
            now[0] += 1
            yield start

    monkeypatch.setattr(state, "clock", lambda: now[0])
    monkeypatch.setattr(kmtest.engines.brute.Brute, "evaluate", slow_scoring)
    found = run(ticking, engine="brute", time_limit=350, order="size")
    assert ([stage.seconds for stage in found.history], found.seconds, found.stop) == ([0, 1, 2, 3], 3, "time_limit")


def test_ctrl_c_acts_between_its_stages():
    kmtest.register_method("mine", lloyd)
    assert interrupted_at(2, POINTS, 4, "mine").stages == 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda *_: 1 / 0, r"failed: ZeroDivisionError: division by zero \(test_outside.py, line \d+\)"),
        (lambda *_: sys.exit(3), "failed: SystemExit: 3"),
        (lambda points: 0, "failed: TypeError"),
        (lambda *_: None, "gave None"),
        (lambda points, *_: points[:3], r"shape \(3, 2\), and not \(4, 2\)"),
        (lambda points, start, *_: (start, 0.0), "real numbers"),
        (lambda points, start, *_: iter([start, start * np.nan]), "stage 2: centers: row 1, column 1 .* is nan"),
        (lambda *_: iter([]), "without yielding"),
    ],
)
def test_a_failure_names_the_method(function, message):
    with pytest.raises(InputError, match=f"method mine.*{message}"):
        run(function)


@pytest.mark.parametrize(("name", "function"), [("best", len), ("auto", len), ("a b", len), ("", len), ("mine", 3)])
def test_what_cannot_be_registered(name, function):
    with pytest.raises(InputError):
        kmtest.register_method(name, function)


def test_other_kinds_of_points():
    seen = []

    def look(points, start, weights, rng):
        seen.append(points)
        return 2 * start

    incomplete = np.where(np.eye(200, 2), np.nan, POINTS)
    run(look, scipy.sparse.csr_array(POINTS))
    assert np.linalg.norm(run(look, metric="cosine").centers, axis=1) == pytest.approx(1)
    run(look, incomplete, missing="partial")
    kmtest.register_method("mine", look, takes_gaps=True)
    kmtest.cluster(incomplete, 4, "mine", missing="partial")
    assert scipy.sparse.issparse(seen[0]) and np.linalg.norm(seen[1], axis=1) == pytest.approx(1)
    assert [np.isnan(points).sum() for points in seen[2:]] == [0, 2]


PLUGIN = """
import kmtest, os
def first(points, start, weights, rng):
    print("think", end="", flush=True), os.system("echo ing")
    yield points[: len(start)]
kmtest.register_method("first", first)
"""


def test_a_plugin_on_the_real_command(tmp_path):
    (tmp_path / "my plug.py").write_text(PLUGIN)
    command = [
        sys.executable,
        "-m",
        "kmtest",
        "cluster",
        "-",
        "-k2",
        "--method",
        "first",
        "--plugin",
        "my plug.py",
        "--labels",
        "-",
    ]
    done = subprocess.run(command, input="0\n9\n1\n", capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "0\n1\n0\n", "thinking\n")


def test_a_plugin_in_a_script_and_its_mistakes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.py").write_text(PLUGIN)
    (tmp_path / "bad.py").write_text("import kmtest\nkmtest.register_method('best', len)")
    (tmp_path / "s.in").write_text("stats stage gen_data_pts run_kmeans first")
    assert "unknown" in kmtest_here("s.in").err
    assert "<stage: 1 curr:" in kmtest_here("--plugin p.py s.in").out
    (tmp_path / "copy.py").write_text(PLUGIN + "# edited")
    assert "copy.py replaces the method first" in kmtest_here("--plugin p.py --plugin copy.py s.in").err
    assert "also an input" in kmtest_here("--plugin p.py s.in -o p.py").err
    assert "cannot read the plug-in none.py" in kmtest_here("--plugin none.py s.in").err
    assert "another name for your method (bad.py, line 2)" in kmtest_here("--plugin bad.py s.in").err


@pytest.mark.parametrize("method", ["sklearn", "faiss"])
@pytest.mark.parametrize("weights", [None, np.resize([1, 9, 0.5], 200)])
def test_a_peer_honours_the_start_the_weights_and_the_limit(method, weights):
    given = {"init": POINTS[:5], "weights": weights, "max_stages": 2}
    found = kmtest.cluster(POINTS, 5, method, **given)
    np.testing.assert_allclose(found.centers, kmtest.cluster(POINTS, 5, "kmeans", **given).centers, atol=1e-5)
    assert found.stop == "stage_limit"
    assert_true_to_centers(found, POINTS, weights)


def test_bkmeans_honours_the_seed_and_says_what_it_ignores():
    first, again = (kmtest.cluster(POINTS, 9, "bkmeans", init=POINTS[:9]) for _ in range(2))
    assert first.sse == again.sse < kmtest.cluster(POINTS, 9, "kmeans", init=POINTS[:9]).sse
    with pytest.warns(KmtestWarning) as said:
        assert kmtest.cluster(POINTS[:4], 4, "bkmeans", weights=[1, 2, 3, 4], time_limit=9, max_stages=9).sse < 1e-20
    assert [any(word in str(each.message) for each in said) for word in ("weights", "time_limit", "stage limit")] == [
        True
    ] * 3


def test_a_peer_has_only_our_threads(monkeypatch):
    import faiss

    train, seen = faiss.Kmeans.train, []
    monkeypatch.setattr(faiss.Kmeans, "train", lambda *given: (seen.append(faiss.omp_get_max_threads()), train(*given)))
    for threads in (3, 1):
        kmtest.cluster(POINTS, 2, "faiss", threads=threads)
    assert seen[-2:] == [3, 1]


def test_sklearn_takes_sparse_points_with_wide_indices():
    matrix = scipy.sparse.csr_array(POINTS)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    assert kmtest.cluster(matrix, 4, "sklearn").sse == pytest.approx(kmtest.cluster(POINTS, 4, "kmeans").sse)


def test_faiss_far_from_the_origin():
    far, near = (kmtest.cluster(POINTS + offset, 4, "faiss", init=POINTS[:4] + offset) for offset in (1e9, 0))
    assert far.sse == pytest.approx(near.sse)


@pytest.mark.filterwarnings("error")
def test_bkmeans_says_nothing_of_a_stage_limit_that_is_none():
    script = "gen_data_pts kcenters 3 max_tot_stage 0 0 0 0 run_kmeans bkmeans"
    assert kmtest.run_script(script, strict=True)[0].stop == "converged"


@pytest.mark.parametrize(("stream", "shell"), [("stdout", ""), ("stderr", ""), ("stdout", "2>&-")])
def test_its_prints_do_not_fail_when_standard_error_has_closed(tmp_path, stream, shell, closed_pipe):
    (tmp_path / "p.py").write_text(f"import sys; print('loading', file=sys.{stream})\n{PLUGIN}")
    line = f'exec "$0" -m kmtest cluster - -k2 --method first --plugin p.py --labels - {shell}'
    command = ["sh", "-c", line, sys.executable]
    done = subprocess.run(command, input=b"0\n9\n1\n", stdout=subprocess.PIPE, stderr=closed_pipe, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, b"0\n1\n0\n")


def test_a_failure_in_a_range_names_its_k(tmp_path):
    kmtest.register_method("mine", lambda points, start, *_: start[:3])
    np.save(tmp_path / "p.npy", POINTS)
    with pytest.raises(InputError, match=r"^at k = 4: method mine"):
        kmtest.cluster_file(tmp_path / "p.npy", range(2, 6), method="mine")


@pytest.mark.parametrize(("stage_seconds", "is_said"), [(-9, True), (99, False)])
def test_a_terminal_is_told_why_ctrl_c_waits(stage_seconds, is_said, monkeypatch, capfd):
    monkeypatch.setattr(progress, "_SLOW_STAGE_SECONDS", stage_seconds)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.raises(KeyboardInterrupt), progress.terminal_progress(), interrupts_held():
        signal.raise_signal(signal.SIGINT)
    assert ("Ctrl-C again" in capfd.readouterr().err) == is_said
