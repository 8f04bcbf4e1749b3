"""kmltest's tree: nested cells with one point to a leaf, or a bucket of them, under any split rule."""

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

START, MIDDLE, STOP, AXIS = range(4)
_WORK_BETWEEN_INTERRUPTS = 20_000_000


class CellTree(NamedTuple):
    """Only inner nodes are stored, in walk order; a leaf is just a range of at most `bucket_size` positions.

    Node i splits the positions START..STOP at MIDDLE. Its low child is node i + 1 and its high child node
    i + MIDDLE - START, which leaves slots unused where leaves hold several points.
    """

    points: Floats2  # n x d, in tree order
    weights: ReadOnly[Floats1]  # in tree order; empty without weights
    order: Ints1  # the point number at each position
    spans: Ints2  # nodes x 4: START, MIDDLE, STOP and AXIS, which is -1 where a BBD tree shrinks
    cuts: Floats1
    rows: Floats2  # nodes x (3d + 2): the cell's low and high corner; the points' sum, sum of squares and weight
    bucket_size: int
    depth: int


class _Scratch(NamedTuple):
    positions: Ints1
    values: Floats1
    holes: Floats2  # of a BBD tree's cells; NaN where there is none


_MEANT = {"suggest": "sl_midpt"}


def cell_tree(data: DensePoints, split_rule: str, bucket_size: int | None) -> tuple[CellTree, float]:
    """The data's tree, built at most once, and the seconds that took."""
    rule, size = _MEANT.get(split_rule, split_rule), bucket_size or 1
    return data.built(("cells", rule, size), lambda: build_cell_tree(data.array, data.kernel_weights, rule, size))


def build_cell_tree(points: np.ndarray, weights: np.ndarray, rule: str, bucket_size: int) -> CellTree:
    (n, dim), rule = points.shape, _MEANT.get(rule, rule)
    row_bytes = (48 if rule == "bbd" else 32) * dim + 56.0
    require_memory(n * row_bytes, f"the {rule} tree over {n:,} points of dimension {dim}", "engine auto needs less")
    points, order = points.copy(), np.arange(n, dtype=np.int32)
    slots = max(n - 1, 1)
    spans, cuts, rows = np.zeros((slots, 4), np.int32), np.empty(slots), np.empty((slots, 3 * dim + 2))
    low, high = np.array([(column.min(), column.max()) for column in points.T]).T if dim < 8 else _box(points)
    rows[0, : 2 * dim] = *low, *(np.maximum(high, low + (high - low).max()) if rule == "bbd" else high)
    # The default rule travels as None, so that numba compiles none of the others for it.
    code = None if rule == "sl_midpt" else CODES[rule]
    holes = np.full((slots if rule == "bbd" else 1, 2 * dim), np.nan)
    scratch = _Scratch(np.empty(n + 2, np.int32), np.empty(4 * dim + (0 if code is None else n)), holes)
    tree = CellTree(points, UNWEIGHTED, order, spans, cuts, rows, bucket_size, 0)
    stack = np.zeros((64, 4), np.int64)  # the smaller child goes on top, so the stack is no deeper than log2(n)
    stack[0] = 0, 0, n, 1
    height, depth, tag = int(n > bucket_size), 0, dimension_tag(dim)
    while height:
        check_interrupt()
        height, reached = _grow(tag, code, tree, scratch, stack, height)
        depth = max(depth, reached)
    weights = readonly(weights[order]) if len(weights) else UNWEIGHTED
    tree = tree._replace(weights=weights, depth=depth)
    _add_totals(tree)
    return tree


def _box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points.min(axis=0), points.max(axis=0)


@kernel
def _grow(
    tag: DimensionTag, rule: int | None, tree: CellTree, scratch: _Scratch, stack: Longs2, height: int
) -> tuple[int, int]:
    """Split nodes off the stack for a while. Returns the stack's new height and the greatest depth seen."""
    points, _, order, spans, cuts, rows, bucket_size, _ = tree
    positions, values, holes = scratch
    dim = dimension(tag, points.shape[1])
    cells, width = flat(rows), 3 * dim + 2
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
        low_is_larger = middle - start > stop - middle
        for turn in range(2):
            is_low = low_is_larger == (turn == 0)
            child, first, last = (node + 1, start, middle) if is_low else (node + middle - start, middle, stop)
            if last - first > bucket_size:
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
    """Add a point to the sum, sum of squares and weight that begin at `totals[at]`."""
    squares = 0.0
    for axis in range(dim):
        x = points[position * dim + axis]
        totals[at + axis] += weight * x
        squares += x * x
    totals[at + dim] += weight * squares
    totals[at + dim + 1] += weight


@kernel
def _add_totals(tree: CellTree) -> None:
    dim = tree.points.shape[1]
    rows, width = flat(tree.rows), 3 * dim + 2
    for node in range(len(tree.spans) - 1, -1, -1):
        start, middle, stop = tree.spans[node, START], tree.spans[node, MIDDLE], tree.spans[node, STOP]
        if stop == 0:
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
