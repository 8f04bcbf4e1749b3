"""kmltest's filtering walk, with its arithmetic to the bit.

Sums depend on the order in which nodes are credited to centers. So threads only list credits, each for a range of tree
positions, and one pass adds them up in walk order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import weight_of
from kmtest.engines import EngineSettings
from kmtest.engines.support.protocol import DenseEngine, Evaluation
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

_WORK_PER_PAIR = 8  # besides its coordinates
_MOST_SCALAR_DIM = 4  # up to it the loops are unrolled, which beats going across candidates


class _Scratch(NamedTuple):
    stack: Longs1
    lists: Longs1  # of candidates, one after another down the path from the root
    midpoint: Floats1


@inline
def _four_rows(lists: Any, i: int, end: int, dim: int) -> tuple[int, int, int, int]:
    """Where four listed centers begin. The last of a list fills any lanes beyond it."""
    last = end - 1
    return lists[i] * dim, lists[min(i + 1, last)] * dim, lists[min(i + 2, last)] * dim, lists[min(i + 3, last)] * dim


@inline
def _across(centers: Any, rows: tuple[int, ...], axis: int) -> Any:
    """One coordinate of four centers. Vectors go across candidates, never across a sum, so no bit changes."""
    return pack((centers[rows[0] + axis], centers[rows[1] + axis], centers[rows[2] + axis], centers[rows[3] + axis]))


@inline
def _nearest(target: Any, at: int, centers: Any, dim: int, lists: Any, first: int, count: int) -> int:
    """The first of the listed centers that is nearest to target[at:]."""
    nearest, least = lists[first], np.inf
    if dim > _MOST_SCALAR_DIM:
        for i in range(first, first + count, 4):
            rows, distances = _four_rows(lists, i, first + count, dim), splat(0.0, 4)
            for axis in range(dim):
                differences = target[at + axis] - _across(centers, rows, axis)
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
    """A bit for each of four centers, set where `_survives` would be false."""
    length = along = splat(0.0, 4)
    for axis in range(dim):
        origin = centers[star * dim + axis]
        step = _across(centers, rows, axis) - origin
        length = length + step * step
        along = along + where(step > 0.0, splat(cells[at + dim + axis] - origin, 4), cells[at + axis] - origin) * step
    return bits(length >= along * 2.0)


@inline
def _survives(cells: Any, at: int, centers: Any, dim: int, center: int, star: int) -> bool:
    """Whether some corner of the cell is nearer to `center` than to `star`."""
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
) -> tuple[int, int]:
    """List the credits for positions first..last, from credit_rows[first] on. Returns their end and the pairs.

    A credit is a node, or the complement of a point's position, and a center.
    """
    bucket_size = tree.bucket_size
    dim = dimension(tag, center_rows.shape[1])
    points, spans, cells, centers = flat(tree.points), flat(tree.spans), flat(tree.rows), flat(center_rows)
    credits, stack, lists, midpoint = (
        flat(credit_rows),
        flat(scratch.stack),
        flat(scratch.lists),
        flat(scratch.midpoint),
    )
    for j in range(len(center_rows)):
        lists[j] = j
    node, start, stop, listed, count = 0, 0, len(tree.points), 0, len(center_rows)
    made, height, pairs = first, 0, 0
    while start < last:
        pairs += count * (start >= first)
        if stop <= first:
            pass
        elif stop - start <= bucket_size:
            for position in range(max(start, first), min(stop, last)):
                credits[2 * made] = ~position
                credits[2 * made + 1] = _nearest(points, position * dim, centers, dim, lists, listed, count)
                made += 1
        elif count == 1:
            if start >= first:
                credits[2 * made], credits[2 * made + 1] = node, lists[listed]
                made += 1
        else:
            at, kept = node * (3 * dim + 2), listed + count
            for axis in range(dim):
                midpoint[axis] = (cells[at + axis] + cells[at + dim + axis]) / 2
            star = _nearest(midpoint, 0, centers, dim, lists, listed, count)
            if count == 2:  # most nodes lie on the border between two centers
                a, b = lists[listed], lists[listed + 1]
                both = _survives(cells, at, centers, dim, a + b - star, star)
                lists[kept], lists[kept + 1] = where(both, a, star), b
                kept += 1 + both
            elif dim > _MOST_SCALAR_DIM:
                for i in range(listed, listed + count, 4):
                    dropped = _four_dropped(cells, at, centers, dim, _four_rows(lists, i, listed + count, dim), star)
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
            node, stop, height = node + 1, middle, height + 4
            continue
        if height == 0:
            break
        height -= 4
        node, start, stop, listed, count = stack[height], stop, stack[height + 1], stack[height + 2], stack[height + 3]
    return made, pairs


@kernel
def _add_credits(tag: DimensionTag, tree: CellTree, credits: Ints2, totals: Floats2) -> None:
    points, weights = tree.points, tree.weights
    dim, rows, out = dimension(tag, points.shape[1]), flat(tree.rows), flat(totals)
    for i in range(len(credits)):
        node, at = credits[i, 0], credits[i, 1] * (dim + 2)
        if node < 0:
            add_point(out, at, flat(points), ~node, dim, weight_of(weights, ~node))
        else:
            for column in range(dim + 2):
                out[at + column] += rows[node * (3 * dim + 2) + 2 * dim + column]


@kernel
def _summarise(totals: Floats2, centers: Floats2, means: Floats2, costs: Floats1) -> float:
    dim, sse = centers.shape[1], 0.0
    for j in range(len(centers)):
        weight, with_sum, with_itself = totals[j, dim + 1], 0.0, 0.0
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
    """Carry credits down to the labels, which are in tree order. Returns how many points with weight moved."""
    moved, placed = 0, flat(labels)
    for i in range(len(credits)):
        node, center = credits[i, 0], credits[i, 1]
        start, stop = (~node + 0, ~node + 1) if node < 0 else (tree.spans[node, START] + 0, tree.spans[node, STOP] + 0)
        for position in range(start, stop):
            moved += (placed[position] != center) & (weight_of(tree.weights, position) > 0)
            placed[position] = center
    return moved


class Classic(DenseEngine):
    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.tree, self.build_seconds = cell_tree(data, options.split_rule, options.bucket_size)
        self._tag = dimension_tag(data.dim)
        self._credits = np.empty((data.n, 2), np.int32)
        self._lists: list[np.ndarray] = []
        self._placed = np.zeros(data.n, np.int32)
        self._placed_is_current = False
        # The last stage's, as a guess at the next one's.
        self._pairs = data.n * (k if data.dim > _MOST_SCALAR_DIM else 1)

    def _new_scratch(self, k: int) -> _Scratch:
        levels = self.tree.depth + 2
        return _Scratch(np.empty(4 * levels, np.int64), np.empty(levels * k, np.int64), np.empty(self.data.dim))

    def _list_credits(self, first: int, last: int, centers: np.ndarray) -> tuple[np.ndarray, int]:
        scratch = self._new_scratch(len(centers)) if first else self._first_scratch
        made, pairs = _walk(first, last, self._tag, self.tree, centers, self._credits, scratch)
        return self._credits[first:made], pairs

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        n, (k, dim) = self.data.n, centers.shape
        if k != len(self.centers):
            self._first_scratch = self._new_scratch(k)  # a small job has one block, and would notice the allocation
        blocks = run_blocks(self._list_credits, n, self._pairs * (dim + _WORK_PER_PAIR) / n / 2, self.threads, centers)
        totals, means, costs = np.zeros((k, dim + 2)), np.empty((k, dim)), np.empty(k)
        self._lists, self._pairs = [], 0
        for credits, pairs in blocks:
            _add_credits(self._tag, self.tree, credits, totals)
            self._lists.append(credits)
            self._pairs += pairs
        sse = _summarise(totals, centers, means, costs)
        comparable = count_moves and self._placed_is_current and k == len(self.centers)
        moved = self._place() if count_moves else None
        self.centers, self._placed_is_current = centers, count_moves
        return Evaluation(totals[:, -1], totals[:, :dim], means, costs, sse, self._pairs, moved if comparable else None)

    def _place(self) -> int:
        return sum(_relabel(self.tree, credits, self._placed) for credits in self._lists)

    def labels(self) -> np.ndarray:
        self._place()
        labels = np.empty_like(self._placed)
        labels[self.tree.order] = self._placed
        return labels
