"""The engine for sparse points. It finds the same labels as the exact engines find for a dense copy of the points.

The centers are stored in a d x k table, with one row for each column of the data. So a few vector instructions multiply
one value of a point with all the centers. A point's center is found in up to three steps:

- The table, which is float32, rules out most centers. For a point with m stored values it gives |c|² - 2 x.c with an
  error of at most (m + 4) 2^-24 (|x|² + |c|²). The factor `error` allows for twice that.
- The centers that remain, called rivals, get lower and upper bounds from a float64 dot product.
- If those bounds overlap, the definition of distance decides.
"""

from __future__ import annotations

import math
import weakref
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.sparse_points import SparsePoints
from kmtest.data.sparse_rows import SparseRows, to_sparse_rows
from kmtest.data.stored_rows import stored_rows
from kmtest.engines import EngineSettings
from kmtest.engines.support.protocol import ClusterTotals, LocalEngine
from kmtest.engines.support.sparse_distance import bracket, dot, merged_distance, squared_lengths, stored_count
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

_LANES = 16  # the number of centers in one vector
_POINTS_PER_TICKET = 16  # A thread takes this many points at a time.
_WORK_BETWEEN_INTERRUPTS = 20_000_000  # The kernel returns after this much work, so that Ctrl-C is noticed.
_WORK_WORTH_A_THREAD = 1_000_000  # With no more work than this, one thread does it all.
# The memory for each of the k x d values: the table, the start centers, and the centers and means of two stages.
_BYTES_PER_CENTER_VALUE = 36
_EXPONENT = 30  # Scaled values stay below 2^30.
_INFINITY = np.float32(np.inf)


class _Stage(NamedTuple):
    """What the kernel reads and writes in one stage."""

    rows: SparseRows  # the points
    row_squares: Floats1  # their squared lengths
    centers: Floats2
    sparse_centers: SparseRows  # the same centers, as sparse rows
    squares: Floats1  # their squared lengths
    table: Singles2  # d x k, with k rounded up to whole vectors: the scaled centers, times -2
    scaled_squares: Singles1  # the squared lengths of the scaled centers, and infinity in the unused lanes
    scale: float
    floor: float  # a bound on the absolute error from underflow
    labels: Ints1


class _Scratch(NamedTuple):
    """One thread's working memory for one point."""

    estimates: Singles1  # for each center, |c|² - 2 x.c in float32, lowered by the center's part of the error
    rivals: Ints1  # the centers that are not ruled out, in rising order
    lows: Floats1  # for each rival, a float64 lower bound on its squared distance


@kernel
def _write_to_table(start: int, stop: int, sparse_centers: SparseRows, factor: float, table: Singles2) -> None:
    """Write the stored values of centers start..stop, times `factor`, to their columns of the table."""
    for j in range(start, stop):
        for p in range(sparse_centers.starts[j], sparse_centers.starts[j + 1]):
            table[sparse_centers.columns[p], j] = sparse_centers.values[p] * factor


@inline
def _list_rivals(stage: _Stage, i: int, scratch: _Scratch) -> int:
    """List in `scratch.rivals` the centers that the table cannot rule out for point i, and return their number."""
    rows = stage.rows
    width = stage.table.shape[1]
    table, estimates = flat(stage.table), flat(scratch.estimates)
    columns, values, squares = flat(rows.columns), flat(rows.values), flat(stage.scaled_squares)
    error = (stored_count(rows, i) + 8) * 2.0**-23 + len(stage.table) * 2.0**-50
    highs = splat(_INFINITY, _LANES)
    for j in range(0, width, _LANES):
        total = splat(np.float32(0), _LANES)
        for p in range(rows.starts[i], rows.starts[i + 1]):
            total = multiply_add(load(table, columns[p] * width + j, _LANES), values[p] * stage.scale, total)
        store(estimates, j, multiply_add(load(squares, j, _LANES), 1 - error, total))
        highs = minimum(highs, multiply_add(load(squares, j, _LANES), 1 + error, total))
    reach = least_lane(highs) + 2 * error * (stage.row_squares[i] * stage.scale**2) + stage.floor
    count = 0
    for j in range(0, width, _LANES):
        near = bits(load(estimates, j, _LANES) <= reach)
        while near and j + lowest_bit(near) < len(stage.centers):
            scratch.rivals[count] = j + lowest_bit(near)
            count += 1
            near &= near - 1
    return count


@inline
def _choose_among_rivals(stage: _Stage, i: int, count: int, scratch: _Scratch) -> int:
    """Put the nearest of point i's `count` rivals into `scratch.rivals[0]`, and return the work that this took."""
    rows, sparse_centers = stage.rows, stage.sparse_centers
    work = count * stored_count(rows, i)
    reach = np.inf  # the least upper bound so far
    for at in range(count):
        j = scratch.rivals[at]
        product = dot(rows, i, flat(stage.centers), j * len(stage.table))
        terms = stored_count(rows, i) + stored_count(sparse_centers, j)
        low, high = bracket(stage.row_squares[i] + stage.squares[j], product, terms)
        scratch.lows[at] = low
        reach = min(reach, high)
    remaining = 0
    for at in range(count):
        if scratch.lows[at] <= reach:
            scratch.rivals[remaining] = scratch.rivals[at]
            remaining += 1
    if remaining > 1:
        least = np.inf
        for at in range(remaining):
            j = scratch.rivals[at]
            distance = merged_distance(rows, i, sparse_centers, j, False)
            work += stored_count(sparse_centers, j)
            if distance < least:
                scratch.rivals[0], least = j, distance
    return work


