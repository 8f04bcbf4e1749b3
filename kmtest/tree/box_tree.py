"""The tuned tree: tight boxes over points that are stored axis by axis, so that a leaf is a few vector loads."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.clock import stopped_clock
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Longs1, Longs2, ReadOnly
from kmtest.runtime.simd import (
    DimensionTag,
    bits,
    count_bits,
    dimension,
    dimension_tag,
    flat,
    greatest_lane,
    least_lane,
    load,
    lowest_bit,
    maximum,
    minimum,
)
from kmtest.runtime.threads import run_blocks, run_tasks

START, STOP, HIGH, DEPTH = range(4)
LANES = 8
PADDING = 64  # vector loads may run this far past the last point
_CHUNK = 56  # points whose sides of a cut fit in one word
_UNEVENNESS = 1.5  # a task may be this many times the mean size before it is halved
_DEEPEST_ROOT = 12  # or lopsided cuts would make ever more tiny tasks


class BoxTree(NamedTuple):
    """Nodes in walk order. Node i holds positions START..STOP; its children are i + 1 and HIGH, or HIGH is 0."""

    columns: Floats2  # d x (n + PADDING): the points, in tree order
    order: Ints1  # the point number at each position
    links: Ints2  # nodes x 4: START, STOP, HIGH, DEPTH
    boxes: Floats2  # nodes x 2d: the low and the high corner of the node's points
    roots: Longs1  # subtrees that together hold every point once, as tasks for the threads


def midpoint_forest(points: np.ndarray, bucket_size: int, parts: int, threads: int) -> BoxTree:
    """Halve the widest side of each tight box, giving about `parts` trees. Equal points share a leaf, however many."""
    n, dim = points.shape
    columns, order = _allocate(n, dim, bucket_size)
    tag = dimension_tag(dim)
    run_blocks(_transpose, n, 8 * dim, threads, tag, points, columns, order)

    def grow(start: int, stop: int, leaf_size: int, capacity: int) -> tuple[np.ndarray, np.ndarray]:
        while True:
            links, boxes = np.empty((capacity, 4), np.int32), np.empty((capacity, 2 * dim))
            if count := _grow(tag, columns, order, start, stop, leaf_size, links, boxes):
                return links[:count], boxes[:count]
            capacity *= 2

    def halve(spans: list[tuple[int, int]]) -> list[int]:
        return run_tasks(lambda i: _divide(tag, columns, order, *spans[i], 1, np.empty(2 * dim)), len(spans), threads)

    spans = [(0, n)]
    for _ in range(_DEEPEST_ROOT * (parts > 1)):
        middles = halve([span for span in spans if span[1] - span[0] > max(_UNEVENNESS * n / parts, bucket_size)])
        edges = sorted({n, *middles, *(start for start, _ in spans)})
        spans = list(pairwise(edges))
    spans.sort(key=lambda span: span[0] - span[1])  # large tasks first, so that the threads end together
    trees = run_tasks(
        lambda i: grow(*spans[i], bucket_size, 5 * (spans[i][1] - spans[i][0]) // bucket_size + 8), len(spans), threads
    )
    roots = np.cumsum([0] + [len(links) for links, _ in trees[:-1]])
    for root, (links, _) in zip(roots, trees):
        links[:, HIGH] += (links[:, HIGH] > 0) * root
    return BoxTree(columns, order, *(np.concatenate(arrays) for arrays in zip(*trees)), roots)  # type: ignore[call-arg]


def rule_tree(points: np.ndarray, split_rule: str, bucket_size: int, parts: int = 1) -> BoxTree:
    """The tree that a named split rule makes, with tight boxes. Node 0 is its root."""
    with stopped_clock():
        from kmtest.data.points import UNWEIGHTED
        from kmtest.tree.cell_tree import build_cell_tree
    n, dim = points.shape
    cells = build_cell_tree(points, UNWEIGHTED, split_rule, bucket_size)
    columns, _ = _allocate(n, dim, bucket_size)
    columns[:, :n] = cells.points.T
    count = 2 * np.count_nonzero(cells.spans[:, 2]) + 1
    links, boxes = np.zeros((count, 4), np.int32), np.empty((count, 2 * dim))
    _relink(cells.spans, bucket_size, columns, links, boxes, np.empty((cells.depth + 2, 5), np.int64))
    roots, waiting = [], [0]
    while waiting:
        node = waiting.pop()
        start, stop, high, depth = links[node].tolist()
        if high and stop - start > _UNEVENNESS * n / parts and depth < _DEEPEST_ROOT:
            waiting += high, node + 1
        else:
            roots.append(node)
    return BoxTree(columns, cells.order, links, boxes, np.array(roots))


def _allocate(n: int, dim: int, bucket_size: int) -> tuple[np.ndarray, np.ndarray]:
    node_bytes = min(2, 4 / bucket_size) * (64 * dim + 150)
    require_memory(n * (8 * dim + 12 + node_bytes), f"a tree over {n:,} points of dimension {dim}")
    columns = np.empty((dim, n + PADDING))
    columns[:, n:] = 0
    return columns, np.empty(n, np.int32)


@kernel
def _transpose(
    start: int, stop: int, tag: DimensionTag, points: ReadOnly[Floats2], columns: Floats2, order: Ints1
) -> None:
    dim, stride = dimension(tag, len(columns)), columns.shape[1]
    source, target, numbers = flat(points), flat(columns), flat(order)
    for i in range(start, stop):
        numbers[i] = i
        for axis in range(dim):
            target[axis * stride + i] = source[i * dim + axis]


@inline
def _measure(columns: np.ndarray, dim: int, start: int, stop: int, box: Any, at: int) -> int:
    """Write the points' box to `box[at:]`. Returns its widest axis."""
    values, widest, width = flat(columns), 0, -1.0
    for axis in range(dim):
        first, last = axis * columns.shape[1] + start, axis * columns.shape[1] + stop
        low = high = values[first]
        if stop - start < LANES:
            for i in range(first + 1, last):
                low, high = minimum(values[i], low), maximum(values[i], high)
        else:
            lows = highs = load(values, last - LANES, LANES)
            for i in range(first, last - LANES, 2 * LANES):
                a, b = load(values, i, LANES), load(values, min(i + LANES, last - LANES), LANES)
                lows, highs = minimum(lows, minimum(a, b)), maximum(highs, maximum(a, b))
            low, high = least_lane(lows), greatest_lane(highs)
        box[at + axis], box[at + dim + axis] = low, high
        if high - low > width:
            widest, width = axis, high - low
    return widest


