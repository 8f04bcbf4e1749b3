"""The distances that k-means++ needs, for sparse points.

A dot product gives cheap bounds on a distance. The exact distance is computed only where the bounds leave it in doubt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.data.sparse_rows import SparseRows, to_sparse_rows
from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.sparse_distance import bracket, dot, merged_distance, squared_lengths, stored_count
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks
from kmtest.search.seeding.screened_pool import PoolMembers, SeedingDistances, add_to_bounds


class _Rows(NamedTuple):
    """Sparse rows with their squared lengths."""

    rows: SparseRows
    squares: Floats1


@kernel
def _update_nearest(
    start: int, stop: int, data: _Rows, centers: Floats2, sparse_centers: _Rows, nearest: Floats1
) -> None:
    """Update nearest[start:stop] for new centers, which are given both as dense and as sparse rows."""
    for j in range(len(centers)):
        for i in range(start, stop):
            product = dot(data.rows, i, flat(centers), j * centers.shape[1])
            terms = stored_count(data.rows, i) + stored_count(sparse_centers.rows, j)
            low = bracket(data.squares[i] + sparse_centers.squares[j], product, terms)[0]
            if low < nearest[i]:
                nearest[i] = min(nearest[i], merged_distance(data.rows, i, sparse_centers.rows, j, True))


@kernel
def _bound_gains(
    start: int, stop: int, data: _Rows, pool: PoolMembers, tries: Ints1, dense_tries: Floats2, gains: Floats2
) -> None:
    """Add the part of these members to the bounds on each try's gain, and set their `takers`."""
    for member in range(start, stop):
        i = pool.numbers[member]
        pool.takers[member] = 0
        for attempt in range(len(tries)):
            j = tries[attempt]
            product = dot(data.rows, i, flat(dense_tries), attempt * dense_tries.shape[1])
            terms = stored_count(data.rows, i) + stored_count(data.rows, j)
            low, high = bracket(data.squares[i] + data.squares[j], product, terms)
            add_to_bounds(pool, member, attempt, low, high, gains)


@kernel
def _measure(start: int, stop: int, rows: SparseRows, numbers: Ints1, center: int, squares: Floats1) -> None:
    """Fill squares[start:stop] with the squared distances from the rows numbers[start:stop] to the row `center`."""
    for at in range(start, stop):
        squares[at] = merged_distance(rows, numbers[at], rows, center, True)


class SparseSeedingDistances(SeedingDistances):
    """The seeding distances of sparse points."""

    def __init__(self, data: LocalPoints, threads: int) -> None:
        self._data = data
        self._threads = threads
        self._rows = _Rows(data.stored, squared_lengths(data.stored))
        self._pair_work = 8 + 4 * len(data.stored.values) / data.n

    def update_nearest(self, centers: np.ndarray, nearest: np.ndarray) -> float:
        sparse_centers = to_sparse_rows(stored_rows(centers), self._threads)
        arguments = self._rows, centers, _Rows(sparse_centers, squared_lengths(sparse_centers)), nearest
        run_blocks(_update_nearest, len(nearest), len(centers) * self._pair_work, self._threads, *arguments)
        return float((self._data.weights_at() * nearest).sum())

    def bound_gains(self, pool: PoolMembers, tries: np.ndarray) -> np.ndarray:
        dense_tries = self._data.take(tries)

        def bound(start: int, stop: int) -> np.ndarray:
            gains = np.zeros((2, len(tries)))
            _bound_gains(start, stop, self._rows, pool, tries, dense_tries, gains)
            return gains

        return np.sum(run_blocks(bound, len(pool.numbers), len(tries) * self._pair_work / 4, self._threads), axis=0)

    def measure(self, numbers: np.ndarray, center: int) -> np.ndarray:
        squares = np.empty(len(numbers))
        arguments = self._rows.rows, numbers, int(center), squares
        run_blocks(_measure, len(numbers), self._pair_work, self._threads, *arguments)
        return squares
