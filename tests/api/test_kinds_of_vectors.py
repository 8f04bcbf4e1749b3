"""float32, sparse matrices and metric cosine, through each face: Python, the estimators, files, models and scripts."""

import gzip
import json
import tracemalloc
from itertools import product

import naive
import numpy as np
import pytest
from engine_checks import blobs, documents
from in_process import kmtest_here
from scipy import io, sparse

import kmtest
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS

TEXT = documents(300, 120, whole=True)
RAYS = blobs(120, 5, 4, 0.1) * np.random.default_rng(0).lognormal(0, 3, (120, 1))
RAYS[7] = 0
FOR_SPARSE = ["lloyd", "swap", "hybrid", "EZ-hybrid", "kmeans", "mini-batch", "best"]
HUGE = documents(4000, 300_000)  # 10 GB if it were dense


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:method bkmeans cannot be stopped")
def test_float32_gives_what_the_same_values_do_as_float64(method):
    points = blobs(80, 30, 5, 0.5).astype(np.float32)
    one, other = (kmtest.cluster(values, 4, method, max_stages=9) for values in (points, points.astype(float)))
    assert (one.centers.tobytes(), one.sse) == (other.centers.tobytes(), other.sse)


@pytest.mark.parametrize(("method", "metric"), [*product(["kmeans", "mini-batch", "best"], ["euclidean", "cosine"])])
def test_a_float32_memory_map_is_never_widened_whole(method, metric, tmp_path, monkeypatch):
    np.save(path := tmp_path / "a.npy", blobs(33_000, 64, 9, 0.3).astype(np.float32))
    array = kmtest.data.dense.DensePoints.array.func
    monkeypatch.setattr(
        kmtest.data.dense.DensePoints.array, "func", lambda data: array(data) if data.n < 9999 else 1 / 0
    )
    mapped = kmtest.cluster(np.load(path, mmap_mode="r"), 40, method, max_stages=2, metric=metric)
    line = f"cluster {path} -k 40 --method {method} --max-stages 2 --metric {metric} --json"
    assert kmtest_here(line).records[0]["sse"] == mapped.sse
    assert np.array_equal(mapped.predict(np.load(path, mmap_mode="r")), mapped.labels)


@pytest.mark.parametrize("method", FOR_SPARSE)
def test_sparse_points_get_the_labels_of_their_dense_twin(method):
    for init, metric, weights in product(
        ("sample", "kmeans++", "box"), ("euclidean", "cosine"), (None, np.arange(300) % 3)
    ):
        options = {"init": init, "metric": metric, "weights": weights, "max_stages": 9, "empty_clusters": "relocate"}
        found, twin = (kmtest.cluster(points, 7, method, effort=0.1, **options) for points in (TEXT, TEXT.toarray()))
        assert found.engine == "sparse" and np.array_equal(found.labels, twin.labels), (init, metric)
        assert found.sse == pytest.approx(twin.sse, rel=1e-12)


@pytest.mark.parametrize(("n", "whole"), [(3000, True), (17_000, False)])
def test_kmeans_plus_plus_picks_the_twins_centers(n, whole):
    matrix = documents(n, 100, whole=whole) * (1 + 20 * (np.arange(n) % 50 == 0))[:, None]
    found, twin = (kmtest.cluster(points, 60, "kmeans", max_stages=0) for points in (matrix, matrix.toarray()))
    assert np.array_equal(found.centers, twin.centers)


@pytest.mark.parametrize("form", ["csr_matrix", "csc_array", "coo_matrix", "lil_array", "dok_matrix", "bsr_array"])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_every_sparse_form(form, dtype):
    matrix = getattr(sparse, form)(TEXT.astype(dtype))
    assert np.array_equal(
        kmtest.cluster(matrix, 5, "kmeans").labels, kmtest.cluster(matrix.toarray(), 5, "kmeans").labels
    )


def test_unsorted_and_repeated_entries_are_summed_and_the_matrix_is_left_alone():
    matrix = sparse.csr_array(([1.0, 2, 3, 0, 5], [2, 0, 2, 1, 1], [0, 3, 4, 5]), (3, 3))
    assert kmtest.cluster(matrix, 3, init=matrix, max_stages=0).centers.tolist() == [[2, 0, 4], [0, 0, 0], [0, 5, 0]]
    assert matrix.indices.tolist() == [2, 0, 2, 1, 1]


