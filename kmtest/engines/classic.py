"""The `classic` engine: kmltest's filtering algorithm, with the same arithmetic to the last bit.

The algorithm walks down a tree over the points with a list of candidate centers. At each node it finds the candidate
nearest to the midpoint of the node's cell, which is z* in the paper and `star` here. It then drops every candidate that
is no nearer than `star` to any corner of the cell. When one candidate is left, the whole node is credited to it: the
node's sums are added to that center's sums.

Floating-point sums depend on the order in which nodes are credited. So the threads only list the credits, each thread
for a range of tree positions. A single pass then adds them up in the order of the walk.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import weight_of
from kmtest.engines import EngineSettings
from kmtest.engines.support.protocol import ClusterTotals, DenseEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Longs1
from kmtest.runtime.simd import (
    DimensionTag,
    bits,
    dimension,
    dimension_tag,
    flat,
    least_lane,
    lowest_bit,
    minimum,
    pack,
    splat,
    where,
)
from kmtest.runtime.threads import run_blocks
from kmtest.tree.cell_tree import MIDDLE, START, STOP, CellTree, add_point, cell_tree

_WORK_PER_PAIR = 8  # the work for one pair besides that for its coordinates, in the units of `run_blocks`
# Up to this dimension the loops over the axes are unrolled, which is quicker than taking four candidates in a vector.
_MOST_SCALAR_DIM = 4


class _Scratch(NamedTuple):
    """One thread's working memory for a walk."""

    stack: Longs1  # four numbers for each high child still to be visited: node, stop, and its list's start and length
    lists: Longs1  # the lists of candidates of the nodes on the path from the root, one after another
    midpoint: Floats1


@inline
def _four_offsets(lists: Any, i: int, end: int, dim: int) -> tuple[int, int, int, int]:
    """Return the offsets of the four centers from lists[i] on. If the list ends first, its last center is repeated."""
    last = end - 1
    return lists[i] * dim, lists[min(i + 1, last)] * dim, lists[min(i + 2, last)] * dim, lists[min(i + 3, last)] * dim


@inline
def _gather_axis(centers: Any, rows: tuple[int, ...], axis: int) -> Any:
    """Return one coordinate of four centers as a vector.

    Each lane works on another candidate, and no sum is split over lanes. So the results have the same bits as without
    vectors.
    """
    return pack((centers[rows[0] + axis], centers[rows[1] + axis], centers[rows[2] + axis], centers[rows[3] + axis]))


@inline
def _nearest_candidate(target: Any, at: int, centers: Any, dim: int, lists: Any, first: int, count: int) -> int:
    """Return the candidate nearest to the point at `target[at]`, among the `count` from lists[first] on.

    On a tie, the one that is listed first wins.
    """
    nearest, least = lists[first], np.inf
    if dim > _MOST_SCALAR_DIM:
        for i in range(first, first + count, 4):
            rows, distances = _four_offsets(lists, i, first + count, dim), splat(0.0, 4)
            for axis in range(dim):
                differences = target[at + axis] - _gather_axis(centers, rows, axis)
                distances = distances + differences * differences
            distance = least_lane(distances)
            center = lists[i + lowest_bit(bits(distances == distance))]
            nearest, least = where(distance < least, center, nearest), minimum(distance, least)
        return nearest
    for i in range(first, first + count):
        center, distance = lists[i], 0.0
        for axis in range(dim):
            difference = target[at + axis] - centers[center * dim + axis]
            distance += difference * difference
        nearest, least = where(distance < least, center, nearest), where(distance < least, distance, least)
    return nearest


@inline
def _four_dropped(cells: Any, at: int, centers: Any, dim: int, rows: tuple[int, ...], star: int) -> int:
    """Return a bit mask for four candidates, with a bit set for each one for which `_survives` would be false."""
    length = along = splat(0.0, 4)
    for axis in range(dim):
        origin = centers[star * dim + axis]
        step = _gather_axis(centers, rows, axis) - origin
        length = length + step * step
        along = along + where(step > 0.0, splat(cells[at + dim + axis] - origin, 4), cells[at + axis] - origin) * step
    return bits(length >= along * 2.0)


@inline
def _survives(cells: Any, at: int, centers: Any, dim: int, center: int, star: int) -> bool:
    """Return whether some corner of the cell that begins at `cells[at]` is nearer to `center` than to `star`."""
    length = along = 0.0
    for axis in range(dim):
        origin = centers[star * dim + axis]
        step = centers[center * dim + axis] - origin
        length += step * step
        along += (where(step > 0, cells[at + dim + axis], cells[at + axis]) - origin) * step
    return not length >= 2 * along


