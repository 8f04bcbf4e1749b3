"""kmtest in place of scikit-learn."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn import cluster, datasets
from threadpoolctl import threadpool_limits

import kmtest
from kmtest.runtime import threads
from kmtest.search.numbering import cheapest_match

IRIS = datasets.load_iris().data


def test_scikit_learns_own_tests(tmp_path):
    """Not in a fork, where OpenMP would wait for ever for the threads that it has left behind."""
    line = [sys.executable, "-m", "pytest", "-q", "--tb=no", "-p", "in_sklearns_place", "--assert=plain"]
    line += ["-pno:cacheprovider", "-pno:unraisableexception", "--pyargs", "sklearn.cluster.tests.test_k_means"]
    paths = [str(Path(__file__).parent), str(Path(kmtest.__file__).parents[1]), os.environ["PYTHONPATH"]]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    said = subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=300).stdout
    passed, failed = (
        sum(map(int, re.findall(rf"(\d+) {word}", said.splitlines()[-1]))) for word in ("passed", "failed")
    )
    assert passed > 200 and passed >= 9 * failed, said


@pytest.mark.parametrize(
    ("values", "start", "limits"),
    [(range(100), [0, 1, 2], {"max_iter": 1}), ([0, 1, 10, 11], [0, 1], {}), ([0, 1, 3, 7, 20], [1, 99, 5.5], {})],
)
def test_given_centers_make_it_scikit_learns_descent(values, start, limits):
    X, start = (np.array(each, float)[:, None] for each in (values, start))
    ours, theirs = (each.k_means(X, len(start), init=start, return_n_iter=True, **limits) for each in (kmtest, cluster))
    assert all(np.allclose(a, b) for a, b in zip(ours, theirs, strict=True))


def test_kmeans_plusplus_gives_rows_even_with_few_distinct_ones():
    X = IRIS[np.arange(30) % 3]
    centers, rows = kmtest.kmeans_plusplus(X, 5, random_state=0, n_local_trials=1, sample_weight=np.arange(30) > 8)
    assert np.array_equal(centers, X[rows]) and len(set(rows % 3)) == 3 and rows.min() > 8


@pytest.mark.parametrize("seed", range(20))
def test_the_cheapest_match(seed):
    random = np.random.default_rng(seed)
    costs = random.integers([4, 1000][seed % 2], size=(seed + 1, seed + 1)) * 0.1
    found = cheapest_match(costs)
    assert sorted(found) == list(range(seed + 1))
    assert costs[range(seed + 1), found].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum())


def test_best_numbers_its_result_by_the_start_centers():
    X, y = datasets.load_digits(return_X_y=True)
    result = kmtest.cluster(X, 10, init=[X[y == j].mean(axis=0) for j in range(10)])
    assert (result.labels == y).mean() > 0.75 and np.array_equal(result.predict(X), result.labels)


def test_orders():
    by_size, by_center = (kmtest.KMeans(6, random_state=0, order=order).fit(IRIS) for order in ("size", "center"))
    assert (np.diff(np.bincount(by_size.labels_)) <= 0).all()
    assert by_center.cluster_centers_.tolist() == sorted(by_size.cluster_centers_.tolist())
    assert np.array_equal(by_center.predict(IRIS), by_center.labels_)


def test_limits_on_threads_hold(monkeypatch):
    monkeypatch.setattr(threads, "_usable_cpus", lambda: 64)
    with threadpool_limits(5):
        assert threads.available_threads() == 5
        for name, text, count in (
            ("OMP_NUM_THREADS", "x", 5),
            ("OMP_NUM_THREADS", "3,2", 3),
            ("NUMBA_NUM_THREADS", "1", 1),
        ):
            monkeypatch.setenv(name, text)
            assert threads.available_threads() == count


@pytest.mark.parametrize("method", ["lloyd", "swap", "hybrid", "best"])
def test_no_other_numbering_lies_nearer_to_the_start(method):
    start = IRIS[::19]
    gaps = ((start[:, None] - kmtest.cluster(IRIS, 8, method, init=start, max_stages=60).centers) ** 2).sum(axis=2)
    assert gaps.trace() == pytest.approx(gaps[linear_sum_assignment(gaps)].sum())


def test_weights_of_one_are_no_weights():
    plain, weighted = (kmtest.cluster(IRIS, 9, "kmeans", weights=weights) for weights in (None, [1] * 150))
    assert np.array_equal(plain.labels, weighted.labels)


@pytest.mark.parametrize("weights", [None, [1]])
def test_an_array_without_axes_is_refused(weights):
    with pytest.raises(kmtest.InputError, match="at least one row"):
        kmtest.cluster(np.array(5.0), 1, weights=weights)


def test_many_clusters_are_matched_to_their_start_without_a_table(monkeypatch):
    points = np.random.default_rng(0).random((3000, 2))
    with_table = kmtest.cluster(points, 300, init=points[:300], effort=0.01).centers
    monkeypatch.setattr("kmtest.search.numbering._MOST_TABLE_CELLS", 0)
    assert kmtest.cluster(points, 300, init=points[:300], effort=0.01).centers.tolist() == with_table.tolist()
    points = np.random.default_rng(0).random((70_000, 2))
    assert (kmtest.cluster(points, 60_000, init=points[:60_000], max_stages=0).centers == points[:60_000]).all()
