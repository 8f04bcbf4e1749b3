"""Distances of sparse points: by the definition, to the dense twin's bit, and quickly from a dot product."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.sparse_rows import SparseRows, compressed
from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.distance import UNIT_ROUNDOFF
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.signatures import Floats1, Floats2, Ints1
from kmtest.runtime.simd import flat, fma
from kmtest.runtime.threads import run_blocks

_CANCELLED = 1e-3  # of the squared lengths; a quick distance below this has lost too many digits
_END = 2**31


@subroutine
def merged_distance(a: SparseRows, i: int, b: SparseRows, j: int, is_fused: bool) -> float:
    """Between row i of `a` and row j of `b`, in axis order. An axis on which both are 0 would add an exact 0."""
    p, p_end, q, q_end, total = a.starts[i], a.starts[i + 1], b.starts[j], b.starts[j + 1], 0.0
    left, right, x, y = flat(a.columns), flat(b.columns), flat(a.values), flat(b.values)
    while p < p_end or q < q_end:
        here, there = left[p] if p < p_end else _END, right[q] if q < q_end else _END
        step = (x[p] if here <= there else 0.0) - (y[q] if there <= here else 0.0)
        p, q = p + (here <= there), q + (there <= here)
        total = fma(step, step, total) if is_fused else total + step * step
    return total


@inline
def dot(rows: SparseRows, i: int, dense: Any, at: int) -> float:
    """With the `flat` array `dense`, from `at` on."""
    total, columns, values = 0.0, flat(rows.columns), flat(rows.values)
    for p in range(rows.starts[i], rows.starts[i + 1]):
        total += values[p] * dense[at + columns[p]]
    return total


@inline
def bracket(squares: float, product: float, terms: int) -> tuple[float, float]:
    """Around a squared distance, given the sum of two rows' squares, their product, and how many values they hold."""
    error = 8 * (terms + 4) * UNIT_ROUNDOFF * squares + 1e-300
    return squares - 2 * product - error, squares - 2 * product + error


@inline
def terms_in(rows: SparseRows, i: int) -> int:
    return rows.starts[i + 1] - rows.starts[i]


@kernel
def _add_squares(rows: SparseRows, squares: Floats1) -> None:
    for i in range(len(squares)):
        for p in range(rows.starts[i], rows.starts[i + 1]):
            squares[i] += rows.values[p] ** 2


def squared_lengths(rows: SparseRows) -> np.ndarray:
    _add_squares(rows, squares := np.zeros(len(rows.starts) - 1))
    return squares


@kernel
def _measure(
    start: int,
    stop: int,
    rows: SparseRows,
    centers: Floats2,
    thin: SparseRows,
    squares: Floats1,
    labels: Ints1,
    out: Floats1,
) -> None:
    """`out` comes with the points' squared lengths."""
    for i in range(start, stop):
        both = out[i] + squares[labels[i]]
        out[i] = both - 2 * dot(rows, i, flat(centers), labels[i] * centers.shape[1])
        if out[i] < _CANCELLED * both:
            out[i] = merged_distance(rows, i, thin, labels[i], False)


def sparse_distances(rows: SparseRows, centers: np.ndarray, labels: np.ndarray, threads: int) -> np.ndarray:
    """To about twelve digits, and exactly 0 for a point on its center."""
    thin, out = compressed(stored_rows(centers), threads), squared_lengths(rows)
    work = 4 * (len(rows.values) / len(labels) + len(thin.values) / len(centers))
    run_blocks(_measure, len(labels), work, threads, rows, centers, thin, squared_lengths(thin), labels, out)
    return out
