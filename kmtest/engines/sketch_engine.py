"""The `sketch` engine, for points with many dimensions. It rules centers out in three steps, each finer than the last.

1. As in `yinyang`, each point keeps a lower bound for each group of centers, and skips the groups that are too far.
2. In the other groups, sketches rule out nearly all centers. They have one byte for each coordinate, or for each of a
   few principal axes (see `support/sketch.py`).
3. The centers that remain are measured in float32, and near ties are decided by the definition of distance.

Invariant: `upper` is an upper bound on a point's distance to its own center, and each group's `lower` is a lower bound
on its distance to every other center of that group. Both are in the scaled units of the sketch. If a point's center has
not moved, the point can only change to a center that has moved.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, prefetch_row, read_row, stored_rows
from kmtest.engines import EngineSettings
from kmtest.engines.support.axes import TILE_COLUMNS
from kmtest.engines.support.bounds import beats
from kmtest.engines.support.center_groups import GROUP_LANES, CenterGroups, group_centers, with_drifts
from kmtest.engines.support.cluster_sums import ClusterSums, row_size
from kmtest.engines.support.distance import quick_distance, squared_distance, surely_below
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.membership import sort_by_label
from kmtest.engines.support.recount import Recount
from kmtest.engines.support.screen import CLAMP, GROW
from kmtest.engines.support.sketch import RADIUS, REST, Frame, Sketch, shift_and_scale_rows
from kmtest.engines.support.sketch_plan import sketch_points
from kmtest.engines.support.sketch_scan import SLOTS, CenterTiles, estimate_listed, sketch_centers, slots_within
from kmtest.runtime.kernels import inline, kernel, on_cache_line, subroutine
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats2, Ints1, Longs1, Singles1, Singles2
from kmtest.runtime.simd import (
    bits,
    flat,
    lane_sum,
    least_lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    splat,
    store,
)
from kmtest.runtime.threads import run_blocks

# The table of cluster sums may take this many bytes, or half a byte for each value of the data if that is more.
_MOST_SUM_BYTES = 32 * 2**20
_CENTER_COPIES = 5  # The memory check allows for so many arrays of the size of the centers.
_MOST_BATCH, _LEAST_BATCH = 64, 8  # The points that are estimated together.
_ESTIMATES_IN_A_BATCH = 2**16  # So many estimates stay in the second-level cache.
# Rounding a row to float32 moves it by 2^-24 of its length, and a sketch's radius is at least 1/1000 of that length.
_ROUNDING_PER_RADIUS = 2e-4
# These factors make up for one float32 rounding of an upper and of a lower bound.
_GROW, _SHRINK = np.float32(GROW), np.float32(2 - GROW)
_ZERO, _INFINITY = np.float32(0), np.float32(np.inf)


class _Stage(NamedTuple):
    """What the kernel reads and writes in one stage."""

    frame: Frame
    points: Sketch
    rows: StoredRows  # The points in full precision.
    centers: Floats2
    single_centers: Singles2  # The centers in float32, shifted and scaled by the frame.
    tiles: CenterTiles  # The sketches of the centers, group by group.
    groups: CenterGroups
    order: Ints1  # The order in which the points are visited.
    labels: Ints1
    upper: Singles1
    lower: Singles2  # n x groups


class _Scratch(NamedTuple):
    """One thread's working memory."""

    estimates: Singles1  # A row of slots for each point of a batch. Only the groups that a point needs are filled in.
    needs: Longs1  # For each point of a batch, a bit for each group that it needs. Its second half is for rivals.
    listed: Ints1  # Places in the batch.
    row: Floats2  # One point.
    single_row: Singles1  # The same point as the centers are in `single_centers`.


@inline
def _loosen_bounds(stage: _Stage, i: int) -> int:
    """Widen point i's bounds by the centers' moves, and return a bit for each group that may hold a nearer center."""
    groups = stage.groups
    own = stage.labels[i]
    upper = stage.upper[i] = (stage.upper[i] + groups.drifts[own]) * _GROW
    lower, width = flat(stage.lower), stage.lower.shape[1]
    too_far = 0
    for group in range(0, width, GROUP_LANES):
        bounds = load(lower, i * width + group, GROUP_LANES) * _SHRINK
        bounds = bounds - load(flat(groups.group_drifts), group, GROUP_LANES)
        store(lower, i * width + group, bounds)
        too_far |= bits(bounds > upper) << group
    needs = ~too_far & (groups.all_groups if groups.drifts[own] else groups.moved_groups)
    return needs | 1 << groups.group_of[own] if needs else 0


