"""Centers that a batch of sparse points can move without visiting all their coordinates.

A step of mini-batch k-means shrinks a center and adds a little of its points. So each center is held as a scale times
a stored vector: the shrinking changes only the scale, and the points change the vector only where they have values.

Such a step rounds each coordinate a little, even one on which the center and all its points agree. That matters if
the points lie close to the center for their length, as duplicates and rows with a huge constant column do. Such a
center is rewritten instead, on all the axes where it is not 0, and gets the scale 1.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.points import weight_of
from kmtest.data.sparse_points import SparsePoints
from kmtest.data.sparse_rows import SparseRows
from kmtest.engines.support.cluster_sums import two_sum
from kmtest.engines.support.membership import Members, sort_by_label
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1, Longs2, ReadOnly
from kmtest.runtime.simd import fma, lowest_bit
from kmtest.runtime.threads import run_blocks
from kmtest.search.methods.dense_batch import moved_coordinate

CLOSE = 1e-3  # A point is close to a center if their squared distance is below this fraction of their squared lengths.
# A center that moves a greater share of the way is rewritten. Its weight then grows by a third, so that is rare.
_MOST_SHARE = 0.25
# With scales and squared lengths within these limits, the square of a stored vector cannot overflow.
_MOST_SCALE, _MOST_SQUARE = 2.0**20, 1e200
_LEAST_OF_PEAK = 2.0**-30  # A running square that has fallen below this fraction of its peak has too few correct bits.
_BYTES_PER_CENTER_VALUE = 25  # for the table, its marks, and two dense copies of the centers
_WORK_PER_VALUE = 20  # A value in the table is seldom in the cache.


class ScaledCenters(NamedTuple):
    """The centers. Coordinate `axis` of center j is scales[j] * table[axis, j], rounded to float64."""

    table: Floats2  # d x k, so that one value of a point meets all the centers in a few cache lines
    scales: Floats1
    marks: Longs2  # for each center, a bit for each axis. Where it is not set, the table holds 0.
    counts: Longs1  # the number of each center's marks
    squares: Floats2  # k x 2: the squared length of each stored vector, as a double-double
    peaks: Floats1  # the greatest that each square has been since its center was last rewritten


class _Batch(NamedTuple):
    """A batch of points with their clusters."""

    rows: SparseRows
    weights: ReadOnly[Floats1]
    members: Members
    distances: Floats1  # each point's squared distance to its center
    row_squares: Floats1  # each point's squared length
    shares: Floats1  # for each center, the fraction of the way to its points' mean that it moves


class _Scratch(NamedTuple):
    """Working memory for rewriting one center."""

    sums: Floats2  # d x 2: a double-double for each axis. They are all 0 between centers.
    columns: Ints1
    values: Floats1


@inline
def _mark(centers: ScaledCenters, j: int, axis: int) -> None:
    bit = 1 << (axis & 63)
    if not centers.marks[j, axis >> 6] & bit:
        centers.marks[j, axis >> 6] |= bit
        centers.counts[j] += 1


@inline
def _add_square(centers: ScaledCenters, j: int, value: float, sign: float) -> None:
    """Add the exact square of `value`, times `sign`, to the squared length of stored vector j."""
    square = value * value
    high, error = two_sum(centers.squares[j, 0], sign * square)
    low = centers.squares[j, 1] + error + sign * fma(value, value, -square)
    centers.squares[j, 0], centers.squares[j, 1] = two_sum(high, low)
    centers.peaks[j] = max(centers.peaks[j], high)


@subroutine
def _read_center(centers: ScaledCenters, j: int, columns: Ints1, values: Floats1, at: int) -> None:
    """Write the marked axes of center j, in order, and its coordinates on them, from position `at` on."""
    for word in range(centers.marks.shape[1]):
        marks = centers.marks[j, word]
        while marks:
            columns[at] = 64 * word + lowest_bit(marks)
            values[at] = centers.scales[j] * centers.table[columns[at], j]
            marks &= marks - 1
            at += 1


@subroutine
def _write_center(centers: ScaledCenters, j: int, columns: Any, values: Any) -> None:
    """Make center j the sparse row with these columns and values."""
    for word in range(centers.marks.shape[1]):
        while centers.marks[j, word]:
            centers.table[64 * word + lowest_bit(centers.marks[j, word]), j] = 0.0
            centers.marks[j, word] &= centers.marks[j, word] - 1
    centers.counts[j] = 0
    centers.scales[j] = 1.0
    centers.squares[j, 0] = centers.squares[j, 1] = centers.peaks[j] = 0.0
    for p in range(len(columns)):
        if values[p]:
            centers.table[columns[p], j] = values[p]
            _mark(centers, j, columns[p])
            _add_square(centers, j, values[p], 1.0)


@inline
def _must_rewrite(centers: ScaledCenters, j: int, batch: _Batch) -> bool:
    """Return whether a step that only changes the scale and adds the points could lose digits of center j."""
    scale, stored_square = centers.scales[j], centers.squares[j, 0]
    if batch.shares[j] > _MOST_SHARE or not 1 / _MOST_SCALE < scale < _MOST_SCALE:
        return True
    order, starts = batch.members
    for member in range(starts[j], starts[j + 1]):
        both_squares = batch.row_squares[order[member]] + scale * scale * stored_square
        if batch.distances[order[member]] < CLOSE * both_squares or both_squares > _MOST_SQUARE:
            return True
    return False


@inline
def _add_points(centers: ScaledCenters, j: int, batch: _Batch, weight: float) -> None:
    """Move center j by changing its scale, and its stored vector where its points have values."""
    rows, (order, starts) = batch.rows, batch.members
    centers.scales[j] *= 1 - batch.shares[j]
    for member in range(starts[j], starts[j + 1]):
        i = order[member]
        factor = weight_of(batch.weights, i) / weight * batch.shares[j] / centers.scales[j]
        for p in range(rows.starts[i], rows.starts[i + 1]):
            axis = rows.columns[p]
            _add_square(centers, j, centers.table[axis, j], -1.0)
            centers.table[axis, j] += factor * rows.values[p]
            _add_square(centers, j, centers.table[axis, j], 1.0)
            _mark(centers, j, axis)


@inline
def _rewrite(centers: ScaledCenters, j: int, batch: _Batch, weight: tuple[float, float], scratch: _Scratch) -> None:
    """Move center j coordinate by coordinate, with the same arithmetic as for dense points."""
    rows, (order, starts) = batch.rows, batch.members
    sums, columns, values = scratch
    for member in range(starts[j], starts[j + 1]):
        i = order[member]
        w = weight_of(batch.weights, i)
        for p in range(rows.starts[i], rows.starts[i + 1]):
            axis, term = rows.columns[p], rows.values[p] * w
            sums[axis, 0], error = two_sum(sums[axis, 0], term)
            sums[axis, 1] += error + fma(rows.values[p], w, -term)
            _mark(centers, j, axis)
    count = centers.counts[j]
    _read_center(centers, j, columns, values, 0)
    for p in range(count):
        axis = columns[p]
        values[p] = moved_coordinate(values[p], batch.shares[j], weight, sums[axis, 0], sums[axis, 1])
        sums[axis, 0] = sums[axis, 1] = 0.0
    _write_center(centers, j, columns[:count], values[:count])


@kernel
def _move_centers(start: int, stop: int, centers: ScaledCenters, batch: _Batch, scratch: _Scratch) -> None:
    """Move centers start..stop by their points."""
    order, starts = batch.members
    for j in range(start, stop):
        if not batch.shares[j]:
            continue
        weight = weight_low = 0.0
        for member in range(starts[j], starts[j + 1]):
            weight, error = two_sum(weight, weight_of(batch.weights, order[member]))
            weight_low += error
        if _must_rewrite(centers, j, batch):
            _rewrite(centers, j, batch, two_sum(weight, weight_low), scratch)
        else:
            _add_points(centers, j, batch, weight + weight_low)
            if centers.squares[j, 0] < _LEAST_OF_PEAK * centers.peaks[j]:
                count = centers.counts[j]
                _read_center(centers, j, scratch.columns, scratch.values, 0)
                _write_center(centers, j, scratch.columns[:count], scratch.values[:count])


@kernel
def _write_centers(start: int, stop: int, centers: ScaledCenters, numbers: Longs1, rows: SparseRows) -> None:
    for i in range(start, stop):
        first, last = rows.starts[i], rows.starts[i + 1]
        _write_center(centers, numbers[i], rows.columns[first:last], rows.values[first:last])


@kernel
def _read_centers(
    start: int, stop: int, centers: ScaledCenters, starts: Longs1, columns: Ints1, values: Floats1
) -> None:
    for j in range(start, stop):
        if starts[j + 1] > starts[j]:
            _read_center(centers, j, columns, values, starts[j])


def zero_centers(k: int, dim: int) -> ScaledCenters:
    """Return k centers at the origin."""
    purpose = f"a search with {k:,} centers of dimension {dim:,}, which are dense,"
    require_memory((_BYTES_PER_CENTER_VALUE * k + 28.0) * dim, purpose, "use fewer centers or columns")
    marks = np.zeros((k, dim // 64 + 1), np.int64)
    return ScaledCenters(np.zeros((dim, k)), np.ones(k), marks, np.zeros(k, np.int64), np.zeros((k, 2)), np.zeros(k))


def set_centers(centers: ScaledCenters, numbers: np.ndarray, rows: SparseRows) -> None:
    """Put the centers with these numbers on these rows."""
    work = centers.marks.shape[1] + _WORK_PER_VALUE * len(rows.values) / len(numbers)
    run_blocks(_write_centers, len(numbers), work, 1, centers, numbers.astype(np.int64), rows)


def as_sparse_rows(centers: ScaledCenters, is_wanted: np.ndarray | bool = True) -> SparseRows:
    """Return the centers as sparse rows. Those that are not wanted are left empty."""
    k = len(centers.scales)
    starts = np.zeros(k + 1, np.int64)
    np.cumsum(np.where(is_wanted, centers.counts, 0), out=starts[1:])
    rows = SparseRows(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
    run_blocks(_read_centers, k, _WORK_PER_VALUE * starts[-1] / k, 1, centers, *rows)
    return rows


def move_scaled_centers(
    centers: ScaledCenters,
    points: SparsePoints,
    labels: np.ndarray,
    distances: np.ndarray,
    row_squares: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Move each center, in place, its share of the way to the mean of its points.

    One thread does this, because neighbouring centers share the cache lines of the table.
    """
    dim, k = centers.table.shape
    members = sort_by_label(labels, k)
    batch = _Batch(points.stored, points.kernel_weights, members, distances, row_squares, shares)
    scratch = _Scratch(np.zeros((dim, 2)), np.empty(dim, np.int32), np.empty(dim))
    run_blocks(_move_centers, k, _WORK_PER_VALUE * len(points.stored.values) / k, 1, centers, batch, scratch)
