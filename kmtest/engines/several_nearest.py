"""Finds each point's several nearest centers, exactly.

A matrix product estimates all the distances, and only the centers that its error allows among the nearest are measured.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.point_kinds import DENSE
from kmtest.data.points import LocalPoints
from kmtest.engines.support.distance import UNIT_ROUNDOFF
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.pairwise import distances_to
from kmtest.runtime.threads import run_tasks

_PAIRS_AT_ONCE = 2**19
_LEAST_ESTIMATED_DIM, _CENTERS_PER_WANTED = 16, 8  # With less of either, it is as quick to measure every pair.


def _least_of_each_row(squares: np.ndarray, count: int) -> np.ndarray:
    """Return the columns of each row's `count` least values, in order. Of equal values, the first comes first."""
    if squares.shape[1] < _CENTERS_PER_WANTED * count:
        return np.argsort(squares, axis=1, kind="stable")[:, :count]
    limits = np.partition(squares, count - 1, axis=1)[:, count - 1 : count]
    rows, columns = np.nonzero(squares <= limits)
    order = np.lexsort((squares[rows, columns], rows))
    return columns[order][np.searchsorted(rows, np.arange(len(squares)))[:, None] + np.arange(count)]


class _Estimates:
    """Centers that are laid out for estimates. They are shifted to their middle, where fewest digits cancel."""

    def __init__(self, centers: np.ndarray) -> None:
        self._centers = centers
        self._origin = centers.mean(axis=0)
        shifted = centers - self._origin
        self._squares = np.einsum("ij,ij->i", shifted, shifted)
        self._columns = -2 * shifted.T

    def distances_that_matter(self, points: LocalPoints, count: int) -> np.ndarray:
        """Return a table of squared distances, with infinity for centers that are surely not among the nearest."""
        shifted = points.take(slice(None)) - self._origin
        estimates = shifted @ self._columns + self._squares
        sizes = np.einsum("ij,ij->i", shifted, shifted) + self._squares.max()
        errors = 8 * (points.dim + 8) * UNIT_ROUNDOFF * sizes + 1e-300
        limits = np.partition(estimates, count - 1, axis=1)[:, count - 1] + 2 * errors
        rows, columns = np.nonzero(estimates <= limits[:, None])
        if len(rows) > 4 * count * points.n:  # The estimates are too coarse, as beside a center that is very far away.
            return distances_to(points, self._centers, 1)
        estimates[:] = np.inf
        estimates[rows, columns] = own_distances(points.some(rows), self._centers, columns.astype(np.int32), 1)
        return estimates


def several_nearest(
    points: LocalPoints, centers: np.ndarray, count: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of each point's `count` nearest centers, nearest first, and the squared distances."""
    k = len(centers)
    is_estimated = points.kind is DENSE and points.dim >= _LEAST_ESTIMATED_DIM and k >= _CENTERS_PER_WANTED * count
    estimates = _Estimates(centers) if is_estimated else None
    step = 1 + _PAIRS_AT_ONCE // max(k, count * points.dim if estimates else 1)
    numbers, squares = np.empty((points.n, count), np.int32), np.empty((points.n, count))

    def find(task: int) -> None:
        some = np.arange(task * step, min((task + 1) * step, points.n))
        piece = points.some(some)
        table = estimates.distances_that_matter(piece, count) if estimates else distances_to(piece, centers, 1)
        numbers[some] = _least_of_each_row(table, count)
        squares[some] = np.take_along_axis(table, numbers[some], axis=1)

    run_tasks(find, -(-points.n // step), threads)
    return numbers, squares
