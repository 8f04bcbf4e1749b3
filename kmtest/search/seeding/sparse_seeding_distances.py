"""How k-means++ measures sparse points: a dot product rules out what a try cannot take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.data.sparse_rows import SparseRows, compressed
from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.sparse_distance import bracket, dot, merged_distance, squared_lengths, terms_in
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks
from kmtest.search.seeding.screened_pool import PoolMembers, SeedingDistances, note_try


class _Rows(NamedTuple):
    rows: SparseRows
    squares: Floats1


@kernel
def _lower(start: int, stop: int, data: _Rows, centers: Floats2, thin: _Rows, nearest: Floats1) -> None:
    for j in range(len(centers)):
        for i in range(start, stop):
            product = dot(data.rows, i, flat(centers), j * centers.shape[1])
            terms = terms_in(data.rows, i) + terms_in(thin.rows, j)
            if bracket(data.squares[i] + thin.squares[j], product, terms)[0] < nearest[i]:
                nearest[i] = min(nearest[i], merged_distance(data.rows, i, thin.rows, j, True))


@kernel
def _bracket(
    start: int, stop: int, data: _Rows, pool: PoolMembers, tries: Ints1, tried: Floats2, gains: Floats2
) -> None:
    for member in range(start, stop):
        i, pool.takers[member] = pool.numbers[member], 0
        for attempt in range(len(tries)):
            j, product = tries[attempt], dot(data.rows, i, flat(tried), attempt * tried.shape[1])
            low, high = bracket(
                data.squares[i] + data.squares[j], product, terms_in(data.rows, i) + terms_in(data.rows, j)
            )
            note_try(pool, member, attempt, low, high, gains)


@kernel
def _measure(start: int, stop: int, rows: SparseRows, numbers: Ints1, center: int, squares: Floats1) -> None:
    for at in range(start, stop):
        squares[at] = merged_distance(rows, numbers[at], rows, center, True)


class SparseSeedingDistances(SeedingDistances):
    def __init__(self, data: LocalPoints, k: int, threads: int) -> None:
        self._data, self._threads, self._rows = data, threads, _Rows(data.stored, squared_lengths(data.stored))
        self._work = 8 + 4 * len(data.stored.values) / data.n  # of a pair

    def lower(self, centers: np.ndarray, nearest: np.ndarray) -> float:
        thin = compressed(stored_rows(centers), self._threads)
        arguments = self._rows, centers, _Rows(thin, squared_lengths(thin)), nearest
        run_blocks(_lower, len(nearest), len(centers) * self._work, self._threads, *arguments)
        return float((self._data.weights_at() * nearest).sum())

    def bracket(self, pool: PoolMembers, tries: np.ndarray) -> np.ndarray:
        tried = self._data.take(tries)

        def some(start: int, stop: int) -> np.ndarray:
            _bracket(start, stop, self._rows, pool, tries, tried, gains := np.zeros((2, len(tries))))
            return gains

        return np.sum(run_blocks(some, len(pool.numbers), len(tries) * self._work / 4, self._threads), axis=0)

    def measure(self, numbers: np.ndarray, center: int) -> np.ndarray:
        squares = np.empty(len(numbers))
        run_blocks(_measure, len(numbers), self._work, self._threads, self._rows.rows, numbers, int(center), squares)
        return squares
