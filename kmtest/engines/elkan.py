"""Elkan's algorithm ("Using the Triangle Inequality to Accelerate k-Means").

Invariant: u(x) is an upper bound on the distance from x to its center c. For every center c', l(x, c') is a lower bound
on the distance from x to c'.

A center c' is skipped if u(x) < l(x, c') or u(x) < d(c, c') / 2. If neither holds, u(x) is made tight by measuring the
distance from x to c. Only if neither holds even then is c' measured.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import (
    add_rounding_up,
    beats,
    drift_since,
    half_center_distances,
    lower_bound,
    require_engine_memory,
    subtract_rounding_down,
    upper_bound,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


class _Bounds(NamedTuple):
    """The label and the bounds of each point."""

    labels: Ints1
    uppers: Floats1  # u(x)
    lowers: Floats2  # n x k: l(x, c')


class _Stage(NamedTuple):
    """What is known about the centers in one stage."""

    drift: Floats1  # an upper bound on how far each center has moved
    half_distances: Floats2  # k x k: lower bounds on half the distances between centers
    half_to_nearest: Floats1  # the least value in each row of `half_distances`


@kernel
def _assign(start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, bounds: _Bounds, stage: _Stage) -> int:
    """Update the labels and bounds of points start..stop, and return the number of distances that were measured."""
    labels, uppers, lowers = bounds
    drift, half_distances, half_to_nearest = stage
    dim = points.shape[1]
    pairs = 0
    for i in range(start, stop):
        nearest = last = labels[i]
        upper = add_rounding_up(uppers[i], drift[last])
        lower = lowers[i]
        for j in range(len(centers)):
            lower[j] = subtract_rounding_down(lower[j], drift[j])
        if upper >= half_to_nearest[last]:
            least = np.inf
            is_tight = False
            for j in range(len(centers)):
                bound = max(lower[j], half_distances[nearest, j])
                if upper < bound or j == last:
                    continue
                if not is_tight:
                    least = squared_distance(points, i, centers, last)
                    is_tight = True
                    upper, lower[last] = upper_bound(least, dim), lower_bound(least, dim)
                    pairs += 1
                    if upper < bound:
                        continue
                distance = squared_distance(points, i, centers, j)
                lower[j] = lower_bound(distance, dim)
                pairs += 1
                if beats(distance, j, least, nearest):
                    nearest, least, upper = j, distance, upper_bound(distance, dim)
        labels[i], uppers[i] = nearest, upper
    return pairs


class Elkan(LabellingEngine):
    """The engine that keeps a lower bound for each point and each center."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=8 * (k + 1), per_center_pair=8)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        k = len(centers)
        if previous is None:
            self._bounds = _Bounds(self.assigned, np.full(data.n, np.inf), np.zeros((data.n, k)))
        half_distances = np.empty((k, k))
        half_to_nearest = half_center_distances(centers, self.threads, half_distances)
        stage = _Stage(drift_since(previous, centers).own, half_distances, half_to_nearest)
        work = centers.size + 4 * k
        return sum(run_blocks(_assign, data.n, work, self.threads, data.array, centers, self._bounds, stage))
