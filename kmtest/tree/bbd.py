"""The split rule of the balanced box-decomposition (BBD) tree, which the paper on the filtering algorithm analyses.

The tree is due to Arya, Mount, Netanyahu, Silverman and Wu. Each cell is a box with at most one hole, which is a
smaller box. Every box comes from a cube by repeatedly halving the longest side. The levels of the tree alternate
between two kinds of node:

- A split node halves its box.
- A shrink node halves its box again and again, and always keeps the half with more points, until at most two thirds of
  the points are left. That inner box becomes the low child, and the rest of the cell becomes the high child. A shrink
  stops early if the next halving would separate the inner box from the cell's hole. The split on the next level then
  makes that cut.

In either case, any four levels remove at least a third of the points. So the depth of the tree is O(log n).
"""

from __future__ import annotations

import numpy as np

from kmtest.runtime.kernels import inline, subroutine
from kmtest.tree.split_rules import Part, count_below, measure_box, split_at


@inline
def _midpoint_cut(box: np.ndarray, dim: int) -> tuple[int, float]:
    """Return the axis of a box's longest side, and the middle of that side."""
    axis = 0
    for other in range(dim):
        if box[dim + other] - box[other] > box[dim + axis] - box[axis]:
            axis = other
    return axis, (box[axis] + box[dim + axis]) / 2


@inline
def _copy(target: np.ndarray, source: np.ndarray, count: int) -> None:
    """Copy the first `count` values of `source` to `target`."""
    for i in range(count):
        target[i] = source[i]


@inline
def _lies_low(hole: np.ndarray, dim: int, axis: int, cut: float) -> bool:
    """Return whether a hole lies on the low side of a cut."""
    return hole[axis] + hole[dim + axis] < 2 * cut


@inline
def _drop_empty_halves(box: np.ndarray, extent: np.ndarray, hole: np.ndarray, dim: int) -> tuple[int, float]:
    """Halve `box` for as long as one half holds all the points, and return the axis and the cut at which that stops.

    `extent` is the points' bounding box. If the hole lies in a half that is dropped, it is marked as absent with a NaN.
    """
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
    """Shrink the box `inner` as a shrink node does. Move its points to the front, and return where they end.

    `extent` is the bounding box of the points in `inner`, and is updated as that shrinks.
    """
    dim, start, stop = part.dim, part.start, part.stop
    while 3 * (stop - start) > 2 * (part.stop - start):
        axis, cut = _midpoint_cut(inner, dim)
        inside = Part(part.points, part.order, part.scratch, dim, start, stop)
        below = 0 if cut < extent[axis] else stop - start
        on = 0
        if extent[axis] <= cut <= extent[dim + axis]:
            below, on = count_below(inside, axis, cut)
        low_count = min(max((stop - start) // 2, below), below + on)
        keep_low = 2 * low_count >= stop - start
        excludes_hole = not np.isnan(hole[0]) and keep_low != _lies_low(hole, dim, axis, cut)
        if excludes_hole or not inner[axis] < cut < inner[dim + axis]:
            break
        inner[keep_low * dim + axis] = cut
        if 0 < low_count < stop - start:
            split_at(inside, axis, cut, cut, cut)
            if not keep_low:
                _reverse(inside)
            stop = start + (low_count if keep_low else stop - start - low_count)
            if measure_box(Part(part.points, part.order, part.scratch, dim, start, stop), extent):
                break
    return stop


@inline
def _reverse(part: Part) -> None:
    """Reverse the order of the points, which brings the high side of a cut to the front."""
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
    """Divide a node, give its children their holes, and return the axis, the cut and where the high child begins.

    For a shrink node, the axis is -1, and the inner box is left at the start of `values`.
    """
    dim = part.dim
    box, hole = cells[node], holes[node]
    inner, extent = values[: 2 * dim], values[2 * dim : 4 * dim]
    if measure_box(part, extent):
        return 0, extent[0], (part.start + part.stop) // 2
    axis, cut = _drop_empty_halves(box, extent, hole, dim)
    low, high = extent[axis], extent[dim + axis]
    middle = part.stop
    if depth % 2 == 0:
        _copy(inner, box, 2 * dim)
        middle = _shrink(part, inner, extent, hole)
    if middle < part.stop:
        axis, cut = -1, np.nan
        # The inner box is the hole of the high child. A child with only one point is a leaf, and has no stored cell.
        if part.stop - middle > 1:
            _copy(holes[node + middle - part.start], inner, 2 * dim)
    else:
        axis, cut, middle = split_at(part, axis, cut, low, high)
    # The node's own hole goes to the child in which it lies.
    if axis < 0 or _lies_low(hole, dim, axis, cut):
        child, child_size = node + 1, middle - part.start
    else:
        child, child_size = node + (middle - part.start), part.stop - middle
    if child_size > 1:
        _copy(holes[child], hole, 2 * dim)
    return axis, cut, middle
