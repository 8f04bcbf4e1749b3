"""`best` on large data of many dimensions. The oracle for a partition is to count it anew."""

import naive
import numpy as np
import pytest
from engine_checks import blobs, documents
from scipy.sparse import csr_array
from search_checks import assert_true_to_centers, interrupted_at

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.data.sparse_rows import to_sparse_rows
from kmtest.preparation.usable_rows import in_metric
from kmtest.search.methods.best import strategy_conditions
from kmtest.search.methods.best.vectors.dense_partition import DensePartition
from kmtest.search.methods.best.vectors.regrouping import regroup
from kmtest.search.methods.best.vectors.sparse_partition import SparsePartition

DENSE, TEXT = blobs(1500, 40, 12, 1.0), documents(1500, 200, 8)


@pytest.fixture
def small_data_too(monkeypatch):
    monkeypatch.setattr(strategy_conditions, "_LEAST_VECTOR_VALUES", 0)


def partition_of(storage, points, k, weights=None, metric="euclidean"):
    data = in_metric(DensePoints(points, weights), metric)[0]
    made = (
        DensePartition(data, k, 1)
        if storage == "dense"
        else SparsePartition(data, to_sparse_rows(data.stored, 1), k, 1)
    )
    made.start_at(data.take(np.arange(k)))
    return made


def cost_of(data, labels):
    centers = naive.means_of(data.array, labels, data.weights_at())
    if data.is_spherical:
        centers /= np.linalg.norm(centers, axis=1, keepdims=True).clip(1e-300)
    return data.weights_at() @ ((data.array - centers[labels]) ** 2).sum(axis=1)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("weights", [None, np.resize([1, 0, 2.5, 0.3], 90)])
def test_sweeps_keep_true_statistics_and_end_where_no_single_move_gains(storage, metric, weights):
    partition, costs = partition_of(storage, DENSE[:90], 5, weights, metric), [np.inf]
    data, labels = partition.data, partition.clusters.labels
    for _ in range(25):
        partition.prepare_sweeps(0.5)
        partition.sweep(np.ones(90, np.float32))
        assert partition.sse == pytest.approx(cost_of(data, labels), rel=1e-10) and partition.sse <= costs[-1]
        costs.append(partition.sse)
    means = partition.means()
    assert np.vstack([*partition.center_distances()]) == pytest.approx(naive.squared_distances(means, means), abs=1e-4)
    for i, j in np.ndindex(90, 5):
        assert cost_of(data, np.where(np.arange(90) == i, j, labels)) >= costs[-1] * (1 - 1e-9)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_regrouping_merges_the_halves_of_one_cluster_and_splits_a_pair(storage):
    truth = np.arange(120) % 4
    partition = partition_of(storage, 30 * np.eye(40)[truth] + np.random.default_rng(0).normal(size=(120, 40)), 4)
    partition.relabel(np.where(truth == 3, 2, np.where(np.arange(120) % 8 == 0, 3, truth)).astype(np.int32))
    assert len(regroup(partition, 1, np.random.default_rng(0))) == 1
    assert len(set(zip(truth, partition.clusters.labels))) == len(set(partition.clusters.labels)) == 4


