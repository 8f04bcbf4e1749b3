"""Sort-means (Phillips, "Acceleration of K-Means and Related Clustering Algorithms").

Invariant: with c the last center of x, the others are tried in order of their distance from c. From the first with
d(c, c') > 2 d(x, c) on, all are farther from x than c is. Nothing but the labels is kept between stages.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import above, beats, half_gaps, require_state
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, Ints2, ReadOnly
from kmtest.runtime.threads import run_blocks

_WORK_PER_SORTED_ITEM = 100  # numpy's argsort, in the units of `run_blocks`


class _Neighbours(NamedTuple):
    gaps: Floats2  # k x k: below half the distances between centers
    order: Ints2  # k x k: for each center, the others from near to far


@kernel
def _assign(
    start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, table: _Neighbours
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


def _sort_rows(start: int, stop: int, gaps: np.ndarray, neighbours: np.ndarray) -> None:
    neighbours[start:stop] = np.argsort(gaps[start:stop])


class Sort(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=0, per_center_pair=12)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, k = self.data, len(centers)
        table = _Neighbours(np.empty((k, k)), np.empty((k, k), np.int32))
        half_gaps(centers, self.threads, table.gaps)
        run_blocks(_sort_rows, k, k * _WORK_PER_SORTED_ITEM, self.threads, *table)
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, data.array, centers, self.assigned, table))
