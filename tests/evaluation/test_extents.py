import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from kmtest.data.dense import DensePoints
from kmtest.evaluation.extents import measure_extents


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 900), st.integers(1, 6), st.integers(0, 99), st.sampled_from([3, 10**6]))
def test_a_radius_is_the_distance_that_sorting_gives(n, k, seed, values):
    random = np.random.default_rng(seed)
    points, labels = random.integers(values, size=(n, 1)).astype(float), random.integers(-1, k, n, np.int32)
    radii = measure_extents(DensePoints(points), np.zeros((k, 1)), labels, 1).radii
    for number in range(k):
        distances = sorted(points[labels == number, 0])
        assert radii[number] == (distances[math.ceil(0.99 * len(distances)) - 1] if distances else 0)
