"""The compare-means engine (Phillips, "Acceleration of K-Means and Related Clustering Algorithms").

Invariant: c is the nearest center to the point x among those tried so far. It starts as the center that x had in the
last stage. If d(c, c') > 2 d(x, c), then the center c' is farther from x than c is, and so it is not measured.

Only the labels are kept from one stage to the next.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.bounds import beats, half_center_distances, require_engine_memory, upper_bound
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _assign(
    start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, half_distances: Floats2
) -> int:
    """Update the labels of points start..stop, and return the number of distances that were measured."""
    dim = points.shape[1]
    pairs = stop - start
    for i in range(start, stop):
        nearest = last = labels[i]
        least = squared_distance(points, i, centers, last)
        upper = upper_bound(least, dim)
        for j in range(len(centers)):
            if upper < half_distances[nearest, j] or j == last:
                continue
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least, upper = j, distance, upper_bound(distance, dim)
        labels[i] = nearest
    return pairs


class Compare(LabellingEngine):
    """The engine that skips the centers that are far from a point's nearest center so far."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=0, per_center_pair=8)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        half_distances = np.empty((len(centers), len(centers)))
        half_center_distances(centers, self.threads, half_distances)
        return sum(
            run_blocks(_assign, data.n, centers.size, self.threads, data.array, centers, self.assigned, half_distances)
        )
