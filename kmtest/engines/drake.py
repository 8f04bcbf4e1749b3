"""Drake's algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: u(x) is above the distance from x to its center. x lists its b next nearest centers, and l(x, z) is below the
distance to the z-th of them and to every center after it, listed or not. So if u(x) < l(x, z), only its own center and
those listed before the z-th are measured and put in order again; if no bound holds, all the centers are.

b starts at k / 4. After each stage it falls to the number of bounds that some point needed, but not below k / 8.
As in Hamerly's own program, it stays as it is for the first ten stages. The centers move so far in those that only the
first few bounds ever hold, and giving up the others then costs up to a third more distances later.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.engines.support.bounds import Drift, above, beats, below, drift_since, lowered, raised, require_state
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Longs1, ReadOnly
from kmtest.runtime.threads import run_blocks

_FIRST_SHARE, _LEAST_SHARE = 4, 8  # the paper's
_STAGES_WITH_ALL_BOUNDS = 10


class _Bounds(NamedTuple):
    labels: Ints1
    uppers: Floats1
    lowers: Floats2  # n x b
    listed: Ints2  # n x b: the centers of those bounds


class _Queue(NamedTuple):
    """Scratch for putting centers in order."""

    distances: Floats1
    heap: Longs1


def _bound_count(k: int, share: int) -> int:
    """k / share, but at least two, since one bound is Hamerly's algorithm; and at most one for each other center."""
    return min(max(k // share, 2), k - 1)


@inline
def _sift(distances: np.ndarray, queue: np.ndarray, at: int, size: int) -> None:
    """Sink queue[at] to its place in a binary heap of centers, the nearest on top."""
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
def _pop(distances: np.ndarray, queue: np.ndarray, size: int) -> int:
    nearest, queue[0] = queue[0], queue[size - 1]
    _sift(distances, queue, 0, size - 1)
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
    """Returns the pairs, and the most bounds that a point needed."""
    labels, uppers, lowers, listed = bounds
    distances, queue = scratch
    dim, pairs, needed = points.shape[1], 0, 0
    for i in range(start, stop):
        uppers[i] = raised(uppers[i], drift.own[labels[i]])
        holding, outer = b, np.inf  # the first bound that holds
        for z in range(b - 1, -1, -1):
            step = drift.others[labels[i]] if z == b - 1 else drift.own[listed[i, z]]
            lowers[i, z] = outer = min(lowered(lowers[i, z], step), outer)
            if uppers[i] < outer:
                holding = z
        if holding < b:
            needed = max(needed, holding + 1)
        if holding == 0:
            continue
        size, outer = (holding + 1, lowers[i, holding]) if holding < b else (len(centers), np.inf)
        for at in range(size):
            j = at if holding == b else labels[i] if at == holding else listed[i, at]
            queue[at], distances[j] = j, squared_distance(points, i, centers, j)
        pairs += size
        for at in range(size // 2 - 1, -1, -1):
            _sift(distances, queue, at, size)
        labels[i] = _pop(distances, queue, size)
        uppers[i] = above(distances[labels[i]], dim)
        for z in range(holding):
            listed[i, z] = _pop(distances, queue, size - 1 - z)
            lowers[i, z] = min(below(distances[listed[i, z]], dim), outer)
    return pairs, needed


class Drake(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=8 + 12 * _bound_count(k, _FIRST_SHARE))

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, k = self.data, len(centers)
        if previous is None:
            self.bound_count = _bound_count(k, _FIRST_SHARE)
            self._stage = -1
            shape = data.n, self.bound_count
            self._bounds = _Bounds(self.assigned, np.full(data.n, np.inf), np.zeros(shape), np.zeros(shape, np.int32))
        self._stage += 1
        drift = drift_since(previous, centers)

        def assign_block(start: int, stop: int) -> tuple[int, int]:
            scratch = _Queue(np.empty(k), np.empty(k, np.int64))
            return _assign(start, stop, data.array, centers, self._bounds, drift, self.bound_count, scratch)

        pairs, needed = zip(*run_blocks(assign_block, data.n, centers.size + 30 * k, self.threads))
        # A stage in which no bound held, as after a restart, says nothing of how many are useful.
        if max(needed) and self._stage > _STAGES_WITH_ALL_BOUNDS:
            self.bound_count = max(*needed, _bound_count(k, _LEAST_SHARE))
        return sum(pairs)