@kernel
def _assign(tickets: Longs1, stage: _Stage, scratch: _Scratch) -> None:
    """Take points from `tickets` and label them, until none is left or Ctrl-C must be checked."""
    rows = stage.rows
    n, width = len(stage.labels), stage.table.shape[1]
    work = 0
    while work < _WORK_BETWEEN_INTERRUPTS:
        first = _POINTS_PER_TICKET * take_ticket(tickets)
        if first >= n:
            break
        for i in range(first, min(first + _POINTS_PER_TICKET, n)):
            # The rows of the table that the next point needs are fetched into the cache meanwhile.
            for p in range(rows.starts[i + 1], rows.starts[min(i + 2, n)]):
                for j in range(0, min(width, 8 * _LANES), _LANES):
                    prefetch(flat(stage.table), rows.columns[p] * width + j)
            count = _list_rivals(stage, i, scratch)
            work += (1 + stored_count(rows, i)) * width // _LANES
            if count > 1:
                work += _choose_among_rivals(stage, i, count, scratch)
            stage.labels[i] = scratch.rivals[0]


class Sparse(LocalEngine):
    """The engine for sparse points. Its centers are dense."""

    data: SparsePoints

    def __init__(self, data: SparsePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._check_memory(k)
        self._squares, self.build_seconds = data.built("squares", lambda: squared_lengths(data.stored))
        self._labels = np.zeros(data.n, np.int32)
        # A weak reference to the last means, and the same means as sparse rows. They are usually the next centers,
        # which then need not be compressed again.
        self._means: tuple[Any, Any] = (lambda: None, None)

    def _check_memory(self, k: int) -> None:
        purpose = f"a search with {k:,} centers of dimension {self.data.dim:,}, which are dense,"
        require_memory(
            (_BYTES_PER_CENTER_VALUE * k + 4.0 * _LANES + 32 * self.threads) * self.data.dim,
            purpose,
            "use fewer centers or columns",
        )

    def _write_to_table(self, factor: float) -> None:
        """Write the current centers, times `factor`, to the table. A factor of 0 erases them."""
        k = len(self._sparse_centers.starts) - 1
        run_blocks(
            _write_to_table,
            k,
            10 * len(self._sparse_centers.values) / k,
            self.threads,
            self._sparse_centers,
            factor,
            self._table,
        )

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        k, dim = centers.shape
        width = k + -k % _LANES
        if k == len(self.centers):
            self._write_to_table(0.0)
        else:
            self._table = on_cache_line((dim, width), np.float32)
            self._table[:] = 0
        last_means, sparse_means = self._means
        if centers is last_means():
            sparse_centers = sparse_means
        else:
            sparse_centers = to_sparse_rows(stored_rows(centers), self.threads)
        self.centers, self._sparse_centers = centers, sparse_centers

        largest = max(self.data.magnitude, np.abs(sparse_centers.values).max(initial=0))
        scale = 2.0 ** min(_EXPONENT - math.frexp(largest)[1], 500)
        self._write_to_table(-2 * scale)
        squares = squared_lengths(sparse_centers)
        scaled = np.full(width, np.inf, np.float32)
        scaled[:k] = squares * scale**2
        floor = dim * (2.0**-90 + 16 * math.ulp(0) * scale**2)
        labels = np.empty(self.data.n, np.int32)
        rows = self.data.stored
        stage = _Stage(rows, self._squares, centers, sparse_centers, squares, self._table, scaled, scale, floor, labels)

        def assign_some(tickets: np.ndarray) -> None:
            _assign(tickets, stage, _Scratch(np.empty(width, np.float32), np.empty(k, np.int32), np.empty(k)))

        threads = self.threads if len(rows.values) * width > _WORK_WORTH_A_THREAD else 1
        run_shared(assign_some, -(-len(labels) // _POINTS_PER_TICKET), threads)
        return labels

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k_changed = len(centers) != len(self.centers)
        before = self._labels
        self._labels = self.nearest(centers)
        moved = None if k_changed else int(np.count_nonzero(self.data.weights_at()[before != self._labels]))
        totals, sparse_means = sparse_totals(self.data, centers, self._sparse_centers, self._labels, self.threads)
        self._means = weakref.ref(totals.means), sparse_means
        return totals._replace(pairs=self.data.n * len(centers), reclassified=moved)

    def labels(self) -> np.ndarray:
        return self._labels.copy()

    def own_distances(self, count: int) -> np.ndarray:
        """Return each point's squared distance to its own center, or 0 for a point of weight 0.

        The `count` largest are measured again by the definition of distance, so that ties among them are broken as they
        are for a dense copy of the points.
        """
        distances = super().own_distances(count)
        rank = max(len(distances) - count, 0)
        far = np.flatnonzero((distances >= np.partition(distances, rank)[rank] * (1 - 1e-6)) & (distances > 0))
        work = 4 * len(self._sparse_centers.values) / len(self.centers) + 100
        run_blocks(
            _measure_exactly,
            len(far),
            work,
            self.threads,
            far,
            self.data.stored,
            self._sparse_centers,
            self._labels,
            distances,
        )
        return distances


@kernel
def _measure_exactly(
    start: int, stop: int, far: Longs1, rows: SparseRows, sparse_centers: SparseRows, labels: Ints1, out: Floats1
) -> None:
    """Write to `out` the squared distances of the points far[start:stop] from their centers, by the definition."""
    for at in range(start, stop):
        out[far[at]] = merged_distance(rows, far[at], sparse_centers, labels[far[at]], False)