@kernel
def _walk(
    first: int,
    last: int,
    tag: DimensionTag,
    tree: CellTree,
    center_rows: Floats2,
    credit_rows: Ints2,
    scratch: _Scratch,
) -> tuple[int, int, int]:
    """List the credits for the tree positions first..last, from credit_rows[first] on.

    A credit is a row of two numbers: a node, and the center that gets it. A single point is written in place of the
    node as ~position, which is negative. Return the index after the last credit, the pairs and the nodes.
    """
    bucket_size = tree.bucket_size
    dim = dimension(tag, center_rows.shape[1])
    points, spans, cells, centers = flat(tree.points), flat(tree.spans), flat(tree.rows), flat(center_rows)
    credits = flat(credit_rows)
    stack, lists, midpoint = flat(scratch.stack), flat(scratch.lists), flat(scratch.midpoint)
    for j in range(len(center_rows)):
        lists[j] = j
    node, start, stop = 0, 0, len(tree.points)
    listed, count = 0, len(center_rows)  # The node's candidates are lists[listed : listed + count].
    made = first  # the index of the next credit
    height = pairs = nodes = 0
    while start < last:
        # Several threads may visit a node. Only the one that has its first position counts its pairs or credits it.
        pairs += count * (start >= first)
        nodes += start >= first
        if stop <= first:
            pass  # The node lies before this thread's positions.
        elif stop - start <= bucket_size:
            for position in range(max(start, first), min(stop, last)):
                credits[2 * made] = ~position
                credits[2 * made + 1] = _nearest_candidate(points, position * dim, centers, dim, lists, listed, count)
                made += 1
        elif count == 1:
            if start >= first:
                credits[2 * made], credits[2 * made + 1] = node, lists[listed]
                made += 1
        else:
            at = node * (3 * dim + 2)
            kept = listed + count  # the end of the children's list, which is written after this node's
            for axis in range(dim):
                midpoint[axis] = (cells[at + axis] + cells[at + dim + axis]) / 2
            star = _nearest_candidate(midpoint, 0, centers, dim, lists, listed, count)
            if count == 2:  # This is the most common case: a node on the border between two clusters.
                a, b = lists[listed], lists[listed + 1]
                both = _survives(cells, at, centers, dim, a + b - star, star)
                lists[kept], lists[kept + 1] = where(both, a, star), b
                kept += 1 + both
            elif dim > _MOST_SCALAR_DIM:
                for i in range(listed, listed + count, 4):
                    dropped = _four_dropped(cells, at, centers, dim, _four_offsets(lists, i, listed + count, dim), star)
                    for lane in range(min(4, listed + count - i)):
                        lists[kept] = center = lists[i + lane]
                        kept += ((dropped >> lane) & 1 == 0) | (center == star)
            else:
                for i in range(listed, listed + count):
                    center = lists[i]
                    lists[kept] = center
                    kept += _survives(cells, at, centers, dim, center, star) | (center == star)
            middle = spans[4 * node + MIDDLE]
            listed, count = listed + count, kept - listed - count
            stack[height], stack[height + 1] = node + middle - start, stop
            stack[height + 2], stack[height + 3] = listed, count
            height += 4
            node, stop = node + 1, middle
            continue
        if height == 0:
            break
        height -= 4
        node, start, stop = stack[height], stop, stack[height + 1]
        listed, count = stack[height + 2], stack[height + 3]
    return made, pairs, nodes


@kernel
def _add_credits(tag: DimensionTag, tree: CellTree, credits: Ints2, totals: Floats2) -> None:
    """Add each credited node or point to its center's row of `totals`: the sum, the sum of squares and the weight."""
    points, weights = tree.points, tree.weights
    dim = dimension(tag, points.shape[1])
    rows, out = flat(tree.rows), flat(totals)
    for i in range(len(credits)):
        node, at = credits[i, 0], credits[i, 1] * (dim + 2)
        if node < 0:
            add_point(out, at, flat(points), ~node, dim, weight_of(weights, ~node))
        else:
            for column in range(dim + 2):
                out[at + column] += rows[node * (3 * dim + 2) + 2 * dim + column]


