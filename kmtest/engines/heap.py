"""The heap algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: Hamerly's two bounds are one number, l(x) - u(x), and x stays with its center c while that is positive. In a
stage it falls by the same amount for all of c's points: c's move and the largest other move. So c keeps the running
total z(c) of these, and a heap of its points by the key l(x) - u(x) + z(c) as it was when x was last measured. Only the
points whose key z(c) has reached are taken off and measured; the others are not even visited.

The k heaps are skew heaps (Sleator and Tarjan), which share two links a point however the clusters' sizes change.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from kmtest.engines.support.bounds import Drift, above, below, drift_since, lowered, raised, require_state, two_nearest
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Array, Bools1, Floats1, Floats2, Ints1, Longs1, ReadOnly
from kmtest.runtime.threads import run_blocks

_NONE = -1
_NODE = np.dtype([("key", np.float64), ("left", np.int32), ("right", np.int32)])
_Nodes = Annotated[np.ndarray, Array(_NODE, 1)]
_WORK_PER_MERGE = 200  # mostly cache misses, in the units of `run_blocks`
_POPS_BETWEEN_INTERRUPTS = 100_000


class _Heaps(NamedTuple):
    nodes: _Nodes  # one for each point
    roots: Longs1
    totals: Floats1  # z(c)


@inline
def _merge(nodes: np.ndarray, a: int, b: int) -> int:
    """Merge two heaps along their right paths, exchanging the children on the way. Returns the root."""
    root = last = _NONE
    while a != _NONE or b != _NONE:
        if a == _NONE or (b != _NONE and nodes[b].key < nodes[a].key):
            a, b = b, a
        if last == _NONE:
            root = a
        else:
            nodes[last].left = a
        if b == _NONE:
            break
        last, a = a, nodes[a].right
        nodes[last].right = nodes[last].left
    return root


@kernel
def _advance(totals: Floats1, drift: Drift) -> None:
    own, others = drift
    for j in range(len(totals)):
        totals[j] = raised(totals[j], raised(own[j], others[j]))


@kernel
def _pop_due(first: int, last: int, heaps: _Heaps, due: Bools1) -> bool:
    """Take the points whose bound has run out off the heaps first..last. Returns whether some may be left."""
    nodes, roots, totals = heaps
    popped = 0
    for j in range(first, last):
        while roots[j] != _NONE and nodes[roots[j]].key <= totals[j]:
            i = roots[j]
            due[i], roots[j] = True, _merge(nodes, nodes[i].left, nodes[i].right)
            popped += 1
            if popped == _POPS_BETWEEN_INTERRUPTS:
                return True
        if roots[j] == _NONE:
            totals[j] = 0.0  # or one huge move would round away all later keys
    return False


@kernel
def _measure(
    start: int, stop: int, due: Longs1, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, heaps: _Heaps
) -> None:
    nodes, _, totals = heaps
    dim = points.shape[1]
    for i in due[start:stop]:
        labels[i], least, second = two_nearest(points, i, centers)
        nodes[i].key = lowered(lowered(below(second, dim), above(least, dim)), -totals[labels[i]])


@kernel
def _push(start: int, stop: int, due: Longs1, labels: Ints1, heaps: _Heaps) -> None:
    nodes, roots, _ = heaps
    for i in due[start:stop]:
        nodes[i].left = nodes[i].right = _NONE
        roots[labels[i]] = _merge(nodes, roots[labels[i]], i)


class Heap(LabellingEngine):
    def check_memory(self, k: int) -> None:
        require_state(self.name, self.data, k, per_point=_NODE.itemsize + 9)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, k = self.data, len(centers)
        if previous is None:
            self._heaps = _Heaps(np.empty(data.n, _NODE), np.full(k, _NONE), np.zeros(k))
        heaps, is_due = self._heaps, np.full(data.n, previous is None)
        _advance(heaps.totals, drift_since(previous, centers))
        while any(run_blocks(_pop_due, k, 20 * data.n / k, self.threads, heaps, is_due)):
            pass
        due = np.flatnonzero(is_due)
        run_blocks(_measure, len(due), centers.size, self.threads, due, data.array, centers, self.assigned, heaps)
        run_blocks(_push, len(due), _WORK_PER_MERGE, 1, due, self.assigned, heaps)  # one thread: blocks share heaps
        return len(due) * k
