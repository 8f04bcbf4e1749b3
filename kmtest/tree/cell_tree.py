"""Builds kmltest's tree over the points, with any split rule.

Each node has a cell: a box that contains its points, and that is cut in two to give the cells of its children. So a
cell may be larger than the bounding box of its points. A leaf holds one point, or up to `bucket_size` points.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import UNWEIGHTED, weight_of
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Longs2, ReadOnly
from kmtest.runtime.simd import DimensionTag, dimension, dimension_tag, flat
from kmtest.tree.bbd import shrink_or_split
from kmtest.tree.split_rules import BBD, CODES, Part, sliding_midpoint, split

START, MIDDLE, STOP, AXIS = range(4)  # the columns of `CellTree.spans`
_WORK_BETWEEN_INTERRUPTS = 20_000_000  # The kernel returns after this much work, so that Ctrl-C is noticed.


class CellTree(NamedTuple):
    """A tree of nested cells. Only its inner nodes are stored, in walk order.

    A leaf is just a range of at most `bucket_size` positions. Node i splits the positions START..STOP at MIDDLE. Its
    low child is node i + 1, and its high child is node i + MIDDLE - START. If leaves hold several points, this
    numbering leaves some rows of the arrays unused.
    """

    points: Floats2  # n x d, in tree order
    weights: ReadOnly[Floats1]  # in tree order, or empty if the points have no weights
    order: Ints1  # the number of the point at each position
    spans: Ints2  # nodes x 4: START, MIDDLE, STOP and AXIS. AXIS is -1 in a shrink node of a BBD tree.
    cuts: Floats1  # the value at which each node is cut along its AXIS
    # nodes x (3d + 2): the low and the high corner of the cell, and then the points' sum, sum of squares and weight
    rows: Floats2
    bucket_size: int
    depth: int


class _Scratch(NamedTuple):
    """Working memory for the split rules."""

    positions: Ints1  # the points that are to be exchanged
    values: Floats1  # room for two boxes, and for the coordinates whose median is wanted
    holes: Floats2  # the hole in each cell of a BBD tree, or NaN if it has none


_RULE_ALIASES = {"suggest": "sl_midpt"}  # The rule `suggest` stands for the sliding midpoint rule.


def cell_tree(data: DensePoints, split_rule: str, bucket_size: int | None) -> tuple[CellTree, float]:
    """Return the tree over the points, and the seconds taken to build it. It is built once, and kept with them."""
    rule = _RULE_ALIASES.get(split_rule, split_rule)
    size = bucket_size or 1
    return data.built(("cells", rule, size), lambda: build_cell_tree(data.array, data.kernel_weights, rule, size))


def build_cell_tree(points: np.ndarray, weights: np.ndarray, rule: str, bucket_size: int) -> CellTree:
    """Build a tree over a copy of the points with the named split rule. `weights` is empty for unweighted points."""
    n, dim = points.shape
    rule = _RULE_ALIASES.get(rule, rule)
    row_bytes = (48 if rule == "bbd" else 32) * dim + 56.0
    require_memory(n * row_bytes, f"the {rule} tree over {n:,} points of dimension {dim}", "engine auto needs less")
    points = points.copy()
    order = np.arange(n, dtype=np.int32)
    slots = max(n - 1, 1)
    spans = np.zeros((slots, 4), np.int32)
    cuts = np.empty(slots)
    rows = np.empty((slots, 3 * dim + 2))
    low, high = _bounding_box(points)
    if rule == "bbd":  # The root cell of a BBD tree is a cube.
        high = np.maximum(high, low + (high - low).max())
    rows[0, : 2 * dim] = *low, *high

    # The default rule is passed as None, so that numba compiles a kernel for it without the code of the other rules.
    code = None if rule == "sl_midpt" else CODES[rule]
    holes = np.full((slots if rule == "bbd" else 1, 2 * dim), np.nan)
    scratch = _Scratch(np.empty(n + 2, np.int32), np.empty(4 * dim + (0 if code is None else n)), holes)
    tree = CellTree(points, UNWEIGHTED, order, spans, cuts, rows, bucket_size, 0)
    stack = np.zeros((64, 4), np.int64)  # The smaller child is split first, so the stack is no deeper than log2(n).
    stack[0] = 0, 0, n, 1
    height = 1 if n > bucket_size else 0
    depth = 0
    tag = dimension_tag(dim)
    while height:
        check_interrupt()
        height, reached = _grow_tree(tag, code, tree, scratch, stack, height)
        depth = max(depth, reached)
    weights = readonly(weights[order]) if len(weights) else UNWEIGHTED
    tree = tree._replace(weights=weights, depth=depth)
    _add_totals(tree)
    return tree


def _bounding_box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the low and the high corner of the smallest box that contains the points."""
    if points.shape[1] < 8:  # With few columns, numpy is quicker when it takes one column at a time.
        low, high = np.array([(column.min(), column.max()) for column in points.T]).T
        return low, high
    return points.min(axis=0), points.max(axis=0)


