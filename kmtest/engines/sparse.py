"""For sparse points: the centers are stored term by term, so that a point's value meets all of them in a few vectors.

That table is float32, and only rules centers out. With S = |x|² + |c|², a point of m values gets |c|² - 2 x.c to within
(m + 4) 2^-24 S, and `error` is twice that. Those that are left are bracketed in float64, and near ties go to the
definition. So the labels are those of the dense twin.
"""

from __future__ import annotations

import math
import weakref
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.sparse_points import SparsePoints
from kmtest.data.sparse_rows import SparseRows, compressed
from kmtest.data.stored_rows import stored_rows
from kmtest.engines import EngineSettings
from kmtest.engines.support.protocol import Evaluation, LocalEngine
from kmtest.engines.support.sparse_distance import bracket, dot, merged_distance, squared_lengths, terms_in
from kmtest.engines.support.sparse_totals import sparse_totals
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1, Singles1, Singles2
from kmtest.runtime.simd import (
    bits,
    flat,
    least_lane,
    load,
    lowest_bit,
    minimum,
    multiply_add,
    prefetch,
    splat,
    store,
    take_ticket,
)
from kmtest.runtime.threads import run_blocks, run_shared

_LANES, _RUN = 16, 16  # centers in a vector, and points to a ticket
_WORK_BETWEEN_INTERRUPTS, _WORK_WORTH_A_THREAD = 20_000_000, 1_000_000
_BYTES_PER_CELL = 36  # of k x d: the table, the start, and the centers and means of two stages
_EXPONENT = 30  # scaled values stay below 2^30
_INFINITY = np.float32(np.inf)


class _Stage(NamedTuple):
    rows: SparseRows
    row_squares: Floats1
    centers: Floats2
    thin: SparseRows  # the centers again
    squares: Floats1
    table: Singles2  # d x k in whole vectors: the scaled centers, times -2
    scaled_squares: Singles1  # infinite beyond k
    scale: float
    floor: float  # for underflow
    labels: Ints1


class _Scratch(NamedTuple):
    estimates: Singles1
    rivals: Ints1
    lows: Floats1


@kernel
def _enter(start: int, stop: int, thin: SparseRows, factor: float, table: Singles2) -> None:
    for j in range(start, stop):
        for p in range(thin.starts[j], thin.starts[j + 1]):
            table[thin.columns[p], j] = thin.values[p] * factor


@inline
def _list_rivals(stage: _Stage, i: int, scratch: _Scratch) -> int:
    rows, width, table, estimates = stage.rows, stage.table.shape[1], flat(stage.table), flat(scratch.estimates)
    columns, values, squares = flat(rows.columns), flat(rows.values), flat(stage.scaled_squares)
    error, highs = (terms_in(rows, i) + 8) * 2.0**-23 + len(stage.table) * 2.0**-50, splat(_INFINITY, _LANES)
    for j in range(0, width, _LANES):
        total = splat(np.float32(0), _LANES)
        for p in range(rows.starts[i], rows.starts[i + 1]):
            total = multiply_add(load(table, columns[p] * width + j, _LANES), values[p] * stage.scale, total)
        store(estimates, j, multiply_add(load(squares, j, _LANES), 1 - error, total))
        highs = minimum(highs, multiply_add(load(squares, j, _LANES), 1 + error, total))
    reach, count = least_lane(highs) + 2 * error * (stage.row_squares[i] * stage.scale**2) + stage.floor, 0
    for j in range(0, width, _LANES):
        near = bits(load(estimates, j, _LANES) <= reach)
        while near and j + lowest_bit(near) < len(stage.centers):
            scratch.rivals[count], count, near = j + lowest_bit(near), count + 1, near & (near - 1)
    return count


@inline
def _settle(stage: _Stage, i: int, count: int, scratch: _Scratch) -> int:
    """Returns the work."""
    rows, thin, reach, least, left, work = stage.rows, stage.thin, np.inf, np.inf, 0, count * terms_in(stage.rows, i)
    for at in range(count):
        j = scratch.rivals[at]
        product = dot(rows, i, flat(stage.centers), j * len(stage.table))
        low, high = bracket(stage.row_squares[i] + stage.squares[j], product, terms_in(rows, i) + terms_in(thin, j))
        scratch.lows[at], reach = low, min(reach, high)
    for at in range(count):
        if scratch.lows[at] <= reach:
            scratch.rivals[left], left = scratch.rivals[at], left + 1
    for at in range(left if left > 1 else 0):
        j = scratch.rivals[at]
        distance, work = merged_distance(rows, i, thin, j, False), work + terms_in(thin, j)
        if distance < least:
            scratch.rivals[0], least = j, distance
    return work