@inline
def _below(values: Any, first: int, count: int, cut: float) -> int:
    """A bit for each of up to _CHUNK values, set if it is below the cut."""
    word = 0
    for i in range(0, _CHUNK, LANES):
        word |= bits(load(values, first + i, LANES) < cut) << i
    return word & _ones(count)


@inline
def _ones(count: int) -> int:
    return (1 << min(count, _CHUNK)) - 1


@inline
def _partition(
    columns: np.ndarray, order: Any, dim: int, start: int, stop: int, axis: int, low: float, high: float
) -> int:
    """Cut low..high in the middle and bring the lower points to the front. Returns where they end."""
    cut = (low + high) / 2
    cut = cut if cut > low else high
    values, stride = flat(columns), columns.shape[1]
    keys, middle = axis * stride, start
    for i in range(start, stop, _CHUNK):
        middle += count_bits(_below(values, keys + i, stop - i, cut))
    left, right, left_misplaced, right_misplaced = start - _CHUNK, middle - _CHUNK, 0, 0
    while True:
        while not left_misplaced:
            left += _CHUNK
            if left >= middle:
                return middle
            left_misplaced = _below(values, keys + left, middle - left, cut) ^ _ones(middle - left)
        while not right_misplaced:
            right += _CHUNK
            right_misplaced = _below(values, keys + right, stop - right, cut)
        for _ in range(min(count_bits(left_misplaced), count_bits(right_misplaced))):
            a, b = left + lowest_bit(left_misplaced), right + lowest_bit(right_misplaced)
            left_misplaced &= left_misplaced - 1
            right_misplaced &= right_misplaced - 1
            order[a], order[b] = order[b], order[a]
            for column in range(dim):
                at = column * stride
                values[at + a], values[at + b] = values[at + b], values[at + a]


@kernel
def _divide(
    tag: DimensionTag, columns: Floats2, order: Ints1, start: int, stop: int, leaf_size: int, box: Floats1
) -> int:
    """Fill in a node's box and split it. Returns where its high child begins, or `stop` for a leaf."""
    dim = dimension(tag, len(columns))
    axis = _measure(columns, dim, start, stop, flat(box), 0)
    if stop - start <= leaf_size or box[axis] == box[dim + axis]:
        return stop
    return _partition(columns, flat(order), dim, start, stop, axis, box[axis], box[dim + axis])


@kernel
def _grow(
    tag: DimensionTag,
    columns: Floats2,
    order: Ints1,
    start: int,
    stop: int,
    leaf_size: int,
    links: Ints2,
    boxes: Floats2,
) -> int:
    """Build one tree. Returns its number of nodes, or 0 if the arrays are too short.

    High children that wait their turn are stacked at the far end of `links`, with their parent in HIGH.
    """
    count, top, depth = 0, len(links), 0
    while count + 2 <= top:
        middle = _divide(tag, columns, order, start, stop, leaf_size, boxes[count])
        links[count, START], links[count, STOP], links[count, HIGH], links[count, DEPTH] = start, stop, 0, depth
        if middle < stop:
            top -= 1
            links[top, START], links[top, STOP], links[top, HIGH], links[top, DEPTH] = middle, stop, count, depth + 1
            stop, depth = middle, depth + 1
        elif top == len(links):
            return count + 1
        else:
            start, stop, depth = links[top, START], links[top, STOP], links[top, DEPTH]
            links[links[top, HIGH], HIGH] = count + 1
            top += 1
        count += 1
    return 0


@kernel
def _relink(spans: Ints2, bucket_size: int, columns: Floats2, links: Ints2, boxes: Floats2, stack: Longs2) -> None:
    """Fill in the links and boxes of a `CellTree`, whose leaves become nodes."""
    dim, height = len(columns), 0
    slot, start, stop, depth = 0, 0, columns.shape[1] - PADDING, 0
    for node in range(len(links)):
        links[node, START], links[node, STOP], links[node, DEPTH] = start, stop, depth
        if stop - start > bucket_size:
            middle = spans[slot, 1]
            for i, value in enumerate((slot + middle - start, middle + 0, stop, depth + 1, node)):
                stack[height, i] = value
            slot, stop, depth, height = slot + 1, middle, depth + 1, height + 1
        elif height:
            height -= 1
            slot, start, stop, depth = stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3]
            links[stack[height, 4], HIGH] = node + 1
    for node in range(len(links) - 1, -1, -1):
        high = links[node, HIGH]
        if high == 0:
            _measure(columns, dim, links[node, START], links[node, STOP], flat(boxes), node * 2 * dim)
        else:
            for axis in range(dim):
                boxes[node, axis] = min(boxes[node + 1, axis], boxes[high, axis])
                boxes[node, dim + axis] = max(boxes[node + 1, dim + axis], boxes[high, dim + axis])
