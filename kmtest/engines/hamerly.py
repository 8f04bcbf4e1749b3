"""Hamerly's algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: u(x) is above the distance from x to its center c, and l(x) is below its distance to every other center. With
s(c) half the distance from c to the nearest other center, x stays with c if u(x) < max(l(x), s(c)).

If that test fails, u(x) is made tight by measuring the distance from x to c. If it still fails, x is measured against
all the centers.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    add_rounding_up,
    drift_since,
    half_center_distances,
    lower_bound,
    require_engine_memory,
    subtract_rounding_down,
    two_nearest,
    unknown_bounds,
    upper_bound,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, ReadOnly
from kmtest.runtime.threads import run_blocks


@inline
def check_bounds(
    points: np.ndarray, i: int, centers: np.ndarray, bounds: Bounds, drift: Drift, half_to_nearest: np.ndarray
) -> tuple[bool, int]:
    """Update point i's bounds for the moves of the centers, and test whether they prove that its label is unchanged.

    Return the result of the test, and the number of distances that were measured for it, which is 0 or 1.
    """
    labels, uppers, lowers = bounds
    own = labels[i]
    uppers[i] = add_rounding_up(uppers[i], drift.own[own])
    lowers[i] = subtract_rounding_down(lowers[i], drift.others[own])
    bound = max(lowers[i], half_to_nearest[own])
    if uppers[i] < bound:
        return True, 0
    uppers[i] = upper_bound(squared_distance(points, i, centers, own), points.shape[1])
    return uppers[i] < bound, 1


@kernel
def _assign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    bounds: Bounds,
    drift: Drift,
    half_to_nearest: Floats1,
) -> int:
    """Update the labels and bounds of points start..stop, and return the number of pairs."""
    labels, uppers, lowers = bounds
    dim = points.shape[1]
    pairs = 0
    for i in range(start, stop):
        proven, measured = check_bounds(points, i, centers, bounds, drift, half_to_nearest)
        pairs += measured
        if not proven:
            labels[i], least, second = two_nearest(points, i, centers)
            uppers[i], lowers[i] = upper_bound(least, dim), lower_bound(second, dim)
            pairs += len(centers) - 1  # The point's own center is already counted.
    return pairs


class Hamerly(LabellingEngine):
    """The engine that keeps one upper and one lower bound for each point."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=16)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
        drift = drift_since(previous, centers)
        half_to_nearest = half_center_distances(centers, self.threads)
        arguments = data.array, centers, self._bounds, drift, half_to_nearest
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, *arguments))
