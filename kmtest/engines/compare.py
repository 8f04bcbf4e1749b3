"""Compare-means (Phillips, "Acceleration of K-Means and Related Clustering Algorithms").

Invariant: c is the nearest center to x so far, starting from its last one. If d(c, c') > 2 d(x, c), then c' is farther
from x than c is, and is not measured. Nothing but the labels is kept between stages.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.bounds import above, beats, half_gaps, require_state
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _assign(start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, gaps: Floats2) -> int:
    dim, pairs = points.shape[1], stop - start
    for i in range(start, stop):
        nearest = last = labels[i]
        least = squared_distance(points, i, centers, last)
        upper = above(least, dim)
        for j in range(len(centers)):
            if upper < gaps[nearest, j] or j == last:
                continue
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least, upper = j, distance, above(distance, dim)
        labels[i] = nearest
    return pairs


class Compare(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=0, per_center_pair=8)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, gaps = self.data, np.empty((len(centers), len(centers)))
        half_gaps(centers, self.threads, gaps)
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, data.array, centers, self.assigned, gaps))
