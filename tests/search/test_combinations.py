"""Every method with every engine, seeding and rule for empty clusters, with and without weights."""

from itertools import product

import naive
import numpy as np
import pytest
from search_checks import blobs

import kmtest
from kmtest.engines import ENGINES
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS


@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if not method.needs])
def test_every_combination_is_true_to_its_centers_and_exact_engines_agree(method):
    points, some_weights = blobs(40), np.resize([1, 0, 2.5, 0.5], 40)
    for init, rule, weights in product(SEEDINGS, ("keep", "drop", "relocate"), (None, some_weights)):
        exact = set()
        for engine in (name for name in ENGINES if name != "dask"):
            case = (engine, init, rule, weights is None)
            options = {"weights": weights, "empty_clusters": rule, "max_stages": 30 if method == "best" else 8}
            result = kmtest.cluster(points, 6, method, engine, init, effort=0.01, **options)
            assert result.k == 6 or rule == "drop", case
            assert result.sse == pytest.approx(naive.sse(points, result.centers, weights), rel=1e-9), case
            assert np.array_equal(result.labels, naive.nearest(points, result.centers)), case
            assert np.array_equal(result.sizes, np.bincount(result.labels, minlength=result.k)), case
            if engine != "classic":
                exact.add((result.labels.tobytes(), result.stages))
        assert len(exact) == 1, case
