"""List for each dense point its rivals: the few other clusters that it could join most cheaply.

Distances are estimated from sketches, the compact copies of rows that `engines/support/sketch.py` makes. A sketch's
error, its radius, grows with the row's distance from the middle of the data. So within a far group, or where one column
is much larger than the others, the sketches cannot tell near centers apart. Those centers are then measured in float64.

A slot is the place of one center among the sketches. Here center j has slot j.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, prefetch_row, read_row
from kmtest.engines.support.distance import quick_distance
from kmtest.engines.support.sketch import RADIUS, Frame, Sketch
from kmtest.engines.support.sketch_scan import BATCH, SLOTS, CenterTiles, estimate_distances, least_slot, slots_within
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Singles1
from kmtest.runtime.simd import (
    bits,
    count_bits,
    flat,
    greatest_lane,
    load,
    lowest_bit,
    minimum,
    multiply_add,
    splat,
    store,
)
from kmtest.search.methods.best.vectors.vector_partition import STAY, Clusters, may_leave

RIVALS = 8  # the most clusters on a point's list
# Rounding errors point in all directions, so they hardly ever add up to more than this share of a sketch's radius.
_LIKELY_ERROR = 0.25
# If the radii of two sketches add up to more than this share of their distance, the sketches rank the centers poorly.
_MOST_RELATIVE_ERROR = 0.2
_RIVALS_REACH = 1.25  # Centers are then measured up to this many times the distance to the point's own center.
_MOST_RATIO = 1e30  # A ratio of two squared distances is capped at this, so that it fits a float32.


class RivalSearch(NamedTuple):
    """The inputs of `list_rivals` that all threads share."""

    frame: Frame
    point_sketches: Sketch
    centers: Floats2
    center_sketches: CenterTiles
    inverse_weights: Singles1  # for each slot of the sketches: `unit_weight` divided by the weight of its cluster
    unit_weight: float  # the mean weight of a point
    margin: float  # To join a rival may cost up to 1 + margin times what the point saves by leaving its cluster.
    order: Ints1  # The points' numbers, in the order in which they are visited.
    is_start: bool  # If true, there are no clusters yet, and each point first joins the center that seems nearest.


@inline
def _limit_for_enough_rivals(estimates: Any, at: int, slots: int, spare: int) -> float:
    """Return a value that at least RIVALS of a point's estimates are below, and seldom many more.

    The point's estimates begin at estimates[at]. The SLOTS items from estimates[spare] on are used as working memory.
    """
    lows = load(estimates, at, SLOTS)
    for j in range(SLOTS, slots, SLOTS):
        lows = minimum(lows, load(estimates, at + j, SLOTS))
    store(estimates, spare, lows)
    least = load(estimates, spare, RIVALS)
    for j in range(RIVALS, SLOTS, RIVALS):
        least = minimum(least, load(estimates, spare + j, RIVALS))
    return abs(greatest_lane(least)) * np.float32(1.001) + np.float32(1e-30)


@inline
def _reach_to_measure(job: RivalSearch, i: int, own: int, estimates: Any, at: int) -> float:
    """Return the distance, in the sketches' units, within which centers must be measured exactly for point i.

    It is 0 if the sketches are precise enough, or if only one center is that near.
    """
    sketches = job.center_sketches
    radius = job.point_sketches.figures[i, RADIUS]
    distance = np.sqrt(max(float(estimates[at + own]), 0.0))
    error = radius + sketches.radii[own]
    if error <= _MOST_RELATIVE_ERROR * distance:
        return 0.0
    reach = _RIVALS_REACH * (distance + error) + radius
    count = 0
    for j in range(0, len(sketches.center_numbers), SLOTS):
        count += count_bits(slots_within(estimates, at, sketches, j, reach))
    return reach if count > 1 else 0.0


@subroutine
def _measure_nearest(job: RivalSearch, row: Floats1, estimates: Singles1, at: int, reach: float) -> int:
    """Measure the centers within reach exactly, and return the one that is nearest to `row`."""
    dim = len(row)
    nearest, least = 0, np.inf
    for j in range(0, len(job.center_sketches.center_numbers), SLOTS):
        near = slots_within(flat(estimates), at, job.center_sketches, j, reach)
        while near:
            other = j + lowest_bit(near)
            near &= near - 1
            distance = quick_distance(flat(row), flat(job.centers), other * dim, dim)
            if distance < least:
                nearest, least = other, distance
    return nearest


@subroutine
def _replace_estimates(job: RivalSearch, row: Floats1, own: int, estimates: Singles1, at: int, reach: float) -> None:
    """Replace a point's estimates by its true squared distances, divided by that to its own center.

    The centers beyond reach become infinitely far.
    """
    dim = len(row)
    values = flat(estimates)
    to_own = quick_distance(flat(row), flat(job.centers), own * dim, dim) + 5e-324
    for j in range(0, len(job.center_sketches.center_numbers), SLOTS):
        near = slots_within(values, at, job.center_sketches, j, reach)
        store(values, at + j, splat(np.float32(np.inf), SLOTS))
        while near:
            other = j + lowest_bit(near)
            near &= near - 1
            distance = quick_distance(flat(row), flat(job.centers), other * dim, dim)
            values[at + other] = min(distance / to_own, _MOST_RATIO)


@kernel
def list_rivals(
    start: int, stop: int, job: RivalSearch, clusters: Clusters, data: RowReader, estimates: Singles1, rivals: Ints2
) -> None:
    """Fill rivals[start:stop] with the lists of the points at these positions in the order, cheapest rival first.

    A list with fewer than RIVALS clusters ends with STAY. `estimates` is working memory for the estimated distances of
    BATCH points, followed by SLOTS more items for the prices on one list.
    """
    frame, point_sketches, centers, center_sketches, inverse_weights, unit_weight, margin, order, is_start = job
    dim = len(data.row)
    slots = len(center_sketches.center_numbers)
    values = flat(estimates)
    prices_at = len(estimates) - SLOTS
    for first in range(start, stop, BATCH):
        estimate_distances(point_sketches, order, first, stop, center_sketches, slots, estimates)
        for p in range(first, min(first + BATCH, stop)):
            i = order[p]
            at = (p - first) * slots
            if is_start:
                clusters.labels[i] = least_slot(values, at, slots)
            own = clusters.labels[i]
            w = weight_of(data.weights, i)
            relative_weight = np.float32(w / unit_weight)

            # Find the squared distance to the point's own center, in the same units as its estimates.
            to_own = float(values[at + own])
            reach = _reach_to_measure(job, i, own, values, at)
            if reach:
                read_row(data.rows, i, flat(data.row), 0)
                if is_start:
                    own = clusters.labels[i] = _measure_nearest(job, data.row, estimates, at, reach)
                _replace_estimates(job, data.row, own, estimates, at, reach)
                to_own = 1.0
            else:
                # Sketches along a few axes leave out part of this distance, which would make every rival look too far.
                if len(frame.axes) and not is_start:
                    prefetch_row(data.rows, order[min(p + 1, stop - 1)])
                    read_row(data.rows, i, flat(data.row), 0)
                    to_own = quick_distance(flat(data.row), flat(centers), own * dim, dim) * frame.scale**2
                error = _LIKELY_ERROR * (point_sketches.figures[i, RADIUS] + center_sketches.radii[own])
                to_own = (np.sqrt(max(to_own, 0.0)) + error) ** 2

            # Keep the cheapest clusters whose price is below the limit. Prices follow Hartigan's rule, in float32 and
            # with its factor W / (W + w) written as 1 / (1 + w / W).
            limit = np.float32(min(to_own * (1 + margin) / max(1 - relative_weight * inverse_weights[own], 1e-3), 1e37))
            limit = minimum(limit, _limit_for_enough_rivals(values, at, slots, prices_at))
            count = 0
            if is_start or may_leave(clusters, own, w):
                for j in range(0, slots, SLOTS):
                    limits = multiply_add(load(flat(inverse_weights), j, SLOTS), limit * relative_weight, limit)
                    near = bits(load(values, at + j, SLOTS) < limits)
                    while near:
                        other = j + lowest_bit(near)
                        near &= near - 1
                        price = values[at + other] / (np.float32(1) + relative_weight * inverse_weights[other])
                        if other != own and price < limit:
                            place = min(count, RIVALS - 1)
                            count = min(count + 1, RIVALS)
                            while place and values[prices_at + place - 1] > price:
                                values[prices_at + place] = values[prices_at + place - 1]
                                rivals[p, place] = rivals[p, place - 1]
                                place -= 1
                            values[prices_at + place], rivals[p, place] = price, other
                            if count == RIVALS:
                                limit = values[prices_at + RIVALS - 1]
            if count < RIVALS:
                rivals[p, count] = STAY
