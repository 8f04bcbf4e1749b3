"""The kd-center algorithm (Kanungo et al., "The Analysis of a Simple k-Means Clustering Algorithm").

Each stage builds a tree over the centers. Each point then searches that tree for its nearest center, and at every cut
it visits its own side first.

Invariant: a subtree is skipped only if its side of the cut, or its cell, is farther from the point than the nearest
center found so far. This test needs no margin for rounding. Rounding never reverses the order of two numbers, so the
computed distance to a cell is never more than the computed distance to a center inside it.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.points import UNWEIGHTED
from kmtest.engines.support.bounds import beats, squared_distance_to_box
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs2, ReadOnly
from kmtest.runtime.threads import run_blocks
from kmtest.tree.cell_tree import AXIS, MIDDLE, CellTree, build_cell_tree


@kernel
def _search_tree(
    first: int,
    last: int,
    points: ReadOnly[Floats2],
    tree: CellTree,
    labels: Ints1,
    stack: Longs2,
    to_cuts: Floats1,
) -> int:
    """Label points first..last, and return the number of inner nodes and centers that they visited.

    Each row of `stack` is a subtree that is still to be searched: its node, and the start and stop of its positions.
    `to_cuts` holds the squared distance from the point to the cut that separates it from that subtree.
    """
    pairs = 0
    for i in range(first, last):
        nearest, least = 0, np.inf
        stack[0, 0], stack[0, 1], stack[0, 2] = 0, 0, len(tree.order)
        to_cuts[0] = 0.0
        height = 1
        while height:
            height -= 1
            node, start, stop = stack[height, 0], stack[height, 1], stack[height, 2]
            if to_cuts[height] > least:
                continue
            if stop - start > tree.bucket_size and squared_distance_to_box(points, i, tree.rows, node) > least:
                continue
            while stop - start > tree.bucket_size:
                axis, middle = tree.spans[node, AXIS], tree.spans[node, MIDDLE]
                # A shrink node of a BBD tree has no cut, and its axis is -1.
                offset = points[i, axis] - tree.cuts[node] if axis >= 0 else 0.0
                # Adding 0 widens an int32 to an int64, so that both tuples have the same type.
                low, high = (node + 1, start, middle + 0), (node + middle - start, middle + 0, stop)
                near, far = (low, high) if offset <= 0 else (high, low)
                node, start, stop = near
                stack[height, 0], stack[height, 1], stack[height, 2] = far
                to_cuts[height] = offset * offset
                height += 1
                pairs += 1
            for position in range(start, stop):
                distance = squared_distance(points, i, tree.points, position)
                if beats(distance, tree.order[position], least, nearest):
                    nearest, least = tree.order[position], distance
            pairs += stop - start
        labels[i] = nearest
    return pairs


class KdCenter(LabellingEngine):
    """The engine that builds a tree over the centers in each stage."""

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        tree = build_cell_tree(centers, UNWEIGHTED, self.options.split_rule, self.options.bucket_size or 1)

        def search_block(first: int, last: int) -> int:
            stack = np.empty((tree.depth + 1, 3), np.int64)
            to_cuts = np.empty(tree.depth + 1)
            return _search_tree(first, last, self.data.array, tree, self.assigned, stack, to_cuts)

        return sum(run_blocks(search_block, self.data.n, 2 * centers.size, self.threads))
