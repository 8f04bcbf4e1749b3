"""Sparse rows in the form that kernels read, and the conversions between them and dense rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1, ReadOnly
from kmtest.runtime.simd import bits, flat, load, lowest_bit
from kmtest.runtime.threads import run_blocks

_LANES = 16  # This many values are compared with 0 at once.


class SparseRows(NamedTuple):
    """Rows in compressed sparse row (CSR) form. Row i is at starts[i]:starts[i + 1], with its columns in order."""

    starts: ReadOnly[Longs1]
    columns: ReadOnly[Ints1]
    values: ReadOnly[Floats1]


@kernel
def _gather_nonzeros(i: int, rows: StoredRows, row: Floats1, columns: Ints1, values: Floats1) -> int:
    """Write the columns and values of the nonzeros of row i, and return how many there are.

    `row` is scratch space. It is padded with zeros to a multiple of _LANES.
    """
    read_row(rows, i, flat(row), 0)
    count = 0
    for first in range(0, len(row), _LANES):
        nonzero = bits(load(flat(row), first, _LANES) != 0.0)
        while nonzero:
            columns[count] = first + lowest_bit(nonzero)
            nonzero &= nonzero - 1  # This clears the lowest bit.
            values[count] = row[columns[count]]
            count += 1
    return count


def to_sparse_rows(rows: StoredRows, threads: int) -> SparseRows:
    """Convert dense rows to sparse rows."""
    n, dim = len(rows.doubles) + len(rows.singles), rows.doubles.shape[1]

    def gather(start: int, stop: int) -> list[tuple[np.ndarray, np.ndarray]]:
        row = np.zeros(dim + -dim % _LANES)
        columns, values = np.empty(dim, np.int32), np.empty(dim)
        counts = (_gather_nonzeros(i, rows, row, columns, values) for i in range(start, stop))
        return [(columns[:count].copy(), values[:count].copy()) for count in counts]

    return join_sparse_rows([row for block in run_blocks(gather, n, dim, threads) for row in block])


def join_sparse_rows(rows: list[tuple[np.ndarray, np.ndarray]]) -> SparseRows:
    """Build sparse rows from a pair of arrays for each row: its columns and its values."""
    columns, values = zip(*rows)
    return SparseRows(np.cumsum([0, *map(len, columns)]), np.concatenate(columns), np.concatenate(values))


@kernel
def _scatter(start: int, stop: int, rows: SparseRows, out: Floats2) -> None:
    """Write the nonzeros of the rows from `start` to `stop` into the dense array `out`."""
    for i in range(start, stop):
        for p in range(rows.starts[i], rows.starts[i + 1]):
            out[i, rows.columns[p]] = rows.values[p]


def to_dense_rows(rows: SparseRows, dim: int, threads: int) -> np.ndarray:
    """Convert sparse rows to a dense array with `dim` columns."""
    out = np.zeros((len(rows.starts) - 1, dim))
    run_blocks(_scatter, len(out), dim, threads, rows, out)
    return out