def test_a_wide_matrix_is_never_made_dense():
    kmtest.cluster(HUGE[:50], 3)
    tracemalloc.start()
    try:
        for estimator in (
            kmtest.KMeans(3),
            kmtest.KMeans(3, "kmeans", metric="cosine"),
            kmtest.MiniBatchKMeans(3, max_iter=2),
        ):
            assert np.array_equal(estimator.fit(HUGE).predict(HUGE), estimator.labels_)
            assert estimator.transform(HUGE).shape == (4000, 3)
        assert tracemalloc.get_traced_memory()[1] < 0.05 * 8 * np.prod(HUGE.shape)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        *(
            (TEXT, {"method": name}, "needs dense points; .* kmeans")
            for name in METHODS
            if name not in (*FOR_SPARSE, "sklearn")
        ),
        *((TEXT, {"init": name}, r"needs dense points; .* kmeans\+\+") for name in list(SEEDINGS)[4:]),
        (TEXT, {"engine": "elkan"}, "choose engine sparse"),
        (TEXT, {"engine": "dask"}, "choose engine sparse"),
        (TEXT * 1j, {}, "real numbers"),
        (sparse.csr_array([[0, 1], [np.inf, 0]]), {}, "row 2, column 1 .* inf"),
        (sparse.csr_array([[0, 1], [np.nan, 0]]), {"missing": "partial"}, "row 2 .* drop"),
        (sparse.csr_array(([1.0, 1], [0, 9], [0, 1, 2]), (2, 2)), {}, "damaged"),
        (sparse.csr_array((9, 2**31 - 1)), {}, r"needs about [\d,.]+ GB"),
        (RAYS, {"metric": "cosine", "method": "global"}, "for cosine, choose method .*kmeans"),
        (RAYS, {"metric": "cosine", "init": RAYS[6:8]}, "start center 2 is 0"),
        (RAYS[6:8], {"metric": "cosine"}, "n = 1 points that are not 0"),
        (np.zeros((3, 2)), {"metric": "cosine"}, "every row is 0"),
        ([[1, np.nan], [1, 2], [2, 1]], {"metric": "cosine", "missing": "partial"}, "`missing` drop"),
    ],
)
def test_refusals(points, options, message):
    with pytest.raises(kmtest.InputError, match=message):
        kmtest.cluster(points, 2, **options)


@pytest.mark.parametrize("method", FOR_SPARSE)
def test_cosine_is_true_to_its_centers(method):
    result, rows = kmtest.cluster(RAYS, 4, method, metric="cosine", max_stages=30), unit(np.delete(RAYS, 7, 0))
    assert result.labels[7] == -1 and result.sizes.sum() == 119
    assert np.linalg.norm(result.centers, axis=1) == pytest.approx(1, abs=1e-13)
    assert np.array_equal(np.delete(result.labels, 7), naive.nearest(rows, result.centers))
    assert result.sse == pytest.approx(naive.sse(rows, result.centers))


def test_a_cosine_descent_is_spherical_k_means_at_any_length():
    rows, centers = unit(RAYS[8:]), unit(RAYS[8:12])
    for _ in range(50):
        centers = unit(np.eye(4)[(rows @ centers.T).argmax(axis=1)].T @ rows)
    for scale in 1, 1e-300, 1e140:
        found = kmtest.cluster(RAYS[8:] * scale, 4, "kmeans", init=RAYS[8:12], metric="cosine")
        assert found.centers == pytest.approx(centers)
    cancelling = kmtest.cluster([[1, 0], [-1, 0]], 1, metric="cosine")
    assert (np.linalg.norm(cancelling.centers), cancelling.sse) == (1, 4)


@pytest.mark.parametrize("estimator", [kmtest.KMeans, kmtest.MiniBatchKMeans])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_cosine_in_the_estimators(estimator, form):
    fitted = estimator(4, metric="cosine", random_state=0).fit(form(RAYS))
    assert np.array_equal(fitted.predict(form(3 * RAYS)), fitted.labels_) and fitted.labels_[7] == -1
    assert fitted.score(form(RAYS)) == pytest.approx(-fitted.inertia_)
    distances = fitted.transform(form(RAYS))
    assert np.isnan(distances[7]).all() and np.nansum(distances.min(axis=1) ** 2) == pytest.approx(fitted.inertia_)
    assert np.linalg.norm(fitted.cluster_centers_, axis=1) == pytest.approx(1)


def test_the_estimator_still_takes_a_sparse_matrix_for_what_needs_a_dense_one():
    found, twin = (kmtest.KMeans(3, "lazy", random_state=0).fit(X).labels_ for X in (TEXT, TEXT.toarray()))
    assert np.array_equal(found, twin)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sparse.save_npz("a.npz", TEXT)
    io.mmwrite("a.mtx", TEXT)
    return tmp_path


