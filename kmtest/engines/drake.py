"""Drake's algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: u(x) is an upper bound on the distance from x to its center. Each point x also lists its b next nearest
centers, in order. l(x, z) is a lower bound on the distance from x to the z-th listed center, and to every center after
that one, whether listed or not.

A bound holds if u(x) < l(x, z). Then only the point's own center and the centers listed before the z-th are measured
and sorted again. If no bound holds, all the centers are.

b starts at k / 4. After each stage it falls to the largest number of bounds that any point needed, but not below k / 8.
As in Hamerly's own program, b does not change in the first ten stages. In those stages the centers move so far that
only the first few bounds ever hold. Dropping the other bounds for that reason would cost up to a third more distances
later.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import (
    Drift,
    add_rounding_up,
    beats,
    drift_since,
    lower_bound,
    require_engine_memory,
    subtract_rounding_down,
    upper_bound,
)
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Longs1, ReadOnly
from kmtest.runtime.threads import run_blocks

_FIRST_DIVISOR, _LAST_DIVISOR = 4, 8  # As in the paper, b starts at k / 4 and never falls below k / 8.
_STAGES_WITH_ALL_BOUNDS = 10  # b does not fall until this many stages have passed.


class _Bounds(NamedTuple):
    """The label and the bounds of each point."""

    labels: Ints1
    uppers: Floats1  # u(x)
    lowers: Floats2  # n x b: l(x, z)
    listed: Ints2  # n x b: the center that each lower bound belongs to


class _Queue(NamedTuple):
    """Scratch for sorting centers by their distance from one point."""

    distances: Floats1  # the squared distances, indexed by center
    heap: Longs1  # a binary heap of centers


def _bound_count(k: int, divisor: int) -> int:
    """Return k // divisor as a number of lower bounds.

    It is at least two, because with one bound this would be Hamerly's algorithm. But it is at most k - 1, which is one
    bound for each other center.
    """
    return min(max(k // divisor, 2), k - 1)


@inline
def _sift_down(distances: np.ndarray, queue: np.ndarray, at: int, size: int) -> None:
    """Move queue[at] down to its place in a binary heap of `size` centers, which has the nearest center on top."""
    center = queue[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            left, right = queue[child], queue[child + 1]
            child += beats(distances[right], right, distances[left], left)
        if beats(distances[center], center, distances[queue[child]], queue[child]):
            break
        queue[at], at = queue[child], child
    queue[at] = center


@inline
def _pop_nearest(distances: np.ndarray, queue: np.ndarray, size: int) -> int:
    """Remove the nearest center from a heap of `size` centers, and return it."""
    nearest, queue[0] = queue[0], queue[size - 1]
    _sift_down(distances, queue, 0, size - 1)
    return nearest


@kernel
def _assign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    bounds: _Bounds,
    drift: Drift,
    b: int,
    scratch: _Queue,
) -> tuple[int, int]:
    """Update the labels and bounds of points start..stop. Return the pairs, and the most bounds that a point needed."""
    labels, uppers, lowers, listed = bounds
    distances, queue = scratch
    dim = points.shape[1]
    pairs = needed = 0
    for i in range(start, stop):
        uppers[i] = add_rounding_up(uppers[i], drift.own[labels[i]])
        holding = b  # the first bound that holds, or b if none does
        outer = np.inf  # a lower bound for all the centers after the present one
        for z in range(b - 1, -1, -1):
            # The last bound also covers the centers that are not listed, so it falls by the largest move.
            step = drift.others[labels[i]] if z == b - 1 else drift.own[listed[i, z]]
            lowers[i, z] = outer = min(subtract_rounding_down(lowers[i, z], step), outer)
            if uppers[i] < outer:
                holding = z
        if holding < b:
            needed = max(needed, holding + 1)
        if holding == 0:
            continue
        if holding < b:
            size, outer = holding + 1, lowers[i, holding]
        else:
            size, outer = len(centers), np.inf
        for at in range(size):
            if holding == b:
                j = at
            elif at == holding:
                j = labels[i]
            else:
                j = listed[i, at]
            queue[at], distances[j] = j, squared_distance(points, i, centers, j)
        pairs += size
        for at in range(size // 2 - 1, -1, -1):
            _sift_down(distances, queue, at, size)
        labels[i] = _pop_nearest(distances, queue, size)
        uppers[i] = upper_bound(distances[labels[i]], dim)
        for z in range(holding):
            listed[i, z] = _pop_nearest(distances, queue, size - 1 - z)
            lowers[i, z] = min(lower_bound(distances[listed[i, z]], dim), outer)
    return pairs, needed


class Drake(LabellingEngine):
    """The engine that keeps lower bounds for a few of each point's nearest centers."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=8 + 12 * _bound_count(k, _FIRST_DIVISOR))

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        k = len(centers)
        if previous is None:
            self.bound_count = _bound_count(k, _FIRST_DIVISOR)
            self._stage = -1
            shape = data.n, self.bound_count
            self._bounds = _Bounds(self.assigned, np.full(data.n, np.inf), np.zeros(shape), np.zeros(shape, np.int32))
        self._stage += 1
        drift = drift_since(previous, centers)

        def assign_block(start: int, stop: int) -> tuple[int, int]:
            scratch = _Queue(np.empty(k), np.empty(k, np.int64))
            return _assign(start, stop, data.array, centers, self._bounds, drift, self.bound_count, scratch)

        pairs, needed = zip(*run_blocks(assign_block, data.n, centers.size + 30 * k, self.threads))
        # If no bound held in this stage, as after a restart, then it does not show how many bounds are useful.
        if max(needed) and self._stage > _STAGES_WITH_ALL_BOUNDS:
            self.bound_count = max(*needed, _bound_count(k, _LAST_DIVISOR))
        return sum(pairs)
