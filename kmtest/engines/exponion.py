"""Exponion (Newling and Fleuret, "Fast K-Means with Accurate Bounds").

Invariant: Hamerly's two bounds. Let c be the center of x, and s the distance from c to the nearest other center. The
two centers nearest to x lie within 2 d(x, c) + s of c, so where the bounds fail, only that ball is measured. The paper
sorts the centers into rings, and measures up to twice as many; here they are sorted in full.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.hamerly import stays
from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    above,
    beats,
    below,
    drift_since,
    lowered,
    require_state,
    unknown_bounds,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.neighbours import BYTES_PER_PAIR, Neighbours, neighbours_of
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _assign(
    start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, bounds: Bounds, drift: Drift, table: Neighbours
) -> int:
    labels, uppers, lowers = bounds
    dim, pairs = points.shape[1], 0
    for i in range(start, stop):
        proven, measured = stays(points, i, centers, bounds, drift, table.least_gaps)
        pairs += measured
        if proven:
            continue
        nearest = own = labels[i]
        least, second, outside = squared_distance(points, i, centers, own), np.inf, np.inf
        half_radius = uppers[i] + max(table.least_gaps[own], 0.0)
        for j in table.order[own]:
            if table.gaps[own, j] > half_radius:
                outside = lowered(2 * table.gaps[own, j], uppers[i])  # it decides only where the radius was rounded
                break
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least, second = j, distance, least
            else:
                second = min(second, distance)
        labels[i], uppers[i], lowers[i] = nearest, above(least, dim), min(below(second, dim), outside)
    return pairs


class Exponion(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=16, per_center_pair=BYTES_PER_PAIR)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
        stage = centers, self._bounds, drift_since(previous, centers), neighbours_of(centers, self.threads)
        return sum(run_blocks(_assign, self.data.n, centers.size, self.threads, self.data.array, *stage))
