"""The Shallot algorithm (Borgelt, "Even Faster Exact k-Means Clustering").

Invariant: each point x has Hamerly's two bounds (see `hamerly.py`). It also remembers its runner-up: the center that
was second nearest when x was last measured. Let z be the nearer of the runner-up and the own center of x, and let l be
the second least distance from x found so far. The two centers nearest to x lie within d(x, z) + l of z.

If the bounds do not prove the label of x, the centers in that ball are measured in order of their distance from z. The
ball shrinks whenever l does.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.hamerly import check_bounds
from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    add_rounding_up,
    beats,
    drift_since,
    lower_bound,
    require_engine_memory,
    unknown_bounds,
    upper_bound,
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
    """Update the labels, bounds and runners-up of points start..stop, and return the number of pairs."""
    labels, uppers, lowers = bounds
    dim = points.shape[1]
    pairs = 0
    for i in range(start, stop):
        proven, measured = check_bounds(points, i, centers, bounds, drift, table.half_to_nearest)
        pairs += measured
        if proven:
            continue
        middle, other = labels[i], runners_up[i]  # The nearer of these becomes z, the middle of the ball.
        least, second = squared_distance(points, i, centers, middle), squared_distance(points, i, centers, other)
        pairs += 1  # The point's own center is already counted.
        if beats(second, other, least, middle):
            middle, other, least, second = other, middle, second, least
        nearest, runner_up = middle, other
        to_middle = upper_bound(least, dim)
        radius = add_rounding_up(to_middle, upper_bound(second, dim))
        for j in table.order[middle]:
            if 2 * table.half_distances[middle, j] > radius:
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
            radius = add_rounding_up(to_middle, upper_bound(second, dim))
        labels[i], runners_up[i] = nearest, runner_up
        uppers[i], lowers[i] = upper_bound(least, dim), lower_bound(second, dim)
    return pairs


class Shallot(LabellingEngine):
    """The engine that keeps Hamerly's bounds, and searches a shrinking ball when they fail."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=20, per_center_pair=BYTES_PER_PAIR)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
            # Any center other than its own, which is center 0, can be a point's first runner-up.
            self._runners_up = np.full(self.data.n, len(centers) - 1, np.int32)
        drift = drift_since(previous, centers)
        neighbours = neighbours_of(centers, self.threads)
        arguments = self.data.array, centers, self._bounds, drift, neighbours, self._runners_up
        return sum(run_blocks(_assign, self.data.n, centers.size, self.threads, *arguments))
