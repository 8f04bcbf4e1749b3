"""The Exponion algorithm (Newling and Fleuret, "Fast K-Means with Accurate Bounds").

Invariant: each point x has Hamerly's two bounds (see `hamerly.py`). Let c be the center of x, and let s be the distance
from c to the nearest other center. The two centers nearest to x lie within 2 d(x, c) + s of c. So if the bounds do not
prove the label of x, only the centers in that ball are measured.

The paper sorts the centers only roughly, into rings around c, and so it measures up to twice as many. Here they are
sorted fully.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.hamerly import check_bounds
from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    beats,
    drift_since,
    lower_bound,
    require_engine_memory,
    subtract_rounding_down,
    unknown_bounds,
    upper_bound,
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
    """Update the labels and bounds of points start..stop, and return the number of pairs."""
    labels, uppers, lowers = bounds
    dim = points.shape[1]
    pairs = 0
    for i in range(start, stop):
        proven, measured = check_bounds(points, i, centers, bounds, drift, table.half_to_nearest)
        pairs += measured
        if proven:
            continue
        nearest = own = labels[i]
        least, second = squared_distance(points, i, centers, own), np.inf
        outside = np.inf  # a lower bound on the distance to the centers outside the ball
        half_radius = uppers[i] + max(table.half_to_nearest[own], 0.0)
        for j in table.order[own]:
            if table.half_distances[own, j] > half_radius:
                # This is below the second least distance only if rounding has made the ball slightly too small.
                outside = subtract_rounding_down(2 * table.half_distances[own, j], uppers[i])
                break
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least, second = j, distance, least
            else:
                second = min(second, distance)
        labels[i] = nearest
        uppers[i], lowers[i] = upper_bound(least, dim), min(lower_bound(second, dim), outside)
    return pairs


class Exponion(LabellingEngine):
    """The engine that keeps Hamerly's bounds, and searches a ball around a point's center when they fail."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=16, per_center_pair=BYTES_PER_PAIR)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
        drift = drift_since(previous, centers)
        neighbours = neighbours_of(centers, self.threads)
        arguments = self.data.array, centers, self._bounds, drift, neighbours
        return sum(run_blocks(_assign, self.data.n, centers.size, self.threads, *arguments))
