"""How k-means++ measures dense points. Their sketches rule out most of what a try cannot take."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, expect_row, read_row
from kmtest.engines.support.distance import UNIT_ROUNDOFF, quick_distance
from kmtest.engines.support.sketch import RADIUS, Frame, Sketch
from kmtest.engines.support.sketch_plan import sketched
from kmtest.engines.support.sketch_scan import BATCH, SLOTS, Panels, estimate, new_estimates, sketch_centers, within
from kmtest.runtime.kernels import copied_to_cache_line, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Singles1
from kmtest.runtime.simd import flat, fma, lowest_bit, minimum, splat, store
from kmtest.runtime.threads import run_blocks, run_tasks
from kmtest.search.seeding.screened_pool import PoolMembers, SeedingDistances, note_try
from kmtest.search.seeding.tiled_pool import TILE, paged, tile_distances

_LEAST_TASKS, _VALUES_TO_A_TASK = 4, 2**25


class _Tried(NamedTuple):
    frame: Frame
    points: Sketch
    rows: Floats2
    panels: Panels


@kernel
def _bracket(
    start: int, stop: int, pool: PoolMembers, tried: _Tried, data: RowReader, scratch: Singles1, gains: Floats2
) -> None:
    dim, row = len(data.row), flat(data.row)
    error = 8 * (dim + 4) * UNIT_ROUNDOFF
    for first in range(start, stop, BATCH):
        estimate(tried.points, pool.numbers, first, stop, tried.panels, len(tried.rows), scratch)
        for i in range(first, min(first + BATCH, stop)):
            reach = math.sqrt(pool.nearest[i]) * tried.frame.scale + tried.points.figures[pool.numbers[i], RADIUS]
            near = within(flat(scratch), (i - first) * SLOTS, tried.panels, 0, reach) & ((1 << len(tried.rows)) - 1)
            pool.takers[i] = near
            if near:
                expect_row(data.rows, pool.numbers[i])
        for i in range(first, min(first + BATCH, stop)):
            near, pool.takers[i] = int(pool.takers[i]), 0
            if near:
                read_row(data.rows, pool.numbers[i], row, 0)
            while near:
                attempt, near = lowest_bit(near), near & (near - 1)
                square = quick_distance(row, flat(tried.rows), attempt * dim, dim)
                note_try(pool, i, attempt, square * (1 - error) - 1e-300, square * (1 + error) + 1e-300, gains)


@kernel
def _measure(start: int, stop: int, data: RowReader, numbers: Ints1, center: Floats1, squares: Floats1) -> None:
    for i in range(start, stop):
        read_row(data.rows, numbers[i], flat(data.row), 0)
        total = 0.0
        for axis in range(len(center)):
            total = fma(data.row[axis] - center[axis], data.row[axis] - center[axis], total)
        squares[i] = total


@kernel
def _approach_pages(
    start: int, stop: int, data: RowReader, centers: Floats2, nearest: Floats1, scratch: Floats2
) -> float:
    dim, row, page, out = len(data.row), flat(data.row), flat(scratch), flat(nearest)
    cost = 0.0
    for first in range(start, stop, TILE):
        lanes = min(TILE, stop - first)
        for lane in range(lanes):
            read_row(data.rows, first + lane, row, 0)
            for axis in range(dim):
                page[axis * TILE + lane] = row[axis]
        least = splat(np.inf, TILE)
        for j in range(len(centers)):
            least = minimum(least, tile_distances(page, 0, dim, flat(centers), j))
        store(page, dim * TILE, least)
        for lane in range(lanes):
            out[first + lane] = minimum(out[first + lane], page[dim * TILE + lane])
            cost += weight_of(data.weights, first + lane) * out[first + lane]
    return cost


class DenseSeedingDistances(SeedingDistances):
    def __init__(self, data: DensePoints, k: int, threads: int) -> None:
        self._data, self._k, self._threads = data, k, threads

    @cached_property
    def _sketch(self) -> tuple[Frame, Sketch]:
        return sketched(self._data, self._k, self._threads)[:2]

    def lower(self, centers: np.ndarray, nearest: np.ndarray) -> float:
        data = self._data

        def approach(start: int, stop: int) -> float:
            return _approach_pages(start, stop, data.reader(), centers, nearest, np.zeros((data.dim + 1, TILE)))

        return sum(run_blocks(approach, data.n, centers.size / 4 + data.dim + 8, self._threads))

    def bracket(self, pool: PoolMembers, tries: np.ndarray) -> np.ndarray:
        (frame, points), rows, n = self._sketch, copied_to_cache_line(self._data.take(tries)), len(pool.numbers)
        tried = _Tried(frame, points, rows, sketch_centers(rows, frame, 1))
        tasks = max(_LEAST_TASKS, self._threads, n * self._data.dim // _VALUES_TO_A_TASK)

        def bracket(task: int) -> np.ndarray:
            gains, span = np.zeros((2, len(tries))), (n * task // tasks, n * (task + 1) // tasks)
            _bracket(*span, pool, tried, self._data.reader(), new_estimates(tried.panels), gains)
            return gains

        return np.sum(run_tasks(bracket, tasks, self._threads), axis=0)

    def measure(self, numbers: np.ndarray, center: int) -> np.ndarray:
        data, squares, row = self._data, np.empty(len(numbers)), self._data.take(center)
        run_blocks(
            lambda *span: _measure(*span, data.reader(), numbers, row, squares),
            len(numbers),
            4 * data.dim,
            self._threads,
        )
        return squares

    def reaches(self, numbers: np.ndarray, center: int, reach: float) -> bool:
        rows, row = self._data.take(numbers), self._data.take(center)
        page = paged(rows)[0]
        return _fused_square(np.clip(row, page.min(axis=1), page.max(axis=1)) - row) < reach


@kernel
def _fused_square(gaps: Floats1) -> float:
    total = 0.0
    for gap in gaps:
        total = fma(gap, gap, total)
    return total
