"""Numbers at the ends of what float64 holds, and other input that was once misread in silence."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from in_process import kmtest_here

import kmtest
from kmtest.engines import ENGINES
from kmtest.errors import InputError, KmtestWarning
from kmtest.search.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error")
ROWS = np.array([[0, 0], [1, 0], [10, 0], [11, 0.0]])
SCALES = [(1e-310, 1), (5e-324, 1), (1e150, 1), (1e-310, 1e148), (1e150, 1e-140), (1e-80, 1e-100)]


def assert_halves(centers, scale=1):
    np.testing.assert_allclose(np.sort(centers[:, 0]), [0.5 * scale, 10.5 * scale], rtol=1e-12)


@pytest.mark.parametrize(("weight", "scale"), SCALES)
def test_only_the_ratios_of_weights_count(weight, scale):
    chosen = [{"method": name} for name in METHODS if name not in ("swap", "mini-batch") and not METHODS[name].needs]
    chosen += [{"method": "kmeans", "engine": name} for name in ENGINES if name != "dask"]
    for given in chosen:
        found = kmtest.cluster(ROWS * scale, 2, weights=[weight] * 4, max_stages=30, init=ROWS[::3] * scale, **given)
        assert found.distortion == pytest.approx(0.25 * scale**2, rel=1e-12, abs=0), given
        assert found.sse == pytest.approx(scale**2 * weight, rel=1e-12, abs=1e-323) == found.costs.sum()
        assert_halves(found.centers, scale)


def test_tiny_weights_on_other_kinds_of_points_and_in_the_estimators():
    weights, incomplete = [1e-310] * 4, np.where([[0, 1]] + [[0, 0]] * 3, np.nan, ROWS)
    assert_halves(kmtest.cluster(scipy.sparse.csr_array(ROWS), 2, weights=weights).centers)
    assert_halves(kmtest.cluster(incomplete, 2, weights=weights, missing="partial").centers)
    for fit in (kmtest.KMeans(2).fit, kmtest.MiniBatchKMeans(2).fit, kmtest.MiniBatchKMeans(2).partial_fit):
        fit.__self__.set_params(random_state=0)
        assert_halves((fitted := fit(ROWS, sample_weight=weights)).cluster_centers_)
        assert fitted.inertia_ == pytest.approx(1e-310, rel=1e-9, abs=0)
    assert np.ptp(kmtest.kmeans_plusplus(ROWS, 2, sample_weight=weights, random_state=0)[0][:, 0]) >= 9


def test_a_cluster_of_tiny_weights_beside_one_of_ordinary_ones():
    found = kmtest.cluster(ROWS, 2, "kmeans", init=ROWS[::3], weights=[1, 1, 1e-320, 3e-320])
    assert found.centers[:, 0].tolist() == [0.5, 10.75] and found.sse == 0.5


@pytest.mark.parametrize("other_column", [0, 1])
def test_points_whose_squared_distances_all_underflow_are_refused(other_column):
    with pytest.raises(InputError, match=r"differ by at most 1\.1e-199, .* underflow; scale the data up"):
        kmtest.cluster(ROWS * 1e-200 + [0, other_column], 2)


def test_tiny_points_that_can_be_clustered(tmp_path):
    assert kmtest.cluster(np.full(3, 1e-200), 1).centers.tolist() == [[1e-200]]
    np.save(tmp_path / "tiny.npy", ROWS * 1e-200)
    labels = kmtest_here("cluster -k 2 --standardize --order center --labels -", tmp_path / "tiny.npy").out
    assert labels.split() == list("0011")
    with pytest.warns(KmtestWarning, match="underflow"):
        kmtest.cluster([0, 1e-200, 5], 2)


TIMES = 1_700_000_000_000_000_000 + np.array([0, 100, 1000, 1100])


@pytest.mark.parametrize("form", [np.array, list, lambda times: pd.DataFrame({"t": times, "x": 0.5})])
def test_integers_that_float64_rounds_are_a_warning(form):
    with pytest.warns(KmtestWarning, match="float64 cannot hold .* steps of 256"):
        kmtest.cluster(form(TIMES), 2)
    assert kmtest.cluster(form(TIMES - TIMES[0]), 2).sse == 10000
    assert kmtest.cluster(form(np.array([0, 1, 10, 11]) << 58), 2).sse == 2.0**116


def test_such_integers_in_files_and_estimators(tmp_path):
    (tmp_path / "t.csv").write_text("time\n" + "\n".join(map(str, TIMES)))
    np.save(tmp_path / "t.npy", TIMES)
    for name in ("t.csv", "t.npy"):
        assert "warning" in (said := kmtest_here("cluster -k 2", tmp_path / name).err) and "float64 cannot" in said
    with pytest.warns(KmtestWarning, match="float64 cannot hold"):
        kmtest.KMeans(2).fit(TIMES[:, None])


def test_the_estimator_sees_masks_and_pandas_na_as_gaps():
    masked = np.ma.masked_equal([[0, 0], [1, -9999], [10, 0], [11, 0]], -9999)
    for X in (masked, pd.DataFrame({"a": ROWS[:, 0], "b": [0, pd.NA, 0, 0]})):
        with pytest.raises(InputError, match="row 2, column 2"):
            kmtest.KMeans(2).fit(X)
        centers = kmtest.KMeans(2, missing="partial", order="center").fit(X).cluster_centers_
        assert centers.tolist() == [[0.5, 0], [10.5, 0]]


def test_start_centers_are_matched_by_name():
    frame = pd.DataFrame(ROWS, columns=["x", "y"])
    start = frame.iloc[[3, 0]][["y", "x"]]
    assert kmtest.cluster(frame, 2, "kmeans", init=start, max_stages=0).centers.tolist() == [[11, 0], [0, 0]]
    assert kmtest.KMeans(2, init=start, max_iter=1).fit(frame).cluster_centers_[:, 0].tolist() == [10.5, 0.5]
    with pytest.warns(KmtestWarning, match="columns y, z are taken, in this order, for x, y"):
        kmtest.cluster(frame, 2, init=start.rename(columns={"x": "z"}))


@pytest.mark.parametrize("far", [3, 1])
def test_the_silhouette_sees_a_cluster_that_its_sample_misses(tmp_path, far):
    from sklearn.metrics import silhouette_score

    normals = np.random.default_rng(0).normal(size=20_000 + far)
    points = normals + np.repeat([0, 10, 5000], [10_000, 10_000, far])
    np.save(tmp_path / "x.npy", points)
    two, three, _ = kmtest_here("cluster -k 2..4 --json", tmp_path / "x.npy").records
    assert two["silhouette"] == pytest.approx(0.9988, abs=2e-4) and two["suggested"]
    some = points[:20_000:10, None]
    assert three["silhouette"] == pytest.approx(silhouette_score(some, some[:, 0] > 5), abs=0.01)


def test_rows_are_labelled_in_pieces_as_they_are_whole(monkeypatch):
    points = np.random.default_rng(0).normal(size=(1000, 3)).astype(np.float32)
    points[100:300] = np.nan
    fitted = kmtest.KMeans(4, missing="partial", random_state=0).fit(points)
    distances = fitted.transform(points)
    monkeypatch.setattr("kmtest.data.row_pieces._MOST_PIECE_ROWS", 70)
    assert np.array_equal(fitted.predict(points), fitted.labels_)
    assert np.array_equal(fitted.transform(points), distances, equal_nan=True)


def test_a_dictionary_of_keys_is_a_sparse_matrix_too():
    assert kmtest.KMeans(2).fit(scipy.sparse.dok_matrix(ROWS.astype(int))).inertia_ == 1
