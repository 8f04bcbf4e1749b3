"""The heap algorithm (Hamerly and Drake, "Accelerating Lloyd's Algorithm for k-Means Clustering").

Invariant: Hamerly's two bounds (see `hamerly.py`) are combined into one margin, l(x) - u(x). The point x stays with its
center c while that margin is positive.

In each stage, the margin falls by the same amount for all the points of c: the move of c plus the largest move of any
other center. So c keeps a running total z(c) of these amounts, and a heap of its points. A point's key in the heap is
l(x) - u(x) + z(c), as it was when x was last measured. A point is due when z(c) has reached its key. Only the points
that are due are taken off the heap and measured. The others are not even visited.

The k heaps are skew heaps (Sleator and Tarjan). They need just two links for each point, in one shared array, however
the sizes of the clusters change.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from kmtest.engines.support.bounds import (
    Drift,
    add_rounding_up,
    drift_since,
    lower_bound,
    require_engine_memory,
    subtract_rounding_down,
    two_nearest,
    upper_bound,
)
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Array, Bools1, Floats1, Floats2, Ints1, Longs1, ReadOnly
from kmtest.runtime.threads import run_blocks

_NONE = -1  # a link to no node
_NODE = np.dtype([("key", np.float64), ("left", np.int32), ("right", np.int32)])
_Nodes = Annotated[np.ndarray, Array(_NODE, 1)]
_WORK_PER_MERGE = 200  # the cost of a merge, which is mostly cache misses, in the units of work of `run_blocks`
_POPS_BETWEEN_INTERRUPTS = 100_000  # The kernel returns after this many points, so that Ctrl-C is noticed.


class _Heaps(NamedTuple):
    """One heap of points for each center."""

    nodes: _Nodes  # one node for each point
    roots: Longs1  # for each center, the point with the least key
    totals: Floats1  # for each center c, the running total z(c)


@inline
def _merge(nodes: np.ndarray, a: int, b: int) -> int:
    """Merge the heaps whose roots are a and b, and return the new root.

    The merge follows the right path of each heap, and exchanges the two children of every node on the way.
    """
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
def _advance_totals(totals: Floats1, drift: Drift) -> None:
    """Add this stage's moves to each center's running total z(c)."""
    own, others = drift
    for j in range(len(totals)):
        totals[j] = add_rounding_up(totals[j], add_rounding_up(own[j], others[j]))


@kernel
def _pop_due(first: int, last: int, heaps: _Heaps, due: Bools1) -> bool:
    """Take the points that are due off the heaps first..last, and mark them in `due`.

    Return True if the kernel stopped early, so that it must be called again.
    """
    nodes, roots, totals = heaps
    popped = 0
    for j in range(first, last):
        while roots[j] != _NONE and nodes[roots[j]].key <= totals[j]:
            i = roots[j]
            roots[j] = _merge(nodes, nodes[i].left, nodes[i].right)
            due[i] = True
            popped += 1
            if popped == _POPS_BETWEEN_INTERRUPTS:
                return True
        if roots[j] == _NONE:
            # Without this reset, one huge move would leave z(c) so large that all later margins were lost in rounding.
            totals[j] = 0.0
    return False


@kernel
def _measure_due(
    start: int, stop: int, due: Longs1, points: ReadOnly[Floats2], centers: Floats2, labels: Ints1, heaps: _Heaps
) -> None:
    """Measure the points due[start:stop] against all the centers, and set their labels and keys."""
    nodes, _, totals = heaps
    dim = points.shape[1]
    for i in due[start:stop]:
        labels[i], least, second = two_nearest(points, i, centers)
        nodes[i].key = subtract_rounding_down(
            subtract_rounding_down(lower_bound(second, dim), upper_bound(least, dim)), -totals[labels[i]]
        )


@kernel
def _push_due(start: int, stop: int, due: Longs1, labels: Ints1, heaps: _Heaps) -> None:
    """Put the points due[start:stop] on the heaps of their centers."""
    nodes, roots, _ = heaps
    for i in due[start:stop]:
        nodes[i].left = nodes[i].right = _NONE
        roots[labels[i]] = _merge(nodes, roots[labels[i]], i)


class Heap(LabellingEngine):
    """The engine that keeps each cluster's points in a heap, and visits only those whose bounds have run out."""

    def check_memory(self, k: int) -> None:
        require_engine_memory(self.name, self.data, k, per_point=_NODE.itemsize + 9)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data = self.data
        k = len(centers)
        if previous is None:
            self._heaps = _Heaps(np.empty(data.n, _NODE), np.full(k, _NONE), np.zeros(k))
        heaps = self._heaps
        is_due = np.full(data.n, previous is None)  # In the first stage, every point is due.
        _advance_totals(heaps.totals, drift_since(previous, centers))
        while any(run_blocks(_pop_due, k, 20 * data.n / k, self.threads, heaps, is_due)):
            pass
        due = np.flatnonzero(is_due)
        run_blocks(_measure_due, len(due), centers.size, self.threads, due, data.array, centers, self.assigned, heaps)
        # One thread does this, because different blocks of points go on the same heaps.
        run_blocks(_push_due, len(due), _WORK_PER_MERGE, 1, due, self.assigned, heaps)
        return len(due) * k
