"""Squared distances for sparse points, computed in two ways.

`merged_distance` follows the definition of distance, and gives the same bits as for a dense copy of the points. The
quicker way uses a dot product, as |x|² + |c|² - 2 x.c, but it loses digits when a point is near a center.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.sparse_rows import SparseRows, to_sparse_rows
from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.distance import UNIT_ROUNDOFF
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import flat, fma
from kmtest.runtime.threads import run_blocks

_CANCELLED = 1e-3  # A quick distance below this fraction of the two squared lengths has lost too many digits.
_END = 2**31  # a column number above all real ones, for a row that has no more values


@subroutine
def merged_distance(a: SparseRows, i: int, b: SparseRows, j: int, is_fused: bool) -> float:
    """Return the squared distance between row i of `a` and row j of `b`, summed in axis order.

    Axes on which both rows are 0 are skipped. That changes nothing, because they would add exactly 0. If `is_fused` is
    true, each term is added with a fused multiply-add, which the definition does not do.
    """
    p, p_end = a.starts[i], a.starts[i + 1]
    q, q_end = b.starts[j], b.starts[j + 1]
    total = 0.0
    left, right, x, y = flat(a.columns), flat(b.columns), flat(a.values), flat(b.values)
    while p < p_end or q < q_end:
        a_column = left[p] if p < p_end else _END
        b_column = right[q] if q < q_end else _END
        step = (x[p] if a_column <= b_column else 0.0) - (y[q] if b_column <= a_column else 0.0)
        p, q = p + (a_column <= b_column), q + (b_column <= a_column)
        total = fma(step, step, total) if is_fused else total + step * step
    return total


@inline
def dot(rows: SparseRows, i: int, dense: Any, at: int) -> float:
    """Return the dot product of sparse row i with the row that begins at offset `at` of the `flat` array `dense`."""
    total = 0.0
    columns, values = flat(rows.columns), flat(rows.values)
    for p in range(rows.starts[i], rows.starts[i + 1]):
        total += values[p] * dense[at + columns[p]]
    return total


@inline
def bracket(squares: float, product: float, terms: int) -> tuple[float, float]:
    """Return a lower and an upper bound on the squared distance between two rows.

    `squares` is the sum of their squared lengths, `product` is their dot product, and `terms` is the number of values
    that they store together.
    """
    error = 8 * (terms + 4) * UNIT_ROUNDOFF * squares + 1e-300
    return squares - 2 * product - error, squares - 2 * product + error


@inline
def stored_count(rows: SparseRows, i: int) -> int:
    """Return the number of values that row i stores."""
    return rows.starts[i + 1] - rows.starts[i]


@kernel
def _add_squares(rows: SparseRows, squares: Floats1) -> None:
    """Add the squares of each row's values to its item of `squares`."""
    for i in range(len(squares)):
        for p in range(rows.starts[i], rows.starts[i + 1]):
            squares[i] += rows.values[p] ** 2


def squared_lengths(rows: SparseRows) -> np.ndarray:
    """Return the squared length of each row."""
    squares = np.zeros(len(rows.starts) - 1)
    _add_squares(rows, squares)
    return squares


@kernel
def _measure_distances(
    start: int,
    stop: int,
    rows: SparseRows,
    centers: Floats2,
    sparse_centers: SparseRows,
    squares: Floats1,
    labels: Ints1,
    out: Floats1,
) -> None:
    """Write the squared distances of points start..stop from their own centers to `out`.

    `out` must hold the squared lengths of the points at first, and `squares` holds those of the centers.
    """
    for i in range(start, stop):
        both_squares = out[i] + squares[labels[i]]
        out[i] = both_squares - 2 * dot(rows, i, flat(centers), labels[i] * centers.shape[1])
        if out[i] < _CANCELLED * both_squares:
            out[i] = merged_distance(rows, i, sparse_centers, labels[i], False)


def sparse_distances(rows: SparseRows, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """Return each sparse row's squared distance to the center that `labels` gives it.

    The distances are correct to about twelve digits, and exactly 0 for a point that lies on its center.
    """
    sparse_centers = to_sparse_rows(stored_rows(centers), threads)
    out = squared_lengths(rows)
    work = 4 * (len(rows.values) / len(labels) + len(sparse_centers.values) / len(centers))
    run_blocks(
        _measure_distances,
        len(labels),
        work,
        threads,
        rows,
        centers,
        sparse_centers,
        squared_lengths(sparse_centers),
        labels,
        out,
    )
    return out