@inline
def _slots_of(stage: _Stage, needs: int) -> tuple[int, int]:
    """Return the first slot of the lowest group in `needs`, and the slot after its last."""
    first = lowest_bit(needs) * stage.groups.size
    return first, min(first + stage.groups.size, len(stage.tiles.center_numbers))


@inline
def _least_estimate(estimates: Any, at: int, first: int, last: int) -> float:
    lows = load(estimates, at + first, SLOTS)
    for j in range(first + SLOTS, last, SLOTS):
        lows = minimum(lows, load(estimates, at + j, SLOTS))
    return least_lane(lows)


@inline
def _guess_center(stage: _Stage, i: int, needs: int, estimates: Any, at: int) -> None:
    """Give point i the center whose sketch is nearest, if that lowers its upper bound.

    Until `_set_lower_bounds` is called, each needed group's lower bound holds its least estimate.
    """
    tiles = stage.tiles
    least, best_group = _INFINITY, needs
    while needs:
        first, last = _slots_of(stage, needs)
        low = stage.lower[i, lowest_bit(needs)] = _least_estimate(estimates, at, first, last)
        best_group = needs if low < least else best_group
        least = minimum(least, low)
        needs &= needs - 1
    first, last = _slots_of(stage, best_group)
    for j in range(first, last, SLOTS):
        found = bits(load(estimates, at + j, SLOTS) <= least)
        if found:
            slot = j + lowest_bit(found)
            longest = math.sqrt(max(least - 2 * tiles.rests[slot] * stage.points.figures[i, REST], 0.0))
            upper = longest + stage.points.figures[i, RADIUS] + tiles.radii[slot]
            if upper < stage.upper[i]:
                stage.labels[i], stage.upper[i] = tiles.center_numbers[slot], upper
            return


@inline
def _groups_with_rivals(stage: _Stage, i: int, needs: int, estimates: Any, at: int) -> int:
    """Return a bit for each group in which the sketches allow a center other than point i's own to be the nearest."""
    own_slot = stage.groups.slot_of[stage.labels[i]]
    reach = stage.upper[i] + stage.points.figures[i, RADIUS]
    with_rivals = 0
    while needs:
        group = lowest_bit(needs)
        if not stage.lower[i, group] >= (reach + stage.groups.radii[group]) ** 2:
            first, last = _slots_of(stage, needs)
            for j in range(first, last, SLOTS):
                near = slots_within(estimates, at, stage.tiles, j, reach)
                if j <= own_slot < j + SLOTS:
                    near &= ~(1 << own_slot - j)
                with_rivals |= (near != 0) << group
        needs &= needs - 1
    return with_rivals


@inline
def _read_single_row(stage: _Stage, i: int, scratch: _Scratch) -> None:
    """Put point i into `scratch.single_row`."""
    rows, dim = stage.rows, stage.centers.shape[1]
    origin, scale, out = flat(stage.frame.origin), stage.frame.scale, flat(scratch.single_row)
    if len(rows.singles) and not len(rows.divisors):  # The usual case saves a pass through float64.
        singles = flat(rows.singles)
        for axis in range(dim):
            out[axis] = minimum(maximum((singles[i * dim + axis] - origin[axis]) * scale, -CLAMP), CLAMP)
    else:
        row = flat(scratch.row)
        read_row(rows, i, row, 0)
        for axis in range(dim):
            out[axis] = minimum(maximum((row[axis] - origin[axis]) * scale, -CLAMP), CLAMP)


@inline
def _bracket(stage: _Stage, row: Singles1, radius: float, slot: int) -> tuple[float, float]:
    """Return a lower and an upper bound on the distance from a point in float32 to the center in a slot."""
    width = len(row)
    x, centers = flat(row), flat(stage.single_centers)
    at = stage.tiles.center_numbers[slot] * width
    even = odd = splat(_ZERO, TILE_COLUMNS)
    for axis in range(0, width - TILE_COLUMNS, 2 * TILE_COLUMNS):
        first = load(x, axis, TILE_COLUMNS) - load(centers, at + axis, TILE_COLUMNS)
        second = load(x, axis + TILE_COLUMNS, TILE_COLUMNS) - load(centers, at + axis + TILE_COLUMNS, TILE_COLUMNS)
        even, odd = multiply_add(first, first, even), multiply_add(second, second, odd)
    if width % (2 * TILE_COLUMNS):
        rest = load(x, width - TILE_COLUMNS, TILE_COLUMNS) - load(centers, at + width - TILE_COLUMNS, TILE_COLUMNS)
        even = multiply_add(rest, rest, even)
    distance = math.sqrt(np.float64(lane_sum(even + odd)))
    summing_error = (width / TILE_COLUMNS + 16) * 2.0**-24 * distance
    error = summing_error + _ROUNDING_PER_RADIUS * (radius + stage.tiles.radii[slot]) + stage.frame.floor
    return distance - error, distance + error