@kernel
def _grow_tree(
    tag: DimensionTag, rule: int | None, tree: CellTree, scratch: _Scratch, stack: Longs2, height: int
) -> tuple[int, int]:
    """Take nodes off the stack and split them, until none is left or Ctrl-C must be checked.

    Each row of `stack` holds a node, the start and stop of its positions, and its depth. Return the stack's new height,
    and the greatest depth that was reached.
    """
    points, _, order, spans, cuts, rows, bucket_size, _ = tree
    positions, values, holes = scratch
    dim = dimension(tag, points.shape[1])
    cells = flat(rows)
    width = 3 * dim + 2
    work = deepest = 0
    while height and work < _WORK_BETWEEN_INTERRUPTS:
        height -= 1
        node, start, stop, depth = stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3]
        part = Part(flat(points), flat(order), flat(positions), dim, start, stop)
        if rule is None:
            axis, cut, middle = sliding_midpoint(part, rows[node])
        elif rule == BBD:
            axis, cut, middle = shrink_or_split(part, node, depth, rows, holes, values)
        else:
            axis, cut, middle = split(rule, part, rows[node], values)
        spans[node, START], spans[node, MIDDLE], spans[node, STOP], spans[node, AXIS] = start, middle, stop, axis
        cuts[node] = cut
        # The larger child goes on the stack first. A child that is a leaf does not go on it at all.
        low_is_larger = middle - start > stop - middle
        for turn in range(2):
            is_low = low_is_larger == (turn == 0)
            child, first, last = (node + 1, start, middle) if is_low else (node + middle - start, middle, stop)
            if last - first > bucket_size:
                # A child's cell is its parent's with one side moved to the cut. But the low child of a shrink node gets
                # the inner box, which is in `values`.
                for i in range(2 * dim):
                    cells[child * width + i] = values[i] if axis < 0 and is_low else cells[node * width + i]
                if axis >= 0:
                    cells[child * width + is_low * dim + axis] = cut
                stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3] = child, first, last, depth + 1
                height += 1
        work += (stop - start + 16) * dim
        deepest = max(deepest, depth)
    return height, deepest


@inline
def add_point(totals: np.ndarray, at: int, points: np.ndarray, position: int, dim: int, weight: float) -> None:
    """Add a point to the sum, the sum of squares and the weight that begin at `totals[at]`. The arrays are `flat`."""
    squares = 0.0
    for axis in range(dim):
        x = points[position * dim + axis]
        totals[at + axis] += weight * x
        squares += x * x
    totals[at + dim] += weight * squares
    totals[at + dim + 1] += weight


@kernel
def _add_totals(tree: CellTree) -> None:
    """Fill in the sum, the sum of squares and the weight of each node's points, from the leaves up."""
    dim = tree.points.shape[1]
    rows = flat(tree.rows)
    width = 3 * dim + 2
    for node in range(len(tree.spans) - 1, -1, -1):
        start, middle, stop = tree.spans[node, START], tree.spans[node, MIDDLE], tree.spans[node, STOP]
        if stop == 0:  # This row is unused.
            continue
        at = node * width + 2 * dim
        for i in range(dim + 2):
            rows[at + i] = 0.0
        for child, first, last in ((node + 1, start, middle), (node + middle - start, middle, stop)):
            if last - first > tree.bucket_size:
                for i in range(dim + 2):
                    rows[at + i] += rows[child * width + 2 * dim + i]
            else:
                for position in range(first, last):
                    add_point(rows, at, flat(tree.points), position, dim, weight_of(tree.weights, position))
