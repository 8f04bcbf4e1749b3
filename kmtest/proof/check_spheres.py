"""Checks a certificate that gives each point a price. With prices p, any k centers cost at least

    sum(w p) - k max gain(c),   where gain(c) = sum(w max(0, p - |x - c|²)).

The greatest gain is bounded by branch and bound on boxes for c. A point's term is positive inside a sphere around it.
A box keeps only the points whose spheres cross it. Those whose spheres hold it add up to one concave quadratic.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.proof.check_axes import ROUNDING
from kmtest.runtime.clock import clock
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats2
from kmtest.runtime.simd import DimensionTag, dimension, dimension_tag, flat, maximum, minimum
from kmtest.runtime.threads import run_tasks

_MOST_DEPTH = 400
_FINEST = 2.0**-48  # A box is halved only down to this share of its middle, so that its halves cover it exactly.
_WORK_IN_A_CALL = 3_000_000
# A box is a row of these numbers, and then of three vectors: its middle m, its half widths, and the `slope` of the
# quadratic HEIGHT + 2 slope.y - WEIGHT |y|², in y = c - m. COUNT is the number of points that may still cross it.
_BOUND, _COUNT, _HEIGHT, _WEIGHT, _MIDDLE = range(5)


@inline
def _bound_box(dim: int, rows: np.ndarray, box: np.ndarray, chord_slope: np.ndarray) -> float:
    """Bound the gain in a box, move the rows that cross it to the front, and return the gain at its middle."""
    halves, slope = _MIDDLE + dim, _MIDDLE + 2 * dim
    chord_height = chord_weight = crossing_gain = height = weight = 0.0
    for axis in range(dim):
        chord_slope[axis] = 0.0
    crossing = 0
    for i in range(int(box[_COUNT])):
        at = i * (dim + 2)
        price, w = rows[at + dim], rows[at + dim + 1]
        least = most = at_middle = price  # of price - |x - c|², for c in the box
        for axis in range(dim):
            apart, half = abs(rows[at + axis] - box[_MIDDLE + axis]), box[halves + axis]
            least -= (apart + half) ** 2
            most -= maximum(apart - half, 0.0) ** 2
            at_middle -= apart * apart
        if most <= 0:
            continue
        if least >= 0:
            height, weight = height + w * at_middle, weight + w
            for axis in range(dim):
                box[slope + axis] += w * (rows[at + axis] - box[_MIDDLE + axis])
            continue
        # Between `least` and `most`, max(0, t) lies below its chord, which is (t - least) most / (most - least).
        share = w * (most / (most - least))
        chord_height, chord_weight = chord_height + share * (at_middle - least), chord_weight + share
        crossing_gain += w * maximum(at_middle, 0.0)
        for axis in range(dim):
            chord_slope[axis] += share * (rows[at + axis] - box[_MIDDLE + axis])
        for column in range(dim + 2):
            first = crossing * (dim + 2) + column
            rows[first], rows[at + column] = rows[at + column], rows[first]
        crossing += 1
    box[_COUNT], box[_HEIGHT], box[_WEIGHT] = crossing, box[_HEIGHT] + height, box[_WEIGHT] + weight
    bound, weight = box[_HEIGHT] + chord_height, box[_WEIGHT] + chord_weight
    if weight > 0:
        for axis in range(dim):
            pull = box[slope + axis] + chord_slope[axis]
            y = minimum(maximum(pull / weight, -box[halves + axis]), box[halves + axis])
            bound += y * (2 * pull - weight * y)
    box[_BOUND] = bound
    return box[_HEIGHT] + crossing_gain


@inline
def _halve(dim: int, box: np.ndarray, axis: int, side: float) -> None:
    """Turn a box into its lower or upper half, and express its quadratic around the new middle."""
    box[_MIDDLE + dim + axis] /= 2
    step, slope = side * box[_MIDDLE + dim + axis], _MIDDLE + 2 * dim + axis
    box[_MIDDLE + axis] += step
    box[_HEIGHT] += step * (2 * box[slope] - box[_WEIGHT] * step)
    box[slope] -= box[_WEIGHT] * step


@kernel
def _search_boxes(
    tag: DimensionTag, rows: Floats2, stack: Floats2, gain: float, slack: float, work: int, found: Floats2
) -> tuple[int, float, float]:
    """Divide stack[0] until each box's bound is within `slack` of the greatest `gain` seen, or the work is used up.

    Return how many boxes are left on the stack, the highest bound of the others, and that gain. The first row
    of `found` gets its place, and the second is scratch.
    """
    dim = dimension(tag, rows.shape[1] - 2)
    height, highest = 1, 0.0
    while height and work > 0:
        box = flat(stack[height - 1])
        work -= int(box[_COUNT]) + 10
        at_middle = _bound_box(dim, flat(rows), box, flat(found[1]))
        widest = 0
        for axis in range(dim):
            if box[_MIDDLE + dim + axis] > box[_MIDDLE + dim + widest]:
                widest = axis
            if at_middle > gain:
                found[0, axis] = box[_MIDDLE + axis]
        gain = max(gain, at_middle)
        is_finest = box[_MIDDLE + dim + widest] <= max(_FINEST * abs(box[_MIDDLE + widest]), 1e-140)
        if box[_BOUND] <= gain + slack or not box[_COUNT] or is_finest or height == len(stack):
            highest = max(highest, box[_BOUND])
            height -= 1
        else:
            for column in range(stack.shape[1]):
                stack[height, column] = box[column]
            _halve(dim, box, widest, 1.0)
            _halve(dim, flat(stack[height]), widest, -1.0)
            height += 1
    return height, highest, gain


class Checked(NamedTuple):
    bound: float
    is_finished: bool  # If not, time has run out. The bound is true all the same.
    places: np.ndarray  # Centers with a higher gain than was expected.
    gain: float  # The highest gain that was seen.


def check_prices(
    points: np.ndarray,
    weights: np.ndarray,
    prices: np.ndarray,
    k: int,
    expected_gain: float,
    slack: float,
    deadline: float,
    threads: int,
) -> Checked:
    """Return a bound on the cost of k centers. `expected_gain` and `slack` only say how far boxes are divided."""
    n, dim = points.shape
    prices = np.maximum(prices, 0.0)
    total = float(weights @ prices)
    if not math.isfinite(total):
        return Checked(0.0, True, np.empty((0, dim)), math.inf)
    # Moving a center into a box around all the points brings it nearer to each, so the greatest gain lies in that box.
    root = np.zeros(_MIDDLE + 3 * dim)
    root[_BOUND] = total
    root[_MIDDLE + dim : _MIDDLE + 2 * dim] = np.ldexp(1.0, np.frexp(np.abs(points).max(axis=0) + 1e-140)[1])
    waiting, highest, places, gains = [root], [0.0], [], [expected_gain]
    copies = [np.column_stack([points, prices, weights]) for _ in range(threads)]

    def search(thread: int, most_calls: float) -> None:
        stack, found = np.empty((_MOST_DEPTH, len(root))), np.empty((2, dim))
        while most_calls and clock() < deadline:
            check_interrupt()
            try:
                stack[0] = waiting.pop(0)
            except IndexError:
                return
            stack[0, _COUNT], stack[0, _HEIGHT], stack[0, _WEIGHT], stack[0, _MIDDLE + 2 * dim :] = n, 0, 0, 0
            before, work = max(gains), max(_WORK_IN_A_CALL // dim, min(8 * n, 8 * _WORK_IN_A_CALL // dim))
            left, bound, gain = _search_boxes(dimension_tag(dim), copies[thread], stack, before, slack, work, found)
            highest.append(bound)
            waiting.extend(stack[:left].copy())
            if gain > before:
                gains.append(gain)
                places.append(found[0].copy())
            most_calls -= 1

    search(0, 1)  # This makes boxes for all the threads.
    while waiting and clock() < deadline:
        run_tasks(lambda thread: search(thread, 40), threads, threads)
    greatest = max([*highest, *(box[_BOUND] for box in waiting)])
    # A point adds at most a few times w p to any sum, and a sum has at most n + 48 d terms.
    allowance = 32 * (n + 48 * dim) * ROUNDING * total + 1e-270
    bound = total - allowance - k * (greatest + allowance)
    return Checked(bound, not waiting, np.reshape(places, (-1, dim)), max(gains))
