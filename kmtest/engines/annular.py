"""The annular algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: Hamerly's two bounds, and with them the center that was second nearest to x when it was last measured. Let r
be the distance from x to the farther of that one and its own. The two nearest centers lie in the annulus
| ‖c‖ - ‖x‖ | <= r, so where the bounds fail, only that stretch of the centers, in order of norm, is measured.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.hamerly import stays
from kmtest.engines.support.bounds import (
    Bounds,
    Drift,
    above,
    beats,
    below,
    drift_since,
    half_gaps,
    require_state,
    unknown_bounds,
)
from kmtest.engines.support.distance import own_distances, squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1, ReadOnly
from kmtest.runtime.threads import run_blocks


class _Annuli(NamedTuple):
    squared_norms: Floats1  # of the points
    runners_up: Ints1
    by_norm: Longs1  # the centers, in rising order
    lows: Floats1  # bounds on their norms, in that order
    highs: Floats1


@kernel
def _bracket(squared_norms: Floats1, dim: int, lows: Floats1, highs: Floats1) -> None:
    for j in range(len(squared_norms)):
        lows[j], highs[j] = below(squared_norms[j], dim), above(squared_norms[j], dim)


@inline
def _first_within(highs: np.ndarray, norm: float, radius: float) -> int:
    """By bisection, the first center whose norm may be within `radius` below `norm`."""
    first, last = 0, len(highs)
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if norm - highs[middle] > radius else (first, middle)
    return first


@kernel
def _assign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    bounds: Bounds,
    drift: Drift,
    least_gaps: Floats1,
    annuli: _Annuli,
) -> int:
    labels, uppers, lowers = bounds
    squared_norms, runners_up, by_norm, lows, highs = annuli
    dim, pairs = points.shape[1], 0
    for i in range(start, stop):
        proven, measured = stays(points, i, centers, bounds, drift, least_gaps)
        pairs += measured
        if proven:
            continue
        radius = max(uppers[i], above(squared_distance(points, i, centers, runners_up[i]), dim))
        norm_low, norm_high = below(squared_norms[i], dim), above(squared_norms[i], dim)
        nearest, least, runner_up, second = 0, np.inf, 0, np.inf
        for rank in range(_first_within(highs, norm_low, radius), len(centers)):
            if lows[rank] - norm_high > radius:
                break
            j = by_norm[rank]
            distance = squared_distance(points, i, centers, j)
            pairs += j != labels[i]  # its own center has been counted
            if beats(distance, j, least, nearest):
                nearest, least, runner_up, second = j, distance, nearest, least
            elif distance < second:
                runner_up, second = j, distance
        labels[i], runners_up[i], uppers[i], lowers[i] = nearest, runner_up, above(least, dim), below(second, dim)
    return pairs


class Annular(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=28)

    def _squared_norms(self, rows: np.ndarray) -> np.ndarray:
        return own_distances(readonly(rows), np.zeros((1, self.data.dim)), np.zeros(len(rows), np.int32), self.threads)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, k = self.data, len(centers)
        if previous is None:
            self._bounds = unknown_bounds(self.assigned)
            # Any center but its own will do as a point's first runner-up.
            self._of_points = self._squared_norms(data.array), np.full(data.n, k - 1, np.int32)
        squared_norms, lows, highs = self._squared_norms(centers), np.empty(k), np.empty(k)
        by_norm = np.argsort(squared_norms, kind="stable")
        _bracket(squared_norms[by_norm], data.dim, lows, highs)
        stage = drift_since(previous, centers), half_gaps(centers, self.threads)
        arguments = data.array, centers, self._bounds, *stage, _Annuli(*self._of_points, by_norm, lows, highs)
        return sum(run_blocks(_assign, data.n, centers.size, self.threads, *arguments))
