"""Sort-means (Phillips, "Acceleration of K-Means and Related Clustering Algorithms").

Invariant: with c the last center of x, the others are tried in order of their distance from c. From the first with
d(c, c') > 2 d(x, c) on, all are farther from x than c is. Nothing but the labels is kept between stages.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.bounds import above, beats, require_state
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
    pairs = stop - start
    for i in range(start, stop):
        nearest = last = labels[i]
        least = squared_distance(points, i, centers, last)
        upper = above(least, points.shape[1])
        for j in table.order[last]:
            if upper < table.gaps[last, j]:
                break
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least = j, distance
        labels[i] = nearest
    return pairs


class Sort(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=0, per_center_pair=BYTES_PER_PAIR)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, table = self.data, neighbours_of(centers, self.threads)
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, data.array, centers, self.assigned, table))
