"""For each dense point, the few clusters that it could join most cheaply, as far as the sketches tell.

A sketch's error grows with its row's distance from the middle of the data. So within a far group, or where one column
dwarfs the others, the sketches cannot tell near centers apart. Those centers are then measured in float64.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, expect_row, read_row
from kmtest.engines.support.distance import quick_distance
from kmtest.engines.support.sketch import RADIUS, Frame, Sketch
from kmtest.engines.support.sketch_scan import BATCH, SLOTS, Panels, estimate, least_slot, within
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

RIVALS = 8
_DOUBT = 0.25  # of a radius: rounding errors point every way, so they hardly ever add up to more
_BLURRED = 0.2  # of a distance: where the radii add up to more, the sketches rank the centers poorly
_RIVALS_REACH = 1.25  # of the distance to a point's own center
_MOST_RATIO = 1e30  # of two squared distances, so that float32 holds it


class Survey(NamedTuple):
    frame: Frame
    points: Sketch
    centers: Floats2
    panels: Panels
    lightness: Singles1  # for each slot: 1 over the weight behind its center, in units of `unit_weight`
    unit_weight: float
    margin: float
    order: Ints1
    is_start: bool  # there are no clusters yet, and each point first takes the center whose sketch is nearest


@inline
def _above_a_few(estimates: Any, at: int, slots: int, spare: int) -> float:
    """A value that at least RIVALS of a row's estimates are below, and seldom many more."""
    lows = load(estimates, at, SLOTS)
    for j in range(SLOTS, slots, SLOTS):
        lows = minimum(lows, load(estimates, at + j, SLOTS))
    store(estimates, spare, lows)
    least = load(estimates, spare, RIVALS)
    for j in range(RIVALS, SLOTS, RIVALS):
        least = minimum(least, load(estimates, spare + j, RIVALS))
    return abs(greatest_lane(least)) * np.float32(1.001) + np.float32(1e-30)


@inline
def _blurred_reach(survey: Survey, i: int, own: int, estimates: Any, at: int) -> float:
    """The reach, in the sketches' units, of the centers that must be measured for point i. It is 0 if none must."""
    panels, radius = survey.panels, survey.points.figures[i, RADIUS]
    distance, doubt = np.sqrt(max(float(estimates[at + own]), 0.0)), radius + panels.radii[own]
    if doubt <= _BLURRED * distance:
        return 0.0
    reach, count = _RIVALS_REACH * (distance + doubt) + radius, 0
    for j in range(0, len(panels.names), SLOTS):
        count += count_bits(within(estimates, at, panels, j, reach))
    return reach if count > 1 else 0.0


@subroutine
def _measured_nearest(survey: Survey, row: Floats1, estimates: Singles1, at: int, reach: float) -> int:
    """The nearest to `row` of the centers within reach."""
    nearest, least, dim = 0, np.inf, len(row)
    for j in range(0, len(survey.panels.names), SLOTS):
        near = within(flat(estimates), at, survey.panels, j, reach)
        while near:
            other, near = j + lowest_bit(near), near & (near - 1)
            distance = quick_distance(flat(row), flat(survey.centers), other * dim, dim)
            if distance < least:
                nearest, least = other, distance
    return nearest


@subroutine
def _measure_within(survey: Survey, row: Floats1, own: int, estimates: Singles1, at: int, reach: float) -> None:
    """Replace a point's estimates by its true squared distances, in units of that to its own center."""
    dim, found = len(row), flat(estimates)
    unit = quick_distance(flat(row), flat(survey.centers), own * dim, dim) + 5e-324
    for j in range(0, len(survey.panels.names), SLOTS):
        near = within(found, at, survey.panels, j, reach)
        store(found, at + j, splat(np.float32(np.inf), SLOTS))
        while near:
            other, near = j + lowest_bit(near), near & (near - 1)
            distance = quick_distance(flat(row), flat(survey.centers), other * dim, dim)
            found[at + other] = min(distance / unit, _MOST_RATIO)


@kernel
def list_rivals(
    start: int, stop: int, survey: Survey, clusters: Clusters, data: RowReader, estimates: Singles1, lists: Ints2
) -> None:
    """A list is by place in the order, and ends with STAY if it is short. `estimates` has SLOTS to spare."""
    frame, points, centers, panels, lightness, unit_weight, margin, order, is_start = survey
    dim, slots, found = len(data.row), len(panels.names), flat(estimates)
    prices = len(estimates) - SLOTS
    for first in range(start, stop, BATCH):
        estimate(points, order, first, stop, panels, slots, estimates)
        for p in range(first, min(first + BATCH, stop)):
            i, at, count = order[p], (p - first) * slots, 0
            if is_start:
                clusters.labels[i] = least_slot(found, at, slots)
            own, w = clusters.labels[i], weight_of(data.weights, i)
            to_own, share = float(found[at + own]), np.float32(w / unit_weight)
            reach = _blurred_reach(survey, i, own, found, at)
            if reach:
                read_row(data.rows, i, flat(data.row), 0)
                if is_start:
                    own = clusters.labels[i] = _measured_nearest(survey, data.row, estimates, at, reach)
                _measure_within(survey, data.row, own, estimates, at, reach)
                to_own = 1.0
            else:
                # What the axes leave out of the own distance would make every rival look too far.
                if len(frame.axes) and not is_start:
                    expect_row(data.rows, order[min(p + 1, stop - 1)])
                    read_row(data.rows, i, flat(data.row), 0)
                    to_own = quick_distance(flat(data.row), flat(centers), own * dim, dim) * frame.scale**2
                to_own = (np.sqrt(max(to_own, 0.0)) + _DOUBT * (points.figures[i, RADIUS] + panels.radii[own])) ** 2
            limit = np.float32(min(to_own * (1 + margin) / max(1 - share * lightness[own], 1e-3), 1e37))
            limit = minimum(limit, _above_a_few(found, at, slots, prices))
            for j in range(0, slots if is_start or may_leave(clusters, own, w) else 0, SLOTS):
                near = bits(
                    load(found, at + j, SLOTS) < multiply_add(load(flat(lightness), j, SLOTS), limit * share, limit)
                )
                while near:
                    other, near = j + lowest_bit(near), near & (near - 1)
                    price = found[at + other] / (np.float32(1) + share * lightness[other])
                    if other != own and price < limit:
                        place, count = min(count, RIVALS - 1), min(count + 1, RIVALS)
                        while place and found[prices + place - 1] > price:
                            found[prices + place], lists[p, place] = found[prices + place - 1], lists[p, place - 1]
                            place -= 1
                        found[prices + place], lists[p, place] = price, other
                        limit = found[prices + RIVALS - 1] if count == RIVALS else limit
            if count < RIVALS:
                lists[p, count] = STAY
