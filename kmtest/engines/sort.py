"""The sort-means engine (Phillips, "Acceleration of K-Means and Related Clustering Algorithms").

Invariant: let c be the center that the point x had in the last stage. The other centers are tried in order of their
distance from c. Once a center c' has d(c, c') > 2 d(x, c), it and all later ones are farther from x than c is, and so
the search stops.

Only the labels are kept from one stage to the next.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.bounds import beats, require_engine_memory, upper_bound
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.neighbours import BYTES_PER_PAIR, Neighbours, neighbours_of
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _assign(
    start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, table: Neighbours
) -> int:
    """Update the labels of points start..stop, and return the number of distances that were measured."""
    pairs = stop - start
    for i in range(start, stop):
        nearest = last = labels[i]
        least = squared_distance(points, i, centers, last)
        upper = upper_bound(least, points.shape[1])
        for j in table.order[last]:
            if upper < table.half_distances[last, j]:
                break
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least = j, distance
        labels[i] = nearest
    return pairs


class Sort(LabellingEngine):
    """The engine that tries centers in order of their distance from a point's own center."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=0, per_center_pair=BYTES_PER_PAIR)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        table = neighbours_of(centers, self.threads)
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, data.array, centers, self.assigned, table))