def test_sparse_files_by_content_from_clustering_to_prediction(here):
    sparse.save_npz("b.npz", sparse.coo_matrix(TEXT.astype("i2")), compressed=False)
    (here / "b.dat").write_bytes(gzip.compress((here / "a.mtx").read_bytes().replace(b"\n", b"\r\n").rstrip()))
    io.mmwrite("full.mtx", TEXT.toarray())
    np.savez("full.npz", TEXT.toarray())
    expected = kmtest.cluster(TEXT, 5, metric="cosine", effort=0.05).labels
    for name in "a.npz", "b.npz", "a.mtx", "b.dat", "full.mtx", "full.npz":
        clustered = kmtest_here(f"cluster {name} -k 5 --metric cosine --effort 0.05 --labels l.txt --model m.json")
        assert clustered.status == 0
        assert kmtest_here(f"predict m.json {name} --labels p.txt").status == 0
        assert np.loadtxt("l.txt").tolist() == np.loadtxt("p.txt").tolist() == expected.tolist(), name
    assert json.loads((here / "m.json").read_text())["metric"] == "cosine"
    assert np.array_equal(kmtest.load_model("m.json").predict(np.vstack([TEXT.toarray(), [0] * 120])), [*expected, -1])
    assert kmtest.load_model("m.json").predict(sparse.csr_array((2, 120))).tolist() == [-1, -1]
    assert (kmtest.read_points("a.mtx", limit=9) != TEXT[:9]).nnz == 0
    found, twin = (
        kmtest_here(f"cluster {name} -k 2..4 --effort 0.05 --json").records for name in ("a.npz", "full.npz")
    )
    assert [each["silhouette"] for each in found] == pytest.approx([each["silhouette"] for each in twin])


MARKET = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (MARKET + b"2 2 2\n1 1 1\n3 1 1\n", "", "Line 4"),
        (MARKET + b"2 2 3\n1 1 1\n", "", "damaged"),
        (MARKET + b"2 2 99999999999\n1 1 1\n", "", "cut short"),
        (MARKET + b"2 2 2\n1 1 1\n2 2 2\0\0", "", "line 4 is not an entry"),
        (MARKET + b"% a remark\n2 2 2\n1 1 1,5\n2 2 2", "", "line 4 is not an entry of this matrix: '1 1 1,5'"),
        (MARKET + b"2 2 2\n1 1 1.0D+02\n2 2 2", "", "line 3 is not an entry"),
        (MARKET, "", "rows and columns"),
        (lambda whole: whole[:200], "", "damaged"),
        (lambda whole: whole, "--standardize", "would fill"),
        (lambda whole: whole, "--table t.csv", "--labels"),
        (lambda whole: whole, "--columns 1", "for tables"),
    ],
)
def test_bad_sparse_files_and_flags(here, content, flags, message):
    (here / "bad").write_bytes(content((here / "a.npz").read_bytes()) if callable(content) else content)
    ran = kmtest_here(f"cluster bad -k 2 {flags}")
    assert ran.status and message in ran.err


def test_cosine_on_a_table_with_a_row_of_zeros(here):
    np.savetxt("a.csv", RAYS, delimiter=",", header="a,b,c,d,e", comments="")
    ran = kmtest_here("cluster a.csv -k 3..4 --metric cosine --table t.csv --report r.html")
    assert ran.status == 0 and "1 row is all 0" in ran.err and "at length 1" in ran.out
    labels = np.genfromtxt("t.csv", delimiter=",", skip_header=1, filling_values=-1)[:, 5]
    assert labels.tolist() == kmtest.cluster(RAYS, 4, metric="cosine").labels.tolist()


def test_a_script_on_a_sparse_file(here):
    sparse.save_npz("z.npz", matrix := sparse.vstack([sparse.csr_array((1, 120)), TEXT]))
    script = (
        "read_data_pts z.npz metric cosine kcenters 4 seed 1 validate yes run_kmeans kmeans write_assignments l.txt "
    )
    (here / "s.in").write_text(script + "sample_centers get_distortion write_assignments s.txt")
    assert kmtest_here("s.in").status == 0
    assert np.loadtxt("l.txt").tolist() == kmtest.cluster(matrix, 4, "kmeans", metric="cosine").labels.tolist()
    assert np.loadtxt("s.txt")[:2].clip(max=0).tolist() == [-1, 0]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("%%matrixmarket matrix coordinate integer general\n2 2 2\n1 1 0.75\n\n2 1 -3\n", [[0.75, 0], [-3, 0]]),
        ("\ufeff%%MatrixMarket matrix coordinate pattern symmetric\n%\n\n2 2 1\n  2\t1 ", [[0, 1], [1, 0]]),
    ],
)
def test_matrix_market_as_it_is_written(here, text, rows):
    (here / "m").write_text(text, encoding="utf-8")
    assert kmtest.read_points("m").toarray().tolist() == rows


def test_falling_index_pointers_are_refused():
    matrix = sparse.csr_array((9, 9))
    matrix.indptr[5] = 10**6
    with pytest.raises(kmtest.InputError, match="damaged"):
        kmtest.cluster(matrix, 2)


def test_a_new_metric_measures_the_last_centers_anew(here):
    (here / "s.in").write_text(
        "stats summary read_data_pts a.npz run_kmeans kmeans write_centers c.npy metric cosine get_distortion"
    )
    shown = kmtest_here("s.in").out.split("total_distort")[-1].split()[1]
    assert float(shown) == pytest.approx(naive.sse(unit(TEXT.toarray()), unit(np.load("c.npy"))), rel=1e-3)


def test_a_stream_goes_on_after_a_batch_of_zeros():
    learner = kmtest.MiniBatchKMeans(3, metric="cosine").partial_fit(TEXT)
    assert learner.partial_fit(sparse.csr_array((2, 120))).labels_.tolist() == [-1, -1]