@pytest.mark.usefixtures("small_data_too")
class TestSearch:
    @pytest.mark.parametrize("points", [DENSE, TEXT.toarray()], ids=["dense", "text"])
    def test_more_effort_gives_less_cost_and_all_beat_lloyds_algorithm(self, points):
        results = [kmtest.cluster(points, 60, effort=effort) for effort in (0.01, 1, 6)]
        for result in results:
            assert_true_to_centers(result, points)
            assert result.sizes.all() and result.history[-1].best == pytest.approx(result.distortion)
        assert results[0].sse > results[1].sse > results[2].sse
        assert results[1].sse < kmtest.cluster(points, 60, "kmeans").sse

    @pytest.mark.parametrize("effort", [0.1, 1])
    @pytest.mark.parametrize("skew", [0, 1, 2])
    def test_separate_clusters_are_all_found_however_unequal(self, skew, effort):
        random, shares = np.random.default_rng(0), 1 / np.arange(1, 101) ** skew
        truth = random.permutation(np.arange(100).repeat(3 + (3000 * shares / shares.sum()).astype(int)))
        points = random.normal(size=(100, 48))[truth] + 0.05 * random.normal(size=(len(truth), 48))
        labels = kmtest.cluster(points, 100, effort=effort).labels
        assert len(set(zip(truth, labels))) == len(set(labels)) == 100

    @pytest.mark.parametrize("metric", ["euclidean", "cosine"])
    @pytest.mark.parametrize("points", [DENSE, TEXT.toarray()], ids=["dense", "text"])
    def test_neither_storage_nor_engine_nor_threads_change_a_label(self, points, metric):
        points = points.astype(np.float32)
        cases = [(points, "auto", 1), (points.astype(float), "brute", 3), (csr_array(points), "auto", 2)]
        results = [kmtest.cluster(values, 30, engine=engine, threads=n, metric=metric) for values, engine, n in cases]
        assert len({(result.labels.tobytes(), result.stages) for result in results}) == 1

    @pytest.mark.parametrize("points", [DENSE, TEXT.toarray()], ids=["dense", "text"])
    def test_awkward_data(self, points):
        repeated = points[np.arange(1500) % 40]
        assert kmtest.cluster(repeated, 40).sse == 0 and kmtest.cluster(repeated, 40, effort=0.01).sizes.all()
        with pytest.warns(kmtest.KmtestWarning, match="only 5 distinct"):
            kmtest.cluster(points[np.arange(1500) % 5], 20)
        usual = kmtest.cluster(points, 20).sse
        for scale, weight in (1e-100, 1e-50), (1e60, 1e100):
            found = kmtest.cluster(points * scale, 20, weights=np.full(1500, weight))
            assert found.sse == pytest.approx(usual * scale**2 * weight, rel=0.02)
        weights = np.resize([1e-30, 0, 1, 1e30], 1500)
        assert_true_to_centers(kmtest.cluster(points, 20, weights=weights), points, weights)

    def test_limits_and_a_given_start(self):
        assert [kmtest.cluster(DENSE, 20, max_stages=most).stages for most in range(5)] == [0, 1, 2, 3, 4]
        assert kmtest.cluster(DENSE, 20, effort=1e6, time_limit=0.05).stop == "time_limit"
        start = kmtest.cluster(DENSE, 20, effort=4)
        assert kmtest.cluster(DENSE, 20, init=start.centers, effort=0.01).sse <= start.sse * (1 + 1e-6)

    @pytest.mark.parametrize("stage", [0, 3])
    def test_ctrl_c_gives_what_there_is(self, stage):
        result = interrupted_at(stage, DENSE, 20, "best")
        assert result.stop == "interrupted" and result.sse >= naive.sse(DENSE, result.centers) * (1 - 1e-9)


def test_the_route_goes_by_the_shape_and_threads_change_no_bit():
    points = blobs(33_000, 64, 30, 1.0).astype(np.float32)
    one, two = (kmtest.cluster(points, 600, effort=0.4, threads=threads) for threads in (1, 2))
    assert one.centers.tobytes() == two.centers.tobytes() and one.history[1].move == "points"
    assert kmtest.cluster(points[:2000], 5, max_stages=1).history[1].move == "lloyd"


@pytest.mark.usefixtures("small_data_too")
def test_the_least_effort_regroups_only_where_clusters_hold_several_groups():
    moves = [
        [stage.move for stage in kmtest.cluster(blobs(2000, 40, 50, s), 50, effort=0.01).history] for s in (0.02, 1)
    ]
    assert ["clusters" in each for each in moves] == [True, False]
