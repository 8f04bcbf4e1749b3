"""The tree of the tuned engines, in which each node has the smallest box that contains its points.

The points are stored axis by axis, so that a few vector loads read a whole leaf. There are two ways to build such a
tree: `midpoint_forest` is the quick one, and `rule_tree` follows any split rule.
"""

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

START, STOP, HIGH, DEPTH = range(4)  # the columns of `BoxTree.links`
LANES = 8  # the number of points in one vector
PADDING = 64  # Vector loads may read up to this many values past the last point.
_CHUNK = 56  # This many points are compared with a cut at a time, so that the results fit in one 64-bit word.
_UNEVENNESS = 1.5  # A subtree is split into two tasks if it is more than this many times the mean size of a task.
_DEEPEST_ROOT = 12  # No task begins deeper than this, because very uneven cuts would make ever more tiny tasks.


class BoxTree(NamedTuple):
    """A tree of bounding boxes, with its nodes in walk order.

    Node i holds the positions START..STOP. Its children are the nodes i + 1 and HIGH. In a leaf, HIGH is 0.
    """

    columns: Floats2  # d x (n + PADDING): the points, in tree order
    order: Ints1  # the number of the point at each position
    links: Ints2  # nodes x 4: START, STOP, HIGH and DEPTH
    boxes: Floats2  # nodes x 2d: the low and the high corner of the box around the node's points
    roots: Longs1  # the roots of subtrees that together hold every point once. Each is one task for a thread.

    def leaf_starts(self) -> np.ndarray:
        """Return the position at which each leaf begins, in rising order."""
        return np.sort(self.links[self.links[:, HIGH] == 0, START])


