"""Shallot (Borgelt, "Even Faster Exact k-Means Clustering").

Invariant: Hamerly's two bounds, and the center that was second nearest to x when it was last measured. Let z be the
nearer of that one and its own, and l the second least distance from x found so far. The two nearest centers lie within
d(x, z) + l of z. Where the bounds fail, centers are measured outwards from z, and the ball shrinks as l does.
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
    raised,
    require_state,
    unknown_bounds,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.neighbours import BYTES_PER_PAIR, Neighbours, neighbours_of
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _assign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    bounds: Bounds,
    drift: Drift,
    table: Neighbours,
    runners_up: Ints1,
) -> int:
    labels, uppers, lowers = bounds
    dim, pairs = points.shape[1], 0
    for i in range(start, stop):
        proven, measured = stays(points, i, centers, bounds, drift, table.least_gaps)
        pairs += measured
        if proven:
            continue
        middle, other = labels[i], runners_up[i]
        least, second = squared_distance(points, i, centers, middle), squared_distance(points, i, centers, other)
        pairs += 1  # its own center has been counted
        if beats(second, other, least, middle):
            middle, other, least, second = other, middle, second, least
        nearest, runner_up, to_middle = middle, other, above(least, dim)
        radius = raised(to_middle, above(second, dim))
        for j in table.order[middle]:
            if 2 * table.gaps[middle, j] > radius:
                break
            if j == other:
                continue
            distance = squared_distance(points, i, centers, j)
            pairs += 1
            if beats(distance, j, least, nearest):
                nearest, least, runner_up, second = j, distance, nearest, least
            elif distance < second:
                runner_up, second = j, distance
            else:
                continue
            radius = raised(to_middle, above(second, dim))
        labels[i], runners_up[i], uppers[i], lowers[i] = nearest, runner_up, above(least, dim), below(second, dim)
    return pairs


class Shallot(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=20, per_center_pair=BYTES_PER_PAIR)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is None:  # any center but its own will do as a point's first runner-up
            self._bounds, self._runners_up = (
                unknown_bounds(self.assigned),
                np.full(self.data.n, len(centers) - 1, np.int32),
            )
        stage = self._bounds, drift_since(previous, centers), neighbours_of(centers, self.threads), self._runners_up
        return sum(run_blocks(_assign, self.data.n, centers.size, self.threads, self.data.array, centers, *stage))
