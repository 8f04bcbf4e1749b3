"""The annular algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: each point x has Hamerly's two bounds (see `hamerly.py`). It also remembers its runner-up: the center that
was second nearest when x was last measured. Let r be the distance from x to the farther of the runner-up and its own
center. The two centers nearest to x lie in the annulus, or ring, | ‖c‖ - ‖x‖ | <= r.

The centers are sorted by norm. So if the bounds do not prove the label of x, only one range of them is measured.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.hamerly import check_bounds
from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    beats,
    drift_since,
    half_center_distances,
    lower_bound,
    require_engine_memory,
    unknown_bounds,
    upper_bound,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.own_distances import own_distances
from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1, ReadOnly
from kmtest.runtime.threads import run_blocks


class _Annuli(NamedTuple):
    """What is needed to find the centers in each point's annulus."""

    squared_norms: Floats1  # the squared norm of each point
    runners_up: Ints1  # the runner-up of each point
    by_norm: Longs1  # the numbers of the centers, in order of rising norm
    lows: Floats1  # lower bounds on the centers' norms, in that order
    highs: Floats1  # upper bounds on them


@kernel
def _bound_norms(squared_norms: Floats1, dim: int, lows: Floats1, highs: Floats1) -> None:
    """Fill `lows` and `highs` with lower and upper bounds on the norms whose squares are given."""
    for j in range(len(squared_norms)):
        lows[j], highs[j] = lower_bound(squared_norms[j], dim), upper_bound(squared_norms[j], dim)


@inline
def _first_within(highs: np.ndarray, norm: float, radius: float) -> int:
    """Return the rank of the first center whose norm may be at least norm - radius. It is found by bisection."""
    first, last = 0, len(highs)
    while first < last:
        middle = (first + last) // 2
        if norm - highs[middle] > radius:
            first = middle + 1
        else:
            last = middle
    return first


@kernel
def _assign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    bounds: Bounds,
    drift: Drift,
    half_to_nearest: Floats1,
    annuli: _Annuli,
) -> int:
    """Update the labels, bounds and runners-up of points start..stop, and return the number of pairs."""
    labels, uppers, lowers = bounds
    squared_norms, runners_up, by_norm, lows, highs = annuli
    dim = points.shape[1]
    pairs = 0
    for i in range(start, stop):
        proven, measured = check_bounds(points, i, centers, bounds, drift, half_to_nearest)
        pairs += measured
        if proven:
            continue
        radius = max(uppers[i], upper_bound(squared_distance(points, i, centers, runners_up[i]), dim))
        norm_low, norm_high = lower_bound(squared_norms[i], dim), upper_bound(squared_norms[i], dim)
        nearest, least, runner_up, second = 0, np.inf, 0, np.inf
        for rank in range(_first_within(highs, norm_low, radius), len(centers)):
            if lows[rank] - norm_high > radius:
                break
            j = by_norm[rank]
            distance = squared_distance(points, i, centers, j)
            pairs += j != labels[i]  # The point's own center is already counted.
            if beats(distance, j, least, nearest):
                nearest, least, runner_up, second = j, distance, nearest, least
            elif distance < second:
                runner_up, second = j, distance
        labels[i], runners_up[i] = nearest, runner_up
        uppers[i], lowers[i] = upper_bound(least, dim), lower_bound(second, dim)
    return pairs


class Annular(LabellingEngine):
    """The engine that keeps Hamerly's bounds, and searches the centers of similar norm when they fail."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=28)

    def _squared_norms(self, rows: np.ndarray) -> np.ndarray:
        """Return the squared distance of each row from the origin."""
        return own_distances(readonly(rows), np.zeros((1, self.data.dim)), np.zeros(len(rows), np.int32), self.threads)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        k = len(centers)
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
            self._point_squares = self._squared_norms(data.array)
            # Any center other than its own, which is center 0, can be a point's first runner-up.
            self._runners_up = np.full(data.n, k - 1, np.int32)
        squared_norms = self._squared_norms(centers)
        by_norm = np.argsort(squared_norms, kind="stable")
        lows, highs = np.empty(k), np.empty(k)
        _bound_norms(squared_norms[by_norm], data.dim, lows, highs)
        annuli = _Annuli(self._point_squares, self._runners_up, by_norm, lows, highs)
        drift = drift_since(previous, centers)
        half_to_nearest = half_center_distances(centers, self.threads)
        arguments = data.array, centers, self._bounds, drift, half_to_nearest, annuli
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, *arguments))
