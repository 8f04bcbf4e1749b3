"""Tables of all the squared distances between two sets of points, for callers that need more than the nearest."""

from __future__ import annotations

import numpy as np

from kmtest.data.point_kinds import IN_FULL_ROWS
from kmtest.data.points import LocalPoints
from kmtest.engines.support.own_distances import own_distances
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats2, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _add_squares(start: int, stop: int, points: ReadOnly[Floats2], columns: ReadOnly[Floats2], out: Floats2) -> None:
    """Add the squared distances of points start..stop to their rows of `out`. `columns` is the other set, transposed.

    The innermost loop runs over the other set. So the compiler can use vector instructions, and each distance is still
    summed in axis order.
    """
    for i in range(start, stop):
        row = out[i]
        for axis in range(points.shape[1]):
            value, column = points[i, axis], columns[axis]
            if value == value:  # A missing value is NaN, which is not equal to itself. It adds nothing.
                for j in range(len(row)):
                    difference = value - column[j]
                    row[j] += difference * difference


def squared_distances(points: np.ndarray, others: np.ndarray, threads: int) -> np.ndarray:
    """Return the n x m squared distances between n x d `points` and m x d `others`, as `distance.py` defines them."""
    if points.shape[1] != others.shape[1]:
        raise ValueError(
            f"cannot measure distances between points of shapes {points.shape} and {others.shape}: "
            "their numbers of columns differ"
        )
    require_memory(8.0 * len(points) * len(others), f"a table of {len(points):,} x {len(others):,} distances")
    out = np.zeros((len(points), len(others)))
    rows = readonly(np.ascontiguousarray(points, np.float64))
    columns = readonly(np.ascontiguousarray(others.T, np.float64))
    run_blocks(_add_squares, len(points), others.size, threads, rows, columns, out)
    return out


def distances_to(data: LocalPoints, others: np.ndarray, threads: int) -> np.ndarray:
    """Return the same table as `squared_distances`, for any kind of points in this process, including sparse ones."""
    require_memory(8.0 * data.n * len(others), f"a table of {data.n:,} x {len(others):,} distances")
    if data.kind in IN_FULL_ROWS:
        return squared_distances(data.rows(), others, threads)
    # Each of the others is taken in turn as the only center, so every point has label 0.
    labels = np.zeros(data.n, np.int32)
    columns = [own_distances(data, np.array(other[None], np.float64), labels, threads) for other in others]
    return np.column_stack(columns)
