"""The split rules, which decide where a node of a `CellTree` is cut.

Each rule rearranges the node's points, and returns the axis, the cut, and the position at which the high child begins.
A cell is an array of its low corner followed by its high corner.

No child is ever empty. If all the points lie on one side of the cut, a sliding rule moves the cut to the nearest point.
The other rules shrink the node's own cell to the side that has the points, and then try again.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, subroutine
from kmtest.runtime.simd import maximum, minimum
from kmtest.tree.selection import value_of_rank

KD, FAIR, SLIDING_FAIR, MIDPOINT, BBD = range(5)  # Kernels take a rule as one of these numbers.
CODES = {"kd": KD, "fair": FAIR, "sl_fair": SLIDING_FAIR, "midpt": MIDPOINT, "bbd": BBD}
# These two values are kmltest's.
_NEARLY_LONGEST = 1 - 0.001  # The midpoint rules may cut any side that is at least this fraction of the longest.
_FAIR_ASPECT_RATIO = 3.0  # The fair rules keep a cell's longest side within this multiple of the side that they cut.


class Part(NamedTuple):
    """The points of one node, at the positions start..stop. The arrays are `flat`, and hold all the tree's points."""

    points: Any
    order: Any
    scratch: Any
    dim: int
    start: int
    stop: int


@inline
def extent(part: Part, axis: int) -> tuple[float, float]:
    """Return the least and the greatest coordinate of the points on an axis."""
    low = high = part.points[part.start * part.dim + axis]
    for position in range(part.start + 1, part.stop):
        x = part.points[position * part.dim + axis]
        low, high = minimum(x, low), maximum(x, high)
    return low, high


@inline
def _partition(part: Part, start: int, count: int, axis: int, cut: float, inclusive: bool) -> None:
    """Move the `count` points below the cut to the positions from `start` on. With `inclusive`, also those on the cut.

    The points end in the same order as in kmltest. It scans from both ends, and exchanges the i-th misplaced point from
    the left with the i-th from the right. So the misplaced points of both sides can be listed first, which needs no
    branch, and exchanged afterwards.
    """
    points, dim, scratch = part.points, part.dim, part.scratch
    listed = 0
    for position in range(start, start + count):
        x = points[position * dim + axis]
        scratch[listed] = position
        listed += (x > cut) if inclusive else (x >= cut)
    pairs = listed
    for position in range(part.stop - 1, start + count - 1, -1):
        x = points[position * dim + axis]
        scratch[listed] = position
        listed += (x <= cut) if inclusive else (x < cut)
    for pair in range(pairs):
        a, b = scratch[pair], scratch[pairs + pair]
        part.order[a], part.order[b] = part.order[b], part.order[a]
        for i in range(dim):
            points[a * dim + i], points[b * dim + i] = points[b * dim + i], points[a * dim + i]


@inline
def count_below(part: Part, axis: int, cut: float) -> tuple[int, int]:
    """Return how many points lie below the cut, and how many lie exactly on it."""
    below = on = 0
    for position in range(part.start, part.stop):
        x = part.points[position * part.dim + axis]
        below += x < cut
        on += x == cut
    return below, on