@subroutine
def _is_nearer(rows: StoredRows, i: int, row: Floats2, centers: Floats2, j: int, own: int) -> bool:
    """Return whether center j should replace point i's own center, judged in float64. `row` is scratch."""
    dim = centers.shape[1]
    read_row(rows, i, flat(row), 0)
    to_j = quick_distance(flat(row), flat(centers), j * dim, dim)
    to_own = quick_distance(flat(row), flat(centers), own * dim, dim)
    if not surely_below(to_j, to_own, dim) and not surely_below(to_own, to_j, dim):
        to_j, to_own = squared_distance(row, 0, centers, j), squared_distance(row, 0, centers, own)
    return beats(to_j, j, to_own, own)


@inline
def _measure_rivals(stage: _Stage, i: int, with_rivals: int, at: int, scratch: _Scratch) -> None:
    """Find point i's nearest center by measuring its own center, and then each center that may still be nearer."""
    tiles, estimates = stage.tiles, flat(scratch.estimates)
    radius = stage.points.figures[i, RADIUS]
    _read_single_row(stage, i, scratch)
    guessed = own = np.int64(stage.groups.slot_of[stage.labels[i]])
    own_low, own_high = _bracket(stage, scratch.single_row, radius, own)
    while with_rivals:
        first, last = _slots_of(stage, with_rivals)
        with_rivals &= with_rivals - 1
        for j in range(first, last, SLOTS):
            rivals = slots_within(estimates, at, tiles, j, own_high + radius)
            while rivals:
                slot = j + lowest_bit(rivals)
                rivals &= rivals - 1
                if slot == guessed:
                    continue
                low, high = _bracket(stage, scratch.single_row, radius, slot)
                if low > own_high:
                    continue
                numbers = tiles.center_numbers
                if high < own_low or _is_nearer(stage.rows, i, scratch.row, stage.centers, numbers[slot], numbers[own]):
                    own, own_low, own_high = slot, low, high
                    rivals &= slots_within(estimates, at, tiles, j, own_high + radius)
    stage.labels[i], stage.upper[i] = tiles.center_numbers[own], own_high * GROW


@inline
def _set_lower_bounds(stage: _Stage, i: int, needs: int, estimates: Any, at: int) -> None:
    """Turn the least estimate of each needed group into point i's lower bound for it, leaving its own center out."""
    own, radius = stage.labels[i], stage.points.figures[i, RADIUS]
    own_group = stage.groups.group_of[own]
    estimates[at + stage.groups.slot_of[own]] = _INFINITY
    first, last = _slots_of(stage, 1 << own_group)
    stage.lower[i, own_group] = _least_estimate(estimates, at, first, last)
    while needs:
        group = lowest_bit(needs)
        needs &= needs - 1
        stage.lower[i, group] = math.sqrt(maximum(stage.lower[i, group], _ZERO)) - (radius + stage.groups.radii[group])


@inline
def _estimate_batch(stage: _Stage, batch: Ints1, scratch: _Scratch) -> int:
    """Find the groups that each point of a batch needs, estimate its distances to them, and return the pairs."""
    needed = pairs = 0
    words = stage.points.words.shape[1]
    for p in range(len(batch)):
        needs = scratch.needs[p] = _loosen_bounds(stage, batch[p])
        needed |= needs
        if needs:
            for word in range(0, words, 16):
                prefetch(flat(stage.points.words), batch[p] * words + word)
    while needed:
        count = 0
        for p in range(len(batch)):
            scratch.listed[count] = p
            count += scratch.needs[p] >> lowest_bit(needed) & 1
        first, last = _slots_of(stage, needed)
        estimate_listed(stage.points, batch, scratch.listed[:count], stage.tiles, first, last, scratch.estimates)
        pairs += count * (min(last, len(stage.centers)) - first)
        needed &= needed - 1
    return pairs


