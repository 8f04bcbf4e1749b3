"""Hamerly's algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: u(x) is above the distance from x to its center c, and l(x) is below its distance to every other center.
With s(c) half the distance from c to the nearest other center, x stays with c if u(x) < max(l(x), s(c)). If that fails
even once u(x) is made tight, x is measured against all the centers.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    above,
    below,
    drift_since,
    half_gaps,
    lowered,
    raised,
    require_state,
    two_nearest,
    unknown_bounds,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, ReadOnly
from kmtest.runtime.threads import run_blocks


@inline
def stays(
    points: np.ndarray, i: int, centers: np.ndarray, bounds: Bounds, drift: Drift, least_gaps: np.ndarray
) -> tuple[bool, int]:
    """Bring point i's bounds up to date. Returns whether they prove its label, and the pairs that took."""
    labels, uppers, lowers = bounds
    own = labels[i]
    uppers[i], lowers[i] = raised(uppers[i], drift.own[own]), lowered(lowers[i], drift.others[own])
    bound = max(lowers[i], least_gaps[own])
    if uppers[i] < bound:
        return True, 0
    uppers[i] = above(squared_distance(points, i, centers, own), points.shape[1])
    return uppers[i] < bound, 1


@kernel
def _assign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    bounds: Bounds,
    drift: Drift,
    least_gaps: Floats1,
) -> int:
    labels, uppers, lowers = bounds
    dim, pairs = points.shape[1], 0
    for i in range(start, stop):
        proven, measured = stays(points, i, centers, bounds, drift, least_gaps)
        pairs += measured
        if not proven:
            labels[i], least, second = two_nearest(points, i, centers)
            uppers[i], lowers[i] = above(least, dim), below(second, dim)
            pairs += len(centers) - 1  # its own center has been counted
    return pairs


class Hamerly(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=16)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
        stage = centers, self._bounds, drift_since(previous, centers), half_gaps(centers, self.threads)
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, data.array, *stage))