@inline
def _cut_at(part: Part, axis: int, wanted: float, low: float, high: float) -> tuple[int, float, int]:
    """Split the points at `wanted`, and return the axis, the cut, and the position at which the high child begins.

    `low` and `high` are the points' extent on the axis. If all the points lie on one side, the cut slides to the
    nearest point. Points that lie on the cut are shared out so that the children are as equal in size as possible.
    """
    if wanted < low:
        cut = low
    elif wanted > high:
        cut = high
    else:
        cut = wanted
    below, on = count_below(part, axis, cut)
    if below:
        _partition(part, part.start, below, axis, cut, False)
    if on:
        _partition(part, part.start + below, on, axis, cut, True)
    n = part.stop - part.start
    if wanted < low:
        low_count = 1
    elif wanted > high:
        low_count = n - 1
    else:
        low_count = min(max(n // 2, below), below + on)
    return axis, cut, part.start + low_count


@inline
def longest_side(cell: np.ndarray, dim: int, except_axis: int) -> float:
    """Return the length of a cell's longest side, ignoring the axis `except_axis`. Pass -1 to ignore none."""
    longest = 0.0
    for axis in range(dim):
        if axis != except_axis:
            longest = maximum(cell[dim + axis] - cell[axis], longest)
    return longest


@inline
def sliding_midpoint(part: Part, cell: np.ndarray) -> tuple[int, float, int]:
    """Apply the sliding midpoint rule, which cuts the cell's longest side in the middle.

    If several sides are nearly the longest, it takes the one along which the points are most spread out.
    """
    dim = part.dim
    long_enough = _NEARLY_LONGEST * longest_side(cell, dim, -1)
    chosen, low, high = 0, 1.0, 0.0
    for axis in range(dim):
        if cell[dim + axis] - cell[axis] >= long_enough:
            least, greatest = extent(part, axis)
            if greatest - least > high - low:
                chosen, low, high = axis, least, greatest
    return _cut_at(part, chosen, (cell[chosen] + cell[dim + chosen]) / 2, low, high)


@subroutine
def _median(part: Part, axis: int, values: np.ndarray) -> float:
    """Return the median of the points on an axis. `values` is scratch."""
    n = part.stop - part.start
    for i in range(n):
        values[i] = part.points[(part.start + i) * part.dim + axis]
    return value_of_rank(values, n, n // 2)


@subroutine
def split_at(part: Part, axis: int, wanted: float, low: float, high: float) -> tuple[int, float, int]:
    """Call `_cut_at`. This copy is compiled only once, and shared by all the rules whose speed matters less."""
    return _cut_at(part, axis, wanted, low, high)


@subroutine
def measure_box(part: Part, box: np.ndarray) -> bool:
    """Fill `box` with the points' bounding box, and return whether all the points are equal."""
    for axis in range(part.dim):
        box[axis], box[part.dim + axis] = extent(part, axis)
    return longest_side(box, part.dim, -1) == 0


@subroutine
def split(rule: int, part: Part, cell: np.ndarray, values: np.ndarray) -> tuple[int, float, int]:
    """Apply the kd, midpoint, fair or sliding fair rule. `values` is scratch.

    Each rule allows only some sides of the cell to be cut, and takes the one along which the points are most spread
    out. The midpoint rule cuts it in the middle. The kd rule cuts at the median. The fair rules cut as near to the
    median as they can without making a child's cell too thin.
    """
    dim = part.dim
    box = values[: 2 * dim]
    if measure_box(part, box):
        return 0, box[0], (part.start + part.stop) // 2
    while True:
        # A side may be cut if it is at least this share of the longest side.
        if rule == KD:
            share = 0.0
        elif rule == MIDPOINT:
            share = _NEARLY_LONGEST
        else:  # The fair rules may cut any side whose halves would not be too thin.
            share = 2 / _FAIR_ASPECT_RATIO
        long_enough = share * longest_side(cell, dim, -1)
        axis, low, high = 0, 1.0, 0.0
        for other in range(dim):
            if cell[dim + other] - cell[other] >= long_enough and box[dim + other] - box[other] > high - low:
                axis, low, high = other, box[other], box[dim + other]
        cut = (cell[axis] + cell[dim + axis]) / 2
        if rule != MIDPOINT:
            thinnest = 0.0 if rule == KD else longest_side(cell, dim, axis) / _FAIR_ASPECT_RATIO
            cut = low if low == high else _median(part, axis, values[2 * dim :])
            cut = min(max(cut, cell[axis] + thinnest), cell[dim + axis] - thinnest)
        if low <= cut <= high or rule == SLIDING_FAIR or not cell[axis] < cut < cell[dim + axis]:
            return split_at(part, axis, cut, low, high)
        # All the points lie on one side of the cut, so the cell shrinks to that side.
        cell[axis if cut < low else dim + axis] = cut