@kernel
def _summarise(totals: Floats2, centers: Floats2, means: Floats2, costs: Floats1) -> float:
    """Fill `means` and `costs` from the clusters' totals by kmltest's formulas, and return the sum of the costs."""
    dim = centers.shape[1]
    sse = 0.0
    for j in range(len(centers)):
        weight = totals[j, dim + 1]
        with_sum = with_itself = 0.0  # the center's dot products with the cluster's sum and with itself
        for axis in range(dim):
            c = centers[j, axis]
            with_sum += c * totals[j, axis]
            with_itself += c * c
            means[j, axis] = totals[j, axis] / weight if weight > 0 else c
        costs[j] = (totals[j, dim] - 2 * with_sum) + weight * with_itself
        sse += costs[j]
    return sse


@kernel
def _relabel(tree: CellTree, credits: Ints2, labels: Ints1) -> int:
    """Write the credited centers to `labels`, in tree order. Return how many points of positive weight moved."""
    moved = 0
    tree_labels = flat(labels)
    for i in range(len(credits)):
        node, center = credits[i, 0], credits[i, 1]
        # Adding 0 widens an int32 to an int64, so that both branches give the same type.
        if node < 0:
            start, stop = ~node + 0, ~node + 1
        else:
            start, stop = tree.spans[node, START] + 0, tree.spans[node, STOP] + 0
        for position in range(start, stop):
            moved += (tree_labels[position] != center) & (weight_of(tree.weights, position) > 0)
            tree_labels[position] = center
    return moved


class Classic(DenseEngine):
    """The engine that reproduces kmltest's results exactly. It computes the labels only when they are asked for."""

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.tree, self.build_seconds = cell_tree(data, options.split_rule, options.bucket_size)
        self._tag = dimension_tag(data.dim)
        self._credits = np.empty((data.n, 2), np.int32)
        self._credit_lists: list[np.ndarray] = []  # the last stage's credits, one array for each block
        self._tree_labels = np.zeros(data.n, np.int32)  # the labels, in tree order
        self._labels_are_current = False
        # The last stage's pairs predict the work of the next stage. This is a guess for the first.
        self._pairs = data.n * (k if data.dim > _MOST_SCALAR_DIM else 1)

    def _new_scratch(self, k: int) -> _Scratch:
        levels = self.tree.depth + 2
        return _Scratch(np.empty(4 * levels, np.int64), np.empty(levels * k, np.int64), np.empty(self.data.dim))

    def _list_credits(self, first: int, last: int, centers: np.ndarray) -> tuple[np.ndarray, int, int]:
        """Walk the tree for the positions first..last, and return their credits, the pairs and the nodes."""
        scratch = self._new_scratch(len(centers)) if first else self._first_scratch
        made, pairs, nodes = _walk(first, last, self._tag, self.tree, centers, self._credits, scratch)
        return self._credits[first:made], pairs, nodes

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        n = self.data.n
        k, dim = centers.shape
        if k != len(self.centers):
            # A small job has only one block. Allocating its scratch in every stage would slow it noticeably.
            self._first_scratch = self._new_scratch(k)
        work_per_point = self._pairs * (dim + _WORK_PER_PAIR) / n / 2
        blocks = run_blocks(self._list_credits, n, work_per_point, self.threads, centers)
        totals, means, costs = np.zeros((k, dim + 2)), np.empty((k, dim)), np.empty(k)
        self._credit_lists = []
        self._pairs = self.nodes = 0
        for credits, pairs, nodes in blocks:
            self.nodes += nodes
            _add_credits(self._tag, self.tree, credits, totals)
            self._credit_lists.append(credits)
            self._pairs += pairs
        sse = _summarise(totals, centers, means, costs)
        comparable = count_moves and self._labels_are_current and k == len(self.centers)
        moved = self._update_labels() if count_moves else None
        self.centers = centers
        self._labels_are_current = count_moves
        return ClusterTotals(
            totals[:, -1], totals[:, :dim], means, costs, sse, self._pairs, moved if comparable else None
        )

    def _update_labels(self) -> int:
        """Update the labels from the last stage's credits, and return how many points of positive weight moved."""
        return sum(_relabel(self.tree, credits, self._tree_labels) for credits in self._credit_lists)

    def labels(self) -> np.ndarray:
        self._update_labels()
        labels = np.empty_like(self._tree_labels)
        labels[self.tree.order] = self._tree_labels
        return labels
