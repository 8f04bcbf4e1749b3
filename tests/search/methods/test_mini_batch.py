import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search_checks import blobs

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.preparation.usable_rows import usable_points
from kmtest.search.methods.mini_batch import RunningMeans


def point_by_point(centers, counts, batch, weights):
    """The paper's algorithm, with a count for each cell."""
    for row, weight, j in zip(batch, weights, naive.nearest(batch, centers)):
        for axis in np.flatnonzero(~np.isnan(row)) if weight else ():
            counts[j, axis] += weight
            centers[j, axis] += (row[axis] - centers[j, axis]) * weight / counts[j, axis]


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 999), st.integers(1, 9), st.booleans(), st.booleans())
def test_a_batch_moves_the_centers_as_the_paper_does(seed, k, has_missing, is_weighted):
    random = np.random.default_rng(seed)
    centers, counts = random.normal(size=(k, 3)), np.zeros((k, 3))
    means = RunningMeans(centers)
    for _ in range(4):
        batch, weights = random.normal(size=(20, 3)), np.resize([1, 0, 2.5] if is_weighted else [1], 20)
        batch[1:, 1:][random.random((19, 2)) < 0.4 * has_missing] = np.nan
        means.learn(usable_points(batch, weights, "partial")[0], 1)
        point_by_point(centers, counts, batch, weights)
        assert means.centers == pytest.approx(centers, abs=1e-12)


def test_points_are_drawn_by_weight():
    drawn = DensePoints(np.arange(4.0), [0, 1, 3, 0]).batches(4, np.random.default_rng(0))
    counts = np.bincount(np.concatenate([next(drawn).rows()[:, 0] for _ in range(1000)]).astype(int), minlength=4)
    assert counts[0] == counts[3] == 0 and counts[2] == pytest.approx(3000, abs=100)


@pytest.mark.parametrize("gaps", [0, 0.001, 0.2])
def test_it_finds_a_nearby_minimum_and_its_result_is_exact(gaps):
    points = blobs(5000, 3)
    points[:, 1:][np.random.default_rng(0).random((5000, 2)) < gaps] = np.nan
    near_a_minimum = kmtest.cluster(points, 6, "kmeans", missing="partial").centers + 0.5
    start = kmtest.cluster(points, 6, "kmeans", init=near_a_minimum, max_stages=0, missing="partial")
    descent, result, twin = (
        kmtest.cluster(points, 6, method, init=start.centers, missing="partial", batch_size=200, threads=threads)
        for method, threads in (("kmeans", 1), ("mini-batch", 1), ("mini-batch", 2))
    )
    assert result.stop == "converged" and result.sse < 1.02 * descent.sse < start.sse
    assert result.centers.tobytes() == twin.centers.tobytes()
    assert result.labels.tolist() == naive.nearest(points, result.centers).tolist()
    assert result.sse == pytest.approx(np.nansum((points - result.centers[result.labels]) ** 2), rel=1e-12)
