"""Bradley and Fayyad's refinement of a random start.

Several samples of the data are clustered from the same random start. The centers of all the samples form a pool. The
pool is then clustered from each sample's centers in turn, and the result with the lowest cost gives the start centers.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.search.seeding.side_search import run_side_search
from kmtest.search.state import Search

_SAMPLES = 10  # as in the paper
# A sample is small enough to be clustered quickly, but large enough to leave few clusters empty.
_MOST_POINTS = 10_000
_LEAST_POINTS_PER_CENTER = 10


def bradley_fayyad(search: Search, k: int) -> np.ndarray:
    """Return k start centers that are refined on samples of the data."""
    data = dense_copy(search.data)
    random = search.stream.spawn()
    size = max(min(data.n // _SAMPLES, _MOST_POINTS), _LEAST_POINTS_PER_CENTER * k)
    draws = random.choice(data.n, (_SAMPLES, size), p=data.chances())
    start = np.resize(data.sample(min(k, data.n_weighted), search.stream), (k, data.dim))
    sample_centers = [run_side_search(search, DensePoints(data.take(drawn)), start).centers for drawn in draws]
    pool = DensePoints(np.concatenate(sample_centers))
    solutions = (run_side_search(search, pool, centers) for centers in sample_centers)
    return min(solutions, key=lambda solution: solution.sse).centers