def midpoint_forest(points: np.ndarray, bucket_size: int, parts: int, threads: int) -> BoxTree:
    """Build about `parts` trees that share out the points, by cutting each box in the middle of its widest side.

    A leaf has at most `bucket_size` points, except that equal points share one leaf, however many they are.
    """
    n, dim = points.shape
    columns, order = _allocate(n, dim, bucket_size)
    tag = dimension_tag(dim)
    run_blocks(_transpose, n, 8 * dim, threads, tag, points, columns, order)

    def split_spans(spans: list[tuple[int, int]]) -> list[int]:
        """Split each range of positions in two, and return where the second parts begin."""
        return run_tasks(
            lambda i: _split_node(tag, columns, order, *spans[i], 1, np.empty(2 * dim)), len(spans), threads
        )

    def build_tree(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the links and boxes of a tree over these positions. Arrays that prove too short are doubled."""
        capacity = 5 * (stop - start) // bucket_size + 8
        while True:
            links, boxes = np.empty((capacity, 4), np.int32), np.empty((capacity, 2 * dim))
            count = _grow_tree(tag, columns, order, start, stop, bucket_size, links, boxes)
            if count:
                return links[:count], boxes[:count]
            capacity *= 2

    # The positions are first split into ranges of about equal size, one for each tree.
    spans = [(0, n)]
    if parts > 1:
        most_points = max(_UNEVENNESS * n / parts, bucket_size)
        for _ in range(_DEEPEST_ROOT):
            middles = split_spans([(start, stop) for start, stop in spans if stop - start > most_points])
            edges = sorted({n, *middles, *(start for start, _ in spans)})
            spans = list(pairwise(edges))
    spans.sort(key=lambda span: span[0] - span[1])  # Large tasks go first, so that the threads finish together.
    trees = run_tasks(lambda i: build_tree(*spans[i]), len(spans), threads)

    # The trees are joined into one array of nodes, so the links to high children must be shifted.
    roots = np.cumsum([0] + [len(links) for links, _ in trees[:-1]])
    for root, (links, _) in zip(roots, trees):
        links[:, HIGH] += np.where(links[:, HIGH] > 0, root, 0)
    all_links = np.concatenate([links for links, _ in trees])
    all_boxes = np.concatenate([boxes for _, boxes in trees])
    return BoxTree(columns, order, all_links, all_boxes, roots)


def rule_tree(points: np.ndarray, split_rule: str, bucket_size: int, parts: int = 1) -> BoxTree:
    """Build the tree that the named split rule gives, with a bounding box for each node.

    Node 0 is the root of the whole tree. Its `roots` divide it into about `parts` subtrees.
    """
    with stopped_clock():
        from kmtest.data.points import UNWEIGHTED
        from kmtest.tree.cell_tree import build_cell_tree
    n, dim = points.shape
    cells = build_cell_tree(points, UNWEIGHTED, split_rule, bucket_size)
    columns, _ = _allocate(n, dim, bucket_size)
    columns[:, :n] = cells.points.T
    inner_nodes = np.count_nonzero(cells.spans[:, 2])  # Column 2 is a `CellTree`'s STOP, which is 0 in unused rows.
    count = 2 * inner_nodes + 1
    links, boxes = np.zeros((count, 4), np.int32), np.empty((count, 2 * dim))
    _convert_cell_tree(cells.spans, bucket_size, columns, links, boxes, np.empty((cells.depth + 2, 5), np.int64))
    roots = []
    waiting = [0]
    while waiting:
        node = waiting.pop()
        start, stop, high, depth = links[node].tolist()
        if high and stop - start > _UNEVENNESS * n / parts and depth < _DEEPEST_ROOT:
            waiting += high, node + 1
        else:
            roots.append(node)
    return BoxTree(columns, cells.order, links, boxes, np.array(roots))


def _allocate(n: int, dim: int, bucket_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Check that a tree over n points fits in memory, and return its `columns` and `order`, not yet filled."""
    node_bytes = min(2, 4 / bucket_size) * (64 * dim + 150)
    require_memory(n * (8 * dim + 12 + node_bytes), f"a tree over {n:,} points of dimension {dim}")
    columns = np.empty((dim, n + PADDING))
    columns[:, n:] = 0
    return columns, np.empty(n, np.int32)


@kernel
def _transpose(
    start: int, stop: int, tag: DimensionTag, points: ReadOnly[Floats2], columns: Floats2, order: Ints1
) -> None:
    """Copy points start..stop to `columns`, axis by axis, and write their numbers to `order`."""
    dim, stride = dimension(tag, len(columns)), columns.shape[1]
    source, target, numbers = flat(points), flat(columns), flat(order)
    for i in range(start, stop):
        numbers[i] = i
        for axis in range(dim):
            target[axis * stride + i] = source[i * dim + axis]


@inline
def _measure_box(columns: np.ndarray, dim: int, start: int, stop: int, box: Any, at: int) -> int:
    """Write the bounding box of the positions start..stop to `box`, from offset `at` on. Return its widest axis."""
    values = flat(columns)
    widest, width = 0, -1.0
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
def _mask_below(values: Any, first: int, count: int, cut: float) -> int:
    """Return a bit mask of `count` values from values[first] on, but at most _CHUNK, set for those below the cut."""
    word = 0
    for i in range(0, _CHUNK, LANES):
        word |= bits(load(values, first + i, LANES) < cut) << i
    return word & _low_bits(count)


@inline
def _low_bits(count: int) -> int:
    """Return a bit mask in which the lowest `count` bits are set, but at most _CHUNK."""
    return (1 << min(count, _CHUNK)) - 1


@inline
def _partition(
    columns: np.ndarray, order: Any, dim: int, start: int, stop: int, axis: int, low: float, high: float
) -> int:
    """Cut low..high in the middle, move the points below the cut to the front, and return where they end.

    The points below the cut are counted first. Then each misplaced point on the left is exchanged with one on the
    right. Bit masks find those points, one chunk at a time.
    """
    cut = (low + high) / 2
    cut = cut if cut > low else high  # If the midpoint is rounded down to `low`, no point would be below it.
    values, stride = flat(columns), columns.shape[1]
    keys = axis * stride  # the offset of the coordinates that are compared with the cut
    middle = start
    for i in range(start, stop, _CHUNK):
        middle += count_bits(_mask_below(values, keys + i, stop - i, cut))
    left, right = start - _CHUNK, middle - _CHUNK
    left_misplaced = right_misplaced = 0
    while True:
        while not left_misplaced:
            left += _CHUNK
            if left >= middle:
                return middle
            left_misplaced = _mask_below(values, keys + left, middle - left, cut) ^ _low_bits(middle - left)
        while not right_misplaced:
            right += _CHUNK
            right_misplaced = _mask_below(values, keys + right, stop - right, cut)
        for _ in range(min(count_bits(left_misplaced), count_bits(right_misplaced))):
            a, b = left + lowest_bit(left_misplaced), right + lowest_bit(right_misplaced)
            left_misplaced &= left_misplaced - 1
            right_misplaced &= right_misplaced - 1
            order[a], order[b] = order[b], order[a]
            for column in range(dim):
                at = column * stride
                values[at + a], values[at + b] = values[at + b], values[at + a]


@kernel
def _split_node(
    tag: DimensionTag, columns: Floats2, order: Ints1, start: int, stop: int, leaf_size: int, box: Floats1
) -> int:
    """Fill in a node's box and split the node. Return where its high child begins, or `stop` if it is a leaf."""
    dim = dimension(tag, len(columns))
    axis = _measure_box(columns, dim, start, stop, flat(box), 0)
    if stop - start <= leaf_size or box[axis] == box[dim + axis]:
        return stop
    return _partition(columns, flat(order), dim, start, stop, axis, box[axis], box[dim + axis])


@kernel
def _grow_tree(
    tag: DimensionTag,
    columns: Floats2,
    order: Ints1,
    start: int,
    stop: int,
    leaf_size: int,
    links: Ints2,
    boxes: Floats2,
) -> int:
    """Build one tree over the positions start..stop. Return its number of nodes, or 0 if the arrays are too short.

    High children that are still to be built are kept on a stack at the far end of `links`. While they are there, their
    HIGH column holds the number of their parent.
    """
    count = depth = 0
    top = len(links)  # the top of the stack, which grows downwards
    while count + 2 <= top:
        middle = _split_node(tag, columns, order, start, stop, leaf_size, boxes[count])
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
def _convert_cell_tree(
    spans: Ints2, bucket_size: int, columns: Floats2, links: Ints2, boxes: Floats2, stack: Longs2
) -> None:
    """Fill `links` and `boxes` from the `spans` of a `CellTree`. Its leaves, which it does not store, become nodes.

    Each row of `stack` is a high child still to be visited: its row in `spans`, its start, stop and depth, and its
    parent.
    """
    dim = len(columns)
    height = 0
    slot, start, stop, depth = 0, 0, columns.shape[1] - PADDING, 0
    for node in range(len(links)):
        links[node, START], links[node, STOP], links[node, DEPTH] = start, stop, depth
        if stop - start > bucket_size:
            middle = spans[slot, 1]  # Column 1 is a `CellTree`'s MIDDLE.
            # Adding 0 widens an int32 to an int64, so that all items of the tuple have the same type.
            for i, value in enumerate((slot + middle - start, middle + 0, stop, depth + 1, node)):
                stack[height, i] = value
            height += 1
            slot, stop, depth = slot + 1, middle, depth + 1
        elif height:
            height -= 1
            slot, start, stop, depth = stack[height, 0], stack[height, 1], stack[height, 2], stack[height, 3]
            links[stack[height, 4], HIGH] = node + 1
    # The boxes are filled from the last node to the first, so that children come before their parents.
    for node in range(len(links) - 1, -1, -1):
        high = links[node, HIGH]
        if high == 0:
            _measure_box(columns, dim, links[node, START], links[node, STOP], flat(boxes), node * 2 * dim)
        else:
            for axis in range(dim):
                boxes[node, axis] = min(boxes[node + 1, axis], boxes[high, axis])
                boxes[node, dim + axis] = max(boxes[node + 1, dim + axis], boxes[high, dim + axis])