@kernel
def _assign(tickets: Longs1, stage: _Stage, scratch: _Scratch) -> None:
    rows, n, width, work = stage.rows, len(stage.labels), stage.table.shape[1], 0
    while work < _WORK_BETWEEN_INTERRUPTS:
        first = _RUN * take_ticket(tickets)
        if first >= n:
            break
        for i in range(first, min(first + _RUN, n)):
            for p in range(rows.starts[i + 1], rows.starts[min(i + 2, n)]):
                for j in range(0, min(width, 8 * _LANES), _LANES):
                    prefetch(flat(stage.table), rows.columns[p] * width + j)
            count, work = _list_rivals(stage, i, scratch), work + (1 + terms_in(rows, i)) * width // _LANES
            if count > 1:
                work += _settle(stage, i, count, scratch)
            stage.labels[i] = scratch.rivals[0]


class Sparse(LocalEngine):
    data: SparsePoints

    def __init__(self, data: SparsePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._check_memory(k)
        self._squares, self.build_seconds = data.built("squares", lambda: squared_lengths(data.stored))
        self._labels = np.zeros(data.n, np.int32)
        # The last means, which are mostly the next centers: by a weak reference, and as sparse rows.
        self._means: tuple[Any, Any] = (lambda: None, None)

    def _check_memory(self, k: int) -> None:
        purpose = f"a search with {k:,} centers of dimension {self.data.dim:,}, which are dense,"
        require_memory(
            (_BYTES_PER_CELL * k + 4.0 * _LANES + 32 * self.threads) * self.data.dim,
            purpose,
            "use fewer centers or columns",
        )

    def _enter(self, factor: float) -> None:
        k = len(self._thin.starts) - 1
        run_blocks(_enter, k, 10 * len(self._thin.values) / k, self.threads, self._thin, factor, self._table)

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        (k, dim), width = centers.shape, len(centers) + -len(centers) % _LANES
        if k == len(self.centers):
            self._enter(0.0)
        else:
            self._table = on_cache_line((dim, width), np.float32)
            self._table[:] = 0
        means, thin_means = self._means
        self._thin = thin = thin_means if centers is means() else compressed(stored_rows(centers), self.threads)
        self.centers, largest = centers, max(self.data.magnitude, np.abs(thin.values).max(initial=0))
        scale = 2.0 ** min(_EXPONENT - math.frexp(largest)[1], 500)
        self._enter(-2 * scale)
        squares, scaled = squared_lengths(thin), np.full(width, np.inf, np.float32)
        scaled[:k], floor = squares * scale**2, dim * (2.0**-90 + 16 * math.ulp(0) * scale**2)
        labels, rows = np.empty(self.data.n, np.int32), self.data.stored
        stage = _Stage(rows, self._squares, centers, thin, squares, self._table, scaled, scale, floor, labels)

        def assign(tickets: np.ndarray) -> None:
            _assign(tickets, stage, _Scratch(np.empty(width, np.float32), np.empty(k, np.int32), np.empty(k)))

        run_shared(
            assign, -(-len(labels) // _RUN), self.threads if len(rows.values) * width > _WORK_WORTH_A_THREAD else 1
        )
        return labels

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        afresh, before, self._labels = len(centers) != len(self.centers), self._labels, self.nearest(centers)
        moved = None if afresh else int(np.count_nonzero(self.data.weights_at()[before != self._labels]))
        totals, thin_means = sparse_totals(self.data, centers, self._thin, self._labels, self.threads)
        self._means = weakref.ref(totals.means), thin_means
        return totals._replace(pairs=self.data.n * len(centers), reclassified=moved)

    def labels(self) -> np.ndarray:
        return self._labels.copy()

    def own_distances(self, count: int) -> np.ndarray:
        """The largest are measured by the definition, so that ties among them fall as the twin's do."""
        distances = super().own_distances(count)
        rank = max(len(distances) - count, 0)
        far = np.flatnonzero((distances >= np.partition(distances, rank)[rank] * (1 - 1e-6)) & (distances > 0))
        work = 4 * len(self._thin.values) / len(self.centers) + 100
        run_blocks(_measure, len(far), work, self.threads, far, self.data.stored, self._thin, self._labels, distances)
        return distances


@kernel
def _measure(
    start: int, stop: int, far: Longs1, rows: SparseRows, thin: SparseRows, labels: Ints1, out: Floats1
) -> None:
    for at in range(start, stop):
        out[far[at]] = merged_distance(rows, far[at], thin, labels[far[at]], False)
