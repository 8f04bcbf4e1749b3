"""Finds the nearest of some `ScaledCenters` for sparse points, with the labels that the definition of distance gives.

The formula |x|² + |c|² - 2 x.c gives bounds on each squared distance. They settle most points. The definition decides
for a point whose bounds overlap, and for one so close to its center that the formula loses digits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.sparse_rows import SparseRows
from kmtest.engines.support.sparse_distance import bracket, merged_distance, stored_count
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Bools1, Floats1, Ints1, Longs1
from kmtest.runtime.simd import flat, minimum, prefetch
from kmtest.runtime.threads import run_blocks
from kmtest.search.methods.scaled_centers import CLOSE, ScaledCenters, as_sparse_rows

_UNDECIDED = -1
_ROUNDINGS_OF_SCALE = 4  # A center's scale adds no more error to a distance than this many stored values would.
_MOST_PREFETCHED = 128  # This many values are fetched from a row of the table. The processor fetches the rest unasked.


class _Labelling(NamedTuple):
    """What the kernels read and write for one batch."""

    rows: SparseRows
    row_squares: Floats1
    centers: ScaledCenters
    squares: Floats1  # the squared length of each center
    labels: Ints1
    distances: Floats1


@inline
def _bound_distances(job: _Labelling, i: int, products: Floats1, lows: Floats1) -> float:
    """Fill in point i's product with each center and a lower bound on its distance. Return the least upper bound."""
    rows, centers = job.rows, job.centers
    k = len(products)
    table, sums = flat(centers.table), flat(products)
    for j in range(k):
        sums[j] = 0.0
    for p in range(rows.starts[i], rows.starts[i + 1]):
        value, at = rows.values[p], rows.columns[p] * k
        for j in range(k):
            sums[j] += value * table[at + j]
    terms = stored_count(rows, i) + _ROUNDINGS_OF_SCALE
    reach = np.inf
    for j in range(k):
        sums[j] *= centers.scales[j]
        lows[j], high = bracket(job.row_squares[i] + job.squares[j], sums[j], terms + centers.counts[j])
        reach = minimum(reach, high)
    return reach


@kernel
def _label_by_bounds(start: int, stop: int, job: _Labelling, products: Floats1, lows: Floats1, rivals: Bools1) -> None:
    """Label those of points start..stop that the bounds settle. Mark in `rivals` the centers that the others need."""
    rows, k = job.rows, len(products)
    for i in range(start, stop):
        for p in range(rows.starts[i + 1], rows.starts[min(i + 2, stop)]):
            for j in range(0, min(k, _MOST_PREFETCHED), 8):
                prefetch(flat(job.centers.table), rows.columns[p] * k + j)
        reach = _bound_distances(job, i, products, lows)
        count = nearest = 0
        for j in range(k):
            if lows[j] <= reach:
                count += 1
                nearest = j
        both_squares = job.row_squares[i] + job.squares[nearest]
        job.labels[i] = nearest
        job.distances[i] = both_squares - 2 * products[nearest]
        if count > 1 or job.distances[i] < CLOSE * both_squares:
            job.labels[i] = _UNDECIDED
            for j in range(k):
                rivals[j] |= lows[j] <= reach


@kernel
def _label_by_definition(
    start: int, stop: int, undecided: Longs1, job: _Labelling, rivals: SparseRows, products: Floats1, lows: Floats1
) -> None:
    """Label the points undecided[start:stop]. `rivals` holds every center that their bounds do not rule out."""
    for i in undecided[start:stop]:
        reach = _bound_distances(job, i, products, lows)
        nearest, least = 0, np.inf
        for j in range(len(lows)):
            if lows[j] <= reach:
                distance = merged_distance(job.rows, i, rivals, j, False)
                if distance < least:
                    nearest, least = j, distance
        job.labels[i], job.distances[i] = nearest, least


def nearest_scaled_centers(
    centers: ScaledCenters, rows: SparseRows, row_squares: np.ndarray, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each row's nearest center, and the squared distance to it, to about twelve digits."""
    n, k = len(row_squares), len(centers.scales)
    squares = centers.scales**2 * centers.squares[:, 0]
    job = _Labelling(rows, row_squares, centers, squares, np.empty(n, np.int32), np.empty(n))

    def bound_block(start: int, stop: int) -> np.ndarray:
        is_rival = np.zeros(k, bool)
        _label_by_bounds(start, stop, job, np.empty(k), np.empty(k), is_rival)
        return is_rival

    work = k * (4 + len(rows.values) / n)
    is_rival = np.any(run_blocks(bound_block, n, work, threads), axis=0)
    undecided = np.flatnonzero(job.labels == _UNDECIDED)
    if len(undecided):
        rivals = as_sparse_rows(centers, is_rival)

        def measure_block(start: int, stop: int) -> None:
            _label_by_definition(start, stop, undecided, job, rivals, np.empty(k), np.empty(k))

        run_blocks(measure_block, len(undecided), work + 4 * len(rivals.values), threads)
    return job.labels, job.distances
