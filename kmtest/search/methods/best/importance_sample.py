"""A weighted sample whose cost is close to that of the data, for any centers.

It is the coreset of Bachem, Lucic and Krause, "Scalable k-Means Clustering via Lightweight Coresets". A point's chance
grows with its weight and with its squared distance from the middle of the data, so far rows are seldom left out.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import weight_of
from kmtest.engines.support.own_distances import quick_own_distances
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Longs1, ReadOnly

_SHARE_BY_DISTANCE = 0.3  # The rest of the chances go by weight alone.
_POINTS_IN_THE_MIDDLE = 63  # The middle is the median of this many points.


@kernel
def _draw(
    costs: Floats1, weights: ReadOnly[Floats1], per_cost: float, per_weight: float, offset: float, chosen: Longs1
) -> int:
    """Draw each point with its chance, and return how many were drawn. Their new weights replace the first `costs`.

    A point is drawn whenever the running sum of the chances passes a whole number, so the count hardly varies.
    """
    count = 0
    running = offset
    for i in range(len(costs)):
        weight = weight_of(weights, i)
        chance = min(per_cost * costs[i] + per_weight * weight, 1.0)
        running += chance
        if running >= 1 and chance > 0 and count < len(chosen):
            # The next whole number is put a random-looking way ahead, or rows that repeat in a pattern could be missed.
            running -= 0.5 + (offset + count * 0.6180339887498949) % 1.0
            chosen[count] = i
            costs[count] = weight / chance
            count += 1
    return count


def importance_sample(data: DensePoints, size: int, random: np.random.Generator, threads: int) -> DensePoints:
    """Return at most about `size` of the points, with weights that make up for their chances."""
    middle = np.median(data.take(data.scattered(_POINTS_IN_THE_MIDDLE)), axis=0)
    costs = quick_own_distances(data, middle[None], np.zeros(data.n, np.int32), threads)
    if data.weights is not None:
        costs *= data.weights
    total = float(costs.sum())
    per_cost = _SHARE_BY_DISTANCE * size / total if total > 1e-290 else 0.0
    per_weight = (1 - _SHARE_BY_DISTANCE) * size / data.total_weight
    chosen = np.empty(2 * size + 2, np.int64)
    count = _draw(costs, data.kernel_weights, per_cost, per_weight, random.random(), chosen)
    return data.some_with_weights(chosen[:count], costs[:count].copy())