@kernel
def _assign(start: int, stop: int, stage: _Stage, scratch: _Scratch) -> int:
    """Update the labels of the points order[start:stop], and return the number of pairs.

    In each batch, the points that the sketches cannot decide are listed first. So the full row of each can be fetched
    into the cache while the ones before it are measured.
    """
    slots, size = len(stage.tiles.center_numbers), len(scratch.needs) // 2
    estimates = flat(scratch.estimates)
    pairs = 0
    for first in range(start, stop, size):
        batch = stage.order[first : min(first + size, stop)]
        pairs += _estimate_batch(stage, batch, scratch)
        undecided = 0
        for p in range(len(batch)):
            needs = scratch.needs[p]
            if needs:
                _guess_center(stage, batch[p], needs, estimates, p * slots)
                with_rivals = _groups_with_rivals(stage, batch[p], needs, estimates, p * slots)
                if with_rivals:
                    if not undecided:
                        prefetch_row(stage.rows, batch[p])
                    scratch.listed[undecided], scratch.needs[size + undecided] = p, with_rivals
                    undecided += 1
                else:
                    _set_lower_bounds(stage, batch[p], needs, estimates, p * slots)
        for place in range(undecided):
            p = scratch.listed[place]
            if place + 1 < undecided:
                prefetch_row(stage.rows, batch[scratch.listed[place + 1]])
            _measure_rivals(stage, batch[p], scratch.needs[size + place], p * slots, scratch)
            _set_lower_bounds(stage, batch[p], scratch.needs[p], estimates, p * slots)
    return pairs


class SketchEngine(LabellingEngine):
    """The engine that rules out centers with bounds, and then with sketches of one byte for each coordinate or axis."""

    skips_repeated_centers = True

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._planned_k = k
        self._is_used_once = False

    def build(self) -> None:
        self.build_seconds = sketch_points(self.data, self._planned_k, self.threads)[2]

    def check_memory(self, k: int) -> None:
        require_memory(8.0 * _CENTER_COPIES * k * self.data.dim, f"{k:,} centers of dimension {self.data.dim:,}")

    def new_cluster_sums(self, k: int) -> ClusterSums | Recount:
        fits = 8 * k * row_size(self.data.dim) <= max(_MOST_SUM_BYTES, self.data.n * self.data.dim // 2)
        if fits:
            return ClusterSums(self.data, k, self.threads)
        return Recount(self.data, k, self.threads)

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        self._is_used_once = True
        return super().nearest(centers)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        data, k = self.data, len(centers)
        if previous is None:
            self._frame, self._points, _ = sketch_points(data, self._planned_k, self.threads)
        single_centers = shift_and_scale_rows(stored_rows(centers), 0, k, self._frame)[0]
        if previous is None:
            self._groups = group_centers(single_centers, data, self._is_used_once)
            self._upper = np.full(data.n, np.inf, np.float32)
            self._lower = np.zeros((data.n, len(self._groups.group_drifts)), np.float32)
        tiles = sketch_centers(centers, self._frame, self.threads, self._groups.centers_by_slot)
        groups = with_drifts(self._groups, centers, previous, self._frame, tiles)
        if not groups.moved_groups:
            return 0
        if len(self._frame.axes):
            # With axes, many centers must be measured. Visiting the points cluster by cluster keeps those in the cache.
            order = sort_by_label(groups.slot_of[self.assigned], k).order
        else:
            # Without axes, it matters more that the points are read in the order in which they are stored.
            order = np.arange(data.n, dtype=np.int32)
        stage = _Stage(
            frame=self._frame,
            points=self._points,
            rows=data.stored,
            centers=centers,
            single_centers=single_centers,
            tiles=tiles,
            groups=groups,
            order=order,
            labels=self.assigned,
            upper=self._upper,
            lower=self._lower,
        )
        slots = len(tiles.center_numbers)
        size = min(max(_ESTIMATES_IN_A_BATCH // slots, _LEAST_BATCH), _MOST_BATCH)

        def assign_block(start: int, stop: int) -> int:
            scratch = _Scratch(
                estimates=on_cache_line(size * slots, np.float32),
                needs=np.empty(2 * size, np.int64),
                listed=np.empty(size + 1, np.int32),
                row=on_cache_line((1, data.dim)),
                single_row=np.zeros(single_centers.shape[1], np.float32),
            )
            return _assign(start, stop, stage, scratch)

        # This estimate of the work assumes that the sketches rule little out, so that Ctrl-C is noticed even then.
        return sum(run_blocks(assign_block, data.n, centers.size / 16 + data.dim, self.threads))
