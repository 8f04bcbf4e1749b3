"""A weighted sample whose cost is close to that of the data, for any centers.

It is the coreset of Bachem, Lucic and Krause, "Scalable k-Means Clustering via Lightweight Coresets". A point's chance
grows with its weight and with its squared distance from the middle of the data, so far rows are seldom left out.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.support.own_distances import quick_own_distances

_SHARE_BY_DISTANCE = 0.3  # The rest of the chances go by weight alone.
_POINTS_IN_THE_MIDDLE = 63  # The middle is the median of this many points.


def importance_sample(data: DensePoints, size: int, random: np.random.Generator, threads: int) -> DensePoints:
    """Return at most about `size` of the points, with weights that make up for their chances."""
    some = np.sort(data.take(data.scattered(_POINTS_IN_THE_MIDDLE)), axis=0)  # `np.median` is slow to import.
    middle = some[len(some) // 2]
    costs = quick_own_distances(data, middle[None], np.zeros(data.n, np.int32), threads)
    if data.weights is not None:
        costs *= data.weights
    total = float(costs.sum())
    # The costs are turned into chances in place, since there is one for each of very many points.
    chances = costs
    chances *= _SHARE_BY_DISTANCE * size / total if total > 1e-290 else 0.0
    chances += (1 - _SHARE_BY_DISTANCE) * size * ((1.0 if data.weights is None else data.weights) / data.total_weight)
    chosen = np.flatnonzero(random.random(data.n) < chances)
    return data.some_with_weights(chosen, data.weights_at(chosen) / np.minimum(chances[chosen], 1.0))
