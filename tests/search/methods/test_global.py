from itertools import pairwise

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from search_checks import blobs, heard, problems, run

from kmtest.data.dense import DensePoints
from kmtest.search.events import Listener
from kmtest.search.methods import fast_global, global_kmeans
from kmtest.search.seeding.buckets import bucket_means

both_methods = pytest.mark.parametrize("method", ["global", "fast-global"])


def assert_naive_steps(result, points, weights=None, candidates=None):
    """Each k follows from the last as the paper says, by any of the candidates that tie."""
    weights = np.ones(len(points)) if weights is None else weights
    candidates = points[weights > 0] if candidates is None else candidates
    results = [*result.smaller, result]
    assert [each.k for each in results] == list(range(1, result.k + 1))
    assert results[0].centers[0] == pytest.approx(naive.exact_mean(points, weights))
    for last, grown in pairwise(results):
        tried = candidates
        if result.method == "fast-global":
            own = naive.squared_distances(points, last.centers).min(axis=1)
            gains = weights @ np.maximum(own[:, None] - naive.squared_distances(points, candidates), 0)
            tried = candidates[gains >= gains.max() * (1 - 1e-12)]
        descents = [naive.lloyd(points, [*last.centers, candidate], weights) for candidate in tried]
        if result.method == "global":
            assert grown.sse == pytest.approx(min(descent.sse for descent in descents))
        assert not last.sse or any(np.allclose(grown.centers, descent.centers) for descent in descents)


@both_methods
@settings(derandomize=True, deadline=None, max_examples=25)
@given(problems(most_points=14))
def test_equals_the_naive_version(method, problem):
    points, weights, start = problem
    result = run(points, min(len(start), 5), method, weights)
    assert_naive_steps(result, points, weights)
    assert (result.stages, result.stop) == (result.k - 1, "converged")


def test_pruning_loses_no_candidate(monkeypatch):
    monkeypatch.setattr(fast_global, "_FIRST_BATCH", 1)
    points, weights = blobs(500), np.random.default_rng(1).integers(0, 4, 500) * 1.0
    result = run(points, 20, "fast-global", weights)
    assert_naive_steps(result, points, weights)
    assert result.pairs < 19 * np.count_nonzero(weights) ** 2


@both_methods
def test_bucket_means_as_candidates(method):
    points = blobs(120)
    result = run(points, 4, method, global_buckets=7)
    assert_naive_steps(result, points, candidates=bucket_means(DensePoints(points), 7))


@both_methods
def test_too_few_buckets_leave_no_center_idle(method):
    assert run(blobs(60), 6, method, global_buckets=1).sizes.all()


@pytest.mark.parametrize(("name", "value"), [("_LARGEST_PASS", 0), ("_MOST_MOVES", 3)])
def test_the_kernel_and_the_engine_descend_alike(name, value, monkeypatch):
    points = blobs(90, 3)
    in_kernel = run(points, 10, "global")
    monkeypatch.setattr(global_kmeans, name, value)
    on_engine = run(points, 10, "global")
    assert [each.sse for each in on_engine.smaller] == pytest.approx([each.sse for each in in_kernel.smaller])


def test_proven_optima_of_iris():
    result = run(pytest.importorskip("sklearn.datasets").load_iris().data, 6, "global")
    found = [f"{each.sse:#.6g}" for each in [*result.smaller[1:], result]]
    assert found == ["152.348", "78.8514", "57.2285", "46.4462", "39.0400"]


@both_methods
def test_seeds_and_start_centers_are_ignored(method):
    points = blobs(60)
    assert (run(points, 4, method, seed=5).centers == run(points, 4, method, init=points[:4]).centers).all()


@both_methods
def test_listeners_hear_of_progress_and_of_each_k(method):
    listener, shares, reached = Listener(), [], []
    listener.progressed, listener.reached = shares.append, reached.append
    heard(blobs(200), 5, method, listener)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1
    assert [(each.k, each.stages, each.sizes.sum()) for each in reached] == [(k, k - 1, 200) for k in range(1, 5)]
