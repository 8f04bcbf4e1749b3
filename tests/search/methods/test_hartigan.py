import naive
import numpy as np
import pytest
from hypothesis import given, settings
from search_checks import blobs, problems, run


def cost(points, weights, labels):
    return weights @ ((points - naive.means_of(points, labels, weights)[labels]) ** 2).sum(axis=1)


def costs_of_moves(points, weights, labels, i, k):
    return [cost(points, weights, np.where(np.arange(len(points)) == i, j, labels)) for j in range(k)]


@pytest.mark.parametrize("weights", [np.ones(40), np.resize([1, 0, 2.5, 0.5], 40)])
@pytest.mark.parametrize("k", [3, 11])
def test_every_pass_is_the_oracles(weights, k):
    points = blobs(40)
    found, labels = run(points, k, "hartigan", weights, init=points[:k]), naive.nearest(points, points[:k])
    for stage in found.history[1:]:
        moved = 0
        for i in np.flatnonzero(weights):
            if min(costs := costs_of_moves(points, weights, labels, i, k)) < costs[labels[i]] * (1 - 1e-12):
                labels[i], moved = np.argmin(costs), moved + 1
        assert (stage.distortion * weights.sum(), stage.reclassified) == (
            pytest.approx(cost(points, weights, labels)),
            moved,
        )
    assert moved == 0 and found.stages > 1 and found.stop == "converged"


@settings(deadline=None, derandomize=True, database=None, max_examples=40)
@given(problems(most_points=14))
def test_no_single_move_helps_at_the_end(problem):
    points, weights, start = problem
    found, weights = (
        run(points, len(start), "hartigan", weights, init=start),
        np.ones(len(points)) if weights is None else weights,
    )
    for i in np.flatnonzero(weights):
        assert min(costs_of_moves(points, weights, found.labels, i, found.k)) >= found.sse * (1 - 1e-9) - 1e-20


def test_it_goes_on_where_lloyd_stops():
    points, start = np.array([[0.0], [4], [7]]), [[2], [7]]
    assert [run(points, 2, method, init=start).sse for method in ("kmeans", "hartigan")] == [8, 4.5]


def test_settled_clusters_are_not_measured():
    pairs = [stage.pairs for stage in run(blobs(3000), 64, "hartigan").history[1:]]
    assert pairs[0] > 0.95 * 3000 * 64 and pairs[-1] < pairs[0] / 2


def test_equal_centers_free_one_of_them():
    assert run(np.array([[5.0], [2], [1], [6], [2], [2]]), 4, "hartigan", init=[[1], [0], [1], [2]]).sse == 0
