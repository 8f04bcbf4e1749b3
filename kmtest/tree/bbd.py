"""The balanced box-decomposition tree (Arya, Mount, Netanyahu, Silverman and Wu) that the filtering paper analyses.

A cell is a box less at most one hole, and every box comes from halving longest sides of a cube. Levels take turns. A
split halves the box. A shrink follows the fuller half down until at most two thirds of the points are left, and makes
that box its low child and the rest its high child. It stops early where it would part from the cell's hole; the split
that follows then does so. Either way four levels lose a third of the points, so the depth is O(log n).
"""

from __future__ import annotations

import numpy as np

from kmtest.runtime.kernels import inline, subroutine
from kmtest.tree.split_rules import Part, count_below, halve, measure


@inline
def _midpoint_cut(box: np.ndarray, dim: int) -> tuple[int, float]:
    axis = 0
    for other in range(dim):
        if box[dim + other] - box[other] > box[dim + axis] - box[axis]:
            axis = other
    return axis, (box[axis] + box[dim + axis]) / 2


@inline
def _copy(target: np.ndarray, source: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def _lies_low(hole: np.ndarray, dim: int, axis: int, cut: float) -> bool:
    return hole[axis] + hole[dim + axis] < 2 * cut


@inline
def _close_in(box: np.ndarray, extent: np.ndarray, hole: np.ndarray, dim: int) -> tuple[int, float]:
    """Halve `box` while one half holds all the points. Returns the cut that ends this; a hole left behind is gone."""
    while True:
        axis, cut = _midpoint_cut(box, dim)
        if extent[axis] <= cut <= extent[dim + axis] or not box[axis] < cut < box[dim + axis]:
            return axis, cut
        keep_low = cut > extent[dim + axis]
        box[keep_low * dim + axis] = cut
        if keep_low != _lies_low(hole, dim, axis, cut):
            hole[0] = np.nan


@subroutine
def _shrink(part: Part, inner: np.ndarray, extent: np.ndarray, hole: np.ndarray) -> int:
    """Shrink the box `inner`, bringing its points to the front. Returns where they end."""
    dim, start, stop = part.dim, part.start, part.stop
    while 3 * (stop - start) > 2 * (part.stop - start):
        axis, cut = _midpoint_cut(inner, dim)
        inside = Part(part.points, part.order, part.scratch, dim, start, stop)
        below, on = (0, 0) if cut < extent[axis] else (stop - start, 0)
        if extent[axis] <= cut <= extent[dim + axis]:
            below, on = count_below(inside, axis, cut)
        low_count = min(max((stop - start) // 2, below), below + on)
        keep_low = 2 * low_count >= stop - start
        parts_from_hole = not np.isnan(hole[0]) and keep_low != _lies_low(hole, dim, axis, cut)
        if parts_from_hole or not inner[axis] < cut < inner[dim + axis]:
            break
        inner[keep_low * dim + axis] = cut
        if 0 < low_count < stop - start:
            halve(inside, axis, cut, cut, cut)
            if not keep_low:
                _reverse(inside)
            stop = start + (low_count if keep_low else stop - start - low_count)
            if measure(Part(part.points, part.order, part.scratch, dim, start, stop), extent):
                break
    return stop


@inline
def _reverse(part: Part) -> None:
    for offset in range((part.stop - part.start) // 2):
        a, b = part.start + offset, part.stop - 1 - offset
        part.order[a], part.order[b] = part.order[b], part.order[a]
        for i in range(part.dim):
            at_a, at_b = a * part.dim + i, b * part.dim + i
            part.points[at_a], part.points[at_b] = part.points[at_b], part.points[at_a]


@subroutine
def shrink_or_split(
    part: Part, node: int, depth: int, cells: np.ndarray, holes: np.ndarray, values: np.ndarray
) -> tuple[int, float, int]:
    """Divide a node and give its children their holes. A shrink has axis -1 and leaves its box in `values`."""
    dim, box, hole = part.dim, cells[node], holes[node]
    inner, extent = values[: 2 * dim], values[2 * dim : 4 * dim]
    if measure(part, extent):
        return 0, extent[0], (part.start + part.stop) // 2
    axis, cut = _close_in(box, extent, hole, dim)
    low, high = extent[axis], extent[dim + axis]
    middle = part.stop
    if depth % 2 == 0:
        _copy(inner, box, 2 * dim)
        middle = _shrink(part, inner, extent, hole)
    if middle < part.stop:
        axis, cut = -1, np.nan
        if part.stop - middle > 1:
            _copy(holes[node + middle - part.start], inner, 2 * dim)
    else:
        axis, cut, middle = halve(part, axis, cut, low, high)
    goes_low = axis < 0 or _lies_low(hole, dim, axis, cut)
    if (middle - part.start if goes_low else part.stop - middle) > 1:
        _copy(holes[node + (1 if goes_low else middle - part.start)], hole, 2 * dim)
    return axis, cut, middle
