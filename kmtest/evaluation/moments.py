"""The clusters' weights, their true means and their sums of squares, from which most criteria follow.

A result's centers need not be its clusters' means: a search may stop early, and under cosine they have length 1.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.point_kinds import INCOMPLETE, SPARSE
from kmtest.data.points import LocalPoints, Points, weight_of
from kmtest.data.stored_rows import RowReader, read_row
from kmtest.engines import EngineSettings
from kmtest.runtime.kernels import kernel, on_cache_line
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks


class Moments(NamedTuple):
    """The sums for one clustering. Rows without a cluster, and missing values, are in none of them."""

    weights: np.ndarray  # Of each cluster.
    means: Any  # k x d, in a sparse matrix for sparse points.
    within: float  # The weighted squares of the rows' distances from their clusters' means.
    between: float  # Those of the clusters' means from the mean of all rows.
    values_in_a_row: float  # The mean number of values that a row has.

    def dense_means(self) -> np.ndarray:
        return self.means if isinstance(self.means, np.ndarray) else self.means.toarray()


@kernel
def _add_offsets(
    start: int,
    stop: int,
    data: RowReader,
    centers: ReadOnly[Floats2],
    labels: ReadOnly[Ints1],
    sums: Floats2,
    squares: Floats1,
    absent: Floats2,
) -> None:
    """Add up each cluster's offsets from its center, and each axis' squared offsets. Offsets do not cancel as rows do.

    `absent` gets the weight of the missing values, and is empty if there are none.
    """
    dim = len(data.row)
    row, own, offsets, totals = flat(data.row), flat(centers), flat(sums), flat(squares)
    for i in range(start, stop):
        if labels[i] < 0:
            continue
        read_row(data.rows, i, row, 0)
        weight, at = weight_of(data.weights, i), labels[i] * dim
        if len(absent):
            for axis in range(dim):
                if row[axis] != row[axis]:
                    row[axis] = own[at + axis]
                    absent[labels[i], axis] += weight
        for axis in range(dim):
            offset = row[axis] - own[at + axis]
            offsets[at + axis] += weight * offset
            totals[axis] += weight * offset * offset


def _from_offsets(
    centers: np.ndarray, weights: np.ndarray, cells: np.ndarray, shifts: np.ndarray, sse: float
) -> Moments:
    """Return the moments, given the weight behind each coordinate and the way from each center to its mean."""
    from_first = centers - centers[weights.argmax()] + shifts
    column_weights = cells.sum(axis=0)
    overall = np.einsum("ij,ij->j", cells, from_first) / np.where(column_weights > 0, column_weights, 1)
    between = float(np.einsum("ij,ij->", cells, (from_first - overall) ** 2))
    within = max(sse - float(np.einsum("ij,ij->", cells, shifts * shifts)), 0.0)
    return Moments(weights, centers + shifts, within, between, float(column_weights.sum() / weights.sum()))


def _sparse_moments(points: LocalPoints, labels: np.ndarray, weights: np.ndarray) -> Moments:
    from scipy.sparse import csr_array

    rows = np.flatnonzero((labels >= 0) & (points.weights_at() > 0))
    matrix, row_weights = csr_array(points.as_given()), points.weights_at(rows)
    means = csr_array((row_weights / weights[labels[rows]], (labels[rows], rows)), (len(weights), points.n)) @ matrix
    of_rows = float(row_weights @ matrix.power(2).sum(axis=1)[rows])
    of_means = float(weights @ means.power(2).sum(axis=1))
    overall = weights / weights.sum() @ means
    between = of_means - float(weights.sum() * (overall @ overall))
    return Moments(weights, means, max(of_rows - of_means, 0.0), max(between, 0.0), points.dim)


def local_moments(points: LocalPoints, centers: np.ndarray, labels: np.ndarray) -> Moments:
    """Return the moments of points in this process. `centers` need only lie near the means."""
    k = len(centers)
    weights = np.bincount(labels + 1, points.weights, k + 1)[1:].astype(np.float64)
    if points.kind is SPARSE:
        return _sparse_moments(points, labels, weights)
    centers = np.ascontiguousarray(centers, np.float64)
    sums, squares = np.zeros(centers.shape), np.zeros(points.dim)
    absent = np.zeros((k if points.kind is INCOMPLETE else 0, points.dim))
    reader = RowReader(points.stored, points.kernel_weights, on_cache_line(points.dim))
    run_blocks(_add_offsets, points.n, 2 * points.dim, 1, reader, centers, labels, sums, squares, absent)
    cells = np.broadcast_to(weights[:, None], centers.shape)
    if len(absent):
        cells = np.where(cells - absent > 1e-12 * cells, cells - absent, 0)
    shifts = np.divide(sums, cells, out=np.zeros_like(sums), where=cells > 0)
    return _from_offsets(centers, weights, cells, shifts, float(squares.sum()))


def remote_moments(points: Points, centers: np.ndarray, threads: int) -> Moments:
    """Return the moments of the nearest centers' clusters, for points on workers."""
    assignment = assign_points(points, centers, EngineSettings(threads=threads))
    weights = assignment.totals.weights * assignment.weight_unit
    cells = np.broadcast_to(weights[:, None], centers.shape)
    return _from_offsets(centers, weights, cells, assignment.totals.means - centers, assignment.sse)
