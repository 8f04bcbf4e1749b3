"""Split rules. Each rearranges a node's points and returns the axis, the cut, and where the high child begins.

A cell is its low corner followed by its high corner. No child is ever empty: where a rule that does not slide would
leave one so, the node's own cell shrinks to the other side, and the rule is applied again.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, subroutine
from kmtest.runtime.simd import maximum, minimum

KD, FAIR, SLIDING_FAIR, MIDPOINT, BBD = range(5)
CODES = {"kd": KD, "fair": FAIR, "sl_fair": SLIDING_FAIR, "midpt": MIDPOINT, "bbd": BBD}
_NEARLY_LONGEST = 1 - 0.001  # kmltest's, as is the next
_FAIR_ASPECT_RATIO = 3.0


class Part(NamedTuple):
    """The points at positions start..stop, in `flat` arrays."""

    points: Any
    order: Any
    scratch: Any
    dim: int
    start: int
    stop: int


@inline
def extent(part: Part, axis: int) -> tuple[float, float]:
    low = high = part.points[part.start * part.dim + axis]
    for position in range(part.start + 1, part.stop):
        x = part.points[position * part.dim + axis]
        low, high = minimum(x, low), maximum(x, high)
    return low, high


@inline
def sweep(part: Part, start: int, count: int, axis: int, cut: float, inclusive: bool) -> None:
    """Bring the `count` points below the cut (or on it) to the front, in the order that kmltest's two fingers leave.

    The fingers exchange the i-th misplaced point from the left with the i-th from the right, so both can be listed
    first, without a branch.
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
    """How many points lie below the cut, and how many on it."""
    below = on = 0
    for position in range(part.start, part.stop):
        x = part.points[position * part.dim + axis]
        below += x < cut
        on += x == cut
    return below, on


@inline
def _cut_at(part: Part, axis: int, wanted: float, low: float, high: float) -> tuple[int, float, int]:
    """Cut at `wanted`, sliding to the nearest point if all lie on one side. Points on the cut even out the halves."""
    cut = low if wanted < low else high if wanted > high else wanted
    below, on = count_below(part, axis, cut)
    if below:
        sweep(part, part.start, below, axis, cut, False)
    if on:
        sweep(part, part.start + below, on, axis, cut, True)
    n = part.stop - part.start
    size = 1 if wanted < low else n - 1 if wanted > high else min(max(n // 2, below), below + on)
    return axis, cut, part.start + size


@inline
def longest_side(cell: np.ndarray, dim: int, but: int) -> float:
    longest = 0.0
    for axis in range(dim):
        if axis != but:
            longest = maximum(cell[dim + axis] - cell[axis], longest)
    return longest


@inline
def sliding_midpoint(part: Part, cell: np.ndarray) -> tuple[int, float, int]:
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
    """Hoare's selection, with pivots from a small generator so that no ordinary order of the points is slow."""
    n = part.stop - part.start
    for i in range(n):
        values[i] = part.points[(part.start + i) * part.dim + axis]
    first, last, draw = 0, n - 1, n
    while first < last:
        draw = (draw * 48271 + 1) % 2147483647
        pivot = values[first + draw % (last - first + 1)]
        i, j = first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < n // 2:
            first = i
        if n // 2 < i:
            last = j
    return values[n // 2]


@subroutine
def halve(part: Part, axis: int, wanted: float, low: float, high: float) -> tuple[int, float, int]:
    """`_cut_at`, compiled once for all the rules whose speed matters less."""
    return _cut_at(part, axis, wanted, low, high)


@subroutine
def measure(part: Part, box: np.ndarray) -> bool:
    """Fill `box` with the points' bounding box. Returns whether they are all the same point."""
    for axis in range(part.dim):
        box[axis], box[part.dim + axis] = extent(part, axis)
    return longest_side(box, part.dim, -1) == 0


@subroutine
def split(rule: int, part: Part, cell: np.ndarray, values: np.ndarray) -> tuple[int, float, int]:
    """The kd, midpoint, fair and sliding fair rules."""
    dim = part.dim
    box = values[: 2 * dim]
    if measure(part, box):
        return 0, box[0], (part.start + part.stop) // 2
    while True:
        # The fair rules may cut any side whose halves would not be too thin.
        share = 0.0 if rule == KD else _NEARLY_LONGEST if rule == MIDPOINT else 2 / _FAIR_ASPECT_RATIO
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
            return halve(part, axis, cut, low, high)
        cell[axis if cut < low else dim + axis] = cut
