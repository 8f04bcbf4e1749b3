"""Elkan's algorithm ("Using the Triangle Inequality to Accelerate k-Means").

Invariant: u(x) is above the distance from x to its center c, and l(x, c') is below its distance to c', for every c'.
A center c' is measured only if u(x) reaches both l(x, c') and d(c, c') / 2, and still does once u(x) is made tight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import above, beats, below, drift_since, half_gaps, lowered, raised, require_state
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks


class _Bounds(NamedTuple):
    labels: Ints1
    uppers: Floats1
    lowers: Floats2  # n x k


class _Stage(NamedTuple):
    drift: Floats1  # above each center's move
    gaps: Floats2  # k x k: below half the distances between centers
    least_gaps: Floats1


@kernel
def _assign(start: int, stop: int, points: ReadOnly[Floats2], centers: Floats2, bounds: _Bounds, stage: _Stage) -> int:
    labels, uppers, lowers = bounds
    drift, gaps, least_gaps = stage
    dim, pairs = points.shape[1], 0
    for i in range(start, stop):
        nearest = last = labels[i]
        upper, lower = raised(uppers[i], drift[last]), lowers[i]
        for j in range(len(centers)):
            lower[j] = lowered(lower[j], drift[j])
        if upper >= least_gaps[last]:
            least, tight = np.inf, False
            for j in range(len(centers)):
                bound = max(lower[j], gaps[nearest, j])
                if upper < bound or j == last:
                    continue
                if not tight:
                    least, tight = squared_distance(points, i, centers, last), True
                    upper, lower[last] = above(least, dim), below(least, dim)
                    pairs += 1
                    if upper < bound:
                        continue
                distance = squared_distance(points, i, centers, j)
                lower[j] = below(distance, dim)
                pairs += 1
                if beats(distance, j, least, nearest):
                    nearest, least, upper = j, distance, above(distance, dim)
        labels[i], uppers[i] = nearest, upper
    return pairs


class Elkan(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=8 * (k + 1), per_center_pair=8)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, k = self.data, len(centers)
        if previous is None:
            self._bounds = _Bounds(self.assigned, np.full(data.n, np.inf), np.zeros((data.n, k)))
        gaps = np.empty((k, k))
        stage = _Stage(drift_since(previous, centers).own, gaps, half_gaps(centers, self.threads, gaps))
        work = centers.size + 4 * k
        return sum(run_blocks(_assign, data.n, work, self.threads, data.array, centers, self._bounds, stage))
