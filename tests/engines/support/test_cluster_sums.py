"""The running totals, against exact fractions."""

from fractions import Fraction

import naive
import numpy as np
import pytest

from kmtest.data.dense import DensePoints
from kmtest.engines.support.cluster_sums import ClusterSums

exactly = np.vectorize(Fraction, otypes=[object])


def check_totals(sums, labels, centers):
    data = sums.data
    found = sums.evaluation(centers, lambda: labels, 0, None)
    for j, center in enumerate(centers):
        points, weights = data.array[labels == j], data.weights[labels == j]
        if not weights.any():
            assert (found.weights[j], found.costs[j], found.means[j].tolist()) == (0, 0, center.tolist())
            continue
        assert found.weights[j] == float(exactly(weights).sum())
        assert found.sums[j].tolist() == [float(total) for total in exactly(weights) @ exactly(points)]
        np.testing.assert_array_max_ulp(found.means[j], naive.exact_mean(points, weights), 1)
        cost = exactly(weights) @ ((exactly(points) - exactly(center)) ** 2).sum(axis=1)
        assert found.costs[j] == pytest.approx(float(cost), rel=1e-13, abs=0)


@pytest.mark.parametrize("offset", [0, 1e5, 1e12])
@pytest.mark.parametrize("dim", [1, 3, 4, 9])
def test_totals_do_not_drift(dim, offset):
    rng = np.random.default_rng(dim)
    data = DensePoints(offset + rng.normal(size=(70, dim)), rng.exponential(size=70) * (rng.random(70) > 0.2))
    sums, summed_labels = ClusterSums(data, 5, threads=1), np.full(70, -1, np.int32)
    for turn in range(1, 301):
        labels = rng.integers(5 - turn % 2, size=70, dtype=np.int32)
        moved = np.count_nonzero((labels != summed_labels) & (data.weights > 0))
        assert sums.update(labels, summed_labels) == moved
        if turn in (1, 299, 300):
            check_totals(sums, labels, offset + rng.normal(size=(5, dim)))


@pytest.mark.parametrize(("value", "weight"), [(1e100 / 3, 0.7), (0.7, 1e100 / 3), (1e-50, 1e100 / 3)])
def test_a_giant_that_leaves_takes_no_bits_with_it(value, weight):
    data = DensePoints([0.1, value, 0.2, 0.4], [0.3, weight, 0.3, 0.9])
    sums, summed_labels, centers = (
        ClusterSums(data, 2, threads=1),
        np.full(4, -1, np.int32),
        np.array([[0.25], [value]]),
    )
    for labels in np.array([[0, 0, 0, 0], [0, 1, 0, 0]], np.int32):
        sums.update(labels, summed_labels)
        check_totals(sums, labels, centers)
