"""`classic` has kmltest's arithmetic, so it meets the oracle only to rounding, and only on data without ties."""

import itertools

import naive
import numpy as np
import pytest
from engine_checks import blobs, new_engine, stages

from kmtest.engines import SPLIT_RULES


@pytest.mark.parametrize("bucket_size", [None, 6])
@pytest.mark.parametrize("split_rule", SPLIT_RULES)
@pytest.mark.parametrize(("dim", "weighted"), [(2, False), (5, True)])
def test_stages_are_the_oracles_to_rounding(dim, weighted, split_rule, bucket_size):
    points, weights = blobs(500, dim, 6, spread=0.2), np.arange(500) % 4 if weighted else None
    engine = new_engine("classic", points, 12, weights, split_rule=split_rule, bucket_size=bucket_size)
    before = None
    for centers, expected in itertools.islice(stages(points, 12, weights), 9):
        found = engine.evaluate(centers, count_moves=True)
        np.testing.assert_array_equal(engine.labels(), expected.labels)
        for name in "weights", "sums", "means", "costs", "sse":
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-10, 1e-12, err_msg=name)
        if before is not None:
            assert found.reclassified == np.count_nonzero((before != expected.labels) * (weights if weighted else 1))
        before = expected.labels


def test_a_tied_point_goes_to_one_of_its_nearest_centers():
    points = np.array(list(itertools.product(range(12), repeat=2)), float)
    engine, centers = new_engine("classic", points, 15), points[::10].copy()
    assert engine.evaluate(centers).sse == naive.sse(points, centers)
    distances = naive.squared_distances(points, centers)
    np.testing.assert_array_equal(distances[np.arange(len(points)), engine.labels()], distances.min(axis=1))
