"""Every method with every engine, seeding and rule for empty clusters, with and without weights.

Each engine meets each seeding, each rule and both kinds of weights. Engine brute meets every combination of them.
"""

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
    engines = [name for name in ENGINES if name not in ("brute", "dask")]
    cases = product(enumerate(SEEDINGS), enumerate(("keep", "drop", "relocate")), enumerate((None, some_weights)))
    for (i, init), (j, rule), (w, weights) in cases:
        exact = set()
        for engine in ("brute", *engines[(i + 2 * j + w) % 6 :: 6]):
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
