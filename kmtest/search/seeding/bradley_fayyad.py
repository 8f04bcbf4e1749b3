"""Bradley and Fayyad's refinement of a random start.

Several samples are clustered from one start. Their centers are pooled, the pool is clustered from each sample's
centers in turn, and the centers that fit the pool best are the seeds.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.search.seeding.side_search import settle
from kmtest.search.state import Search

_SAMPLES = 10  # the paper's
_MOST_POINTS, _LEAST_POINTS_PER_CENTER = 10_000, 10  # a sample is quick to cluster, yet leaves few clusters empty


def bradley_fayyad(search: Search, k: int) -> np.ndarray:
    data, random = dense_copy(search.data), search.stream.spawn()
    size = max(min(data.n // _SAMPLES, _MOST_POINTS), _LEAST_POINTS_PER_CENTER * k)
    draws = random.choice(data.n, (_SAMPLES, size), p=data.chances())
    start = np.resize(data.sample(min(k, data.n_weighted), search.stream), (k, data.dim))
    solutions = [settle(search, DensePoints(data.take(drawn)), start).centers for drawn in draws]
    pool = DensePoints(np.concatenate(solutions))
    return min((settle(search, pool, centers) for centers in solutions), key=lambda solution: solution.sse).centers
