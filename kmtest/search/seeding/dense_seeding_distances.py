"""The distances that k-means++ needs, for dense points. Sketches rule out most points that a try cannot take."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, prefetch_row, read_row
from kmtest.engines.support.distance import UNIT_ROUNDOFF, quick_distance
from kmtest.engines.support.sketch import RADIUS, Frame, Sketch
from kmtest.engines.support.sketch_plan import sketch_points
from kmtest.engines.support.sketch_scan import (
    BATCH,
    SLOTS,
    CenterTiles,
    estimate_distances,
    new_estimates,
    sketch_centers,
    slots_within,
)
from kmtest.runtime.kernels import copied_to_cache_line, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Singles1
from kmtest.runtime.simd import flat, fma, lowest_bit, minimum, splat, store
from kmtest.runtime.threads import run_blocks, run_tasks
from kmtest.search.seeding.screened_pool import PoolMembers, SeedingDistances, add_to_bounds
from kmtest.search.seeding.tiled_pool import WIDE_TILE, as_wide_tiles, wide_tile_distances

# A pass over the pool is divided into at least this many tasks, each of no more than about that many values.
_LEAST_TASKS = 4
_VALUES_PER_TASK = 2**25


class _Tries(NamedTuple):
    """The points that are tried as the next center, with what is needed to estimate distances to them."""

    frame: Frame
    point_sketches: Sketch  # the sketches of all the data
    rows: Floats2
    sketches: CenterTiles  # the sketches of `rows`


@kernel
def _bound_gains(
    start: int, stop: int, pool: PoolMembers, tries: _Tries, data: RowReader, scratch: Singles1, gains: Floats2
) -> None:
    """Add the part of these members to the bounds on each try's gain, and set their `takers`."""
    dim = len(data.row)
    row = flat(data.row)
    error = 8 * (dim + 4) * UNIT_ROUNDOFF  # covers the difference between `quick_distance` and the pool's distance
    every_try = (1 << len(tries.rows)) - 1
    for first in range(start, stop, BATCH):
        # First the sketches show which tries may be nearer to each member than its center is.
        estimate_distances(tries.point_sketches, pool.numbers, first, stop, tries.sketches, len(tries.rows), scratch)
        for i in range(first, min(first + BATCH, stop)):
            radius = tries.point_sketches.figures[pool.numbers[i], RADIUS]
            reach = math.sqrt(pool.nearest[i]) * tries.frame.scale + radius
            near = slots_within(flat(scratch), (i - first) * SLOTS, tries.sketches, 0, reach) & every_try
            pool.takers[i] = near
            if near:
                prefetch_row(data.rows, pool.numbers[i])
        # Then only those pairs are measured.
        for i in range(first, min(first + BATCH, stop)):
            near = int(pool.takers[i])
            pool.takers[i] = 0
            if near:
                read_row(data.rows, pool.numbers[i], row, 0)
            while near:
                attempt = lowest_bit(near)
                near &= near - 1
                square = quick_distance(row, flat(tries.rows), attempt * dim, dim)
                add_to_bounds(pool, i, attempt, square * (1 - error) - 1e-300, square * (1 + error) + 1e-300, gains)


@kernel
def _measure(start: int, stop: int, data: RowReader, numbers: Ints1, center: Floats1, squares: Floats1) -> None:
    """Fill squares[start:stop] with the squared distances from the points numbers[start:stop] to `center`."""
    for i in range(start, stop):
        read_row(data.rows, numbers[i], flat(data.row), 0)
        total = 0.0
        for axis in range(len(center)):
            total = fma(data.row[axis] - center[axis], data.row[axis] - center[axis], total)
        squares[i] = total


@kernel
def _update_nearest(
    start: int, stop: int, data: RowReader, centers: Floats2, nearest: Floats1, scratch: Floats2
) -> float:
    """Update nearest[start:stop] for new centers, and return the cost of these points.

    The points are copied into `scratch` one tile at a time. Its last row receives the tile's distances.
    """
    dim = len(data.row)
    row, tile, out = flat(data.row), flat(scratch), flat(nearest)
    cost = 0.0
    for first in range(start, stop, WIDE_TILE):
        lanes = min(WIDE_TILE, stop - first)
        for lane in range(lanes):
            read_row(data.rows, first + lane, row, 0)
            for axis in range(dim):
                tile[axis * WIDE_TILE + lane] = row[axis]
        least = splat(np.inf, WIDE_TILE)
        for j in range(len(centers)):
            least = minimum(least, wide_tile_distances(tile, 0, dim, flat(centers), j))
        store(tile, dim * WIDE_TILE, least)
        for lane in range(lanes):
            out[first + lane] = minimum(out[first + lane], tile[dim * WIDE_TILE + lane])
            cost += weight_of(data.weights, first + lane) * out[first + lane]
    return cost


@kernel
def _fused_squared_length(vector: Floats1) -> float:
    """Return the squared length of a vector, rounded as the tiled pool rounds it."""
    total = 0.0
    for value in vector:
        total = fma(value, value, total)
    return total


class DenseSeedingDistances(SeedingDistances):
    """The seeding distances of dense points."""

    def __init__(self, data: DensePoints, k: int, threads: int) -> None:
        self._data = data
        self._k = k
        self._threads = threads

    @cached_property
    def _sketch(self) -> tuple[Frame, Sketch]:
        """The sketches of the points. They are made only if a screened pool asks for bounds."""
        return sketch_points(self._data, self._k, self._threads)[:2]

    def update_nearest(self, centers: np.ndarray, nearest: np.ndarray) -> float:
        data = self._data

        def update(start: int, stop: int) -> float:
            return _update_nearest(start, stop, data.reader(), centers, nearest, np.zeros((data.dim + 1, WIDE_TILE)))

        return sum(run_blocks(update, data.n, centers.size / 4 + data.dim + 8, self._threads))

    def bound_gains(self, pool: PoolMembers, tries: np.ndarray) -> np.ndarray:
        frame, point_sketches = self._sketch
        rows = copied_to_cache_line(self._data.take(tries))
        tried = _Tries(frame, point_sketches, rows, sketch_centers(rows, frame, 1))
        n = len(pool.numbers)
        tasks = max(_LEAST_TASKS, self._threads, n * self._data.dim // _VALUES_PER_TASK)

        def bound(task: int) -> np.ndarray:
            start, stop = n * task // tasks, n * (task + 1) // tasks
            gains = np.zeros((2, len(tries)))
            _bound_gains(start, stop, pool, tried, self._data.reader(), new_estimates(tried.sketches), gains)
            return gains

        return np.sum(run_tasks(bound, tasks, self._threads), axis=0)

    def measure(self, numbers: np.ndarray, center: int) -> np.ndarray:
        data = self._data
        center_row = data.take(center)
        squares = np.empty(len(numbers))

        def measure_some(start: int, stop: int) -> None:
            _measure(start, stop, data.reader(), numbers, center_row, squares)

        run_blocks(measure_some, len(numbers), 4 * data.dim, self._threads)
        return squares

    def is_box_in_reach(self, numbers: np.ndarray, center: int, reach: float) -> bool:
        tile = as_wide_tiles(self._data.take(numbers))[0]
        center_row = self._data.take(center)
        nearest_in_box = np.clip(center_row, tile.min(axis=1), tile.max(axis=1))
        return _fused_squared_length(nearest_in_box - center_row) < reach
