"""All distances between two sets of points, for those who need more than the nearest."""

from __future__ import annotations

import numpy as np

from kmtest.data.point_kinds import IN_FULL_ROWS
from kmtest.data.points import LocalPoints
from kmtest.engines.support.distance import own_distances
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats2, ReadOnly
from kmtest.runtime.threads import run_blocks


@kernel
def _add_squares(start: int, stop: int, points: ReadOnly[Floats2], columns: ReadOnly[Floats2], out: Floats2) -> None:
    # The innermost loop runs over the other set, so it vectorises and each sum still keeps to axis order.
    for i in range(start, stop):
        row = out[i]
        for axis in range(points.shape[1]):
            value, column = points[i, axis], columns[axis]
            for j in range(len(row) if value == value else 0):  # a gap adds nothing
                difference = value - column[j]
                row[j] += difference * difference


def squared_distances(points: np.ndarray, others: np.ndarray, threads: int) -> np.ndarray:
    """n x m, for n x d and m x d float64 points, by the definition in `distance`."""
    if points.shape[1] != others.shape[1]:
        raise ValueError(f"points of shapes {points.shape} and {others.shape} have no distances")
    require_memory(8.0 * len(points) * len(others), f"a table of {len(points):,} x {len(others):,} distances")
    out = np.zeros((len(points), len(others)))
    rows, columns = (readonly(np.ascontiguousarray(array, np.float64)) for array in (points, others.T))
    run_blocks(_add_squares, len(points), others.size, threads, rows, columns, out)
    return out


def distances_to(data: LocalPoints, others: np.ndarray, threads: int) -> np.ndarray:
    """`squared_distances` for any points in this process."""
    require_memory(8.0 * data.n * len(others), f"a table of {data.n:,} x {len(others):,} distances")
    if data.kind in IN_FULL_ROWS:
        return squared_distances(data.rows(), others, threads)
    first = np.zeros(data.n, np.int32)
    return np.column_stack([own_distances(data, np.array(other[None], np.float64), first, threads) for other in others])
