"""Sparse rows as kernels read them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1, ReadOnly
from kmtest.runtime.simd import bits, flat, load, lowest_bit
from kmtest.runtime.threads import run_blocks

_LANES = 16


class SparseRows(NamedTuple):
    """Row i is at starts[i]:starts[i + 1], with rising columns."""

    starts: ReadOnly[Longs1]
    columns: ReadOnly[Ints1]
    values: ReadOnly[Floats1]


@kernel
def _gather(i: int, rows: StoredRows, row: Floats1, columns: Ints1, values: Floats1) -> int:
    """`row` is 0 beyond the coordinates."""
    read_row(rows, i, flat(row), 0)
    count = 0
    for first in range(0, len(row), _LANES):
        there = bits(load(flat(row), first, _LANES) != 0.0)
        while there:
            columns[count], there = first + lowest_bit(there), there & (there - 1)
            values[count] = row[columns[count]]
            count += 1
    return count


def compressed(rows: StoredRows, threads: int) -> SparseRows:
    n, dim = len(rows.doubles) + len(rows.singles), rows.doubles.shape[1]

    def gather(start: int, stop: int) -> list[tuple[np.ndarray, np.ndarray]]:
        row, columns, values = np.zeros(dim + -dim % _LANES), np.empty(dim, np.int32), np.empty(dim)
        counts = (_gather(i, rows, row, columns, values) for i in range(start, stop))
        return [(columns[:count].copy(), values[:count].copy()) for count in counts]

    return joined([row for block in run_blocks(gather, n, dim, threads) for row in block])


def joined(rows: list[tuple[np.ndarray, np.ndarray]]) -> SparseRows:
    """From the columns and values of each."""
    columns, values = zip(*rows)
    return SparseRows(np.cumsum([0, *map(len, columns)]), np.concatenate(columns), np.concatenate(values))


@kernel
def _scatter(start: int, stop: int, rows: SparseRows, out: Floats2) -> None:
    for i in range(start, stop):
        for p in range(rows.starts[i], rows.starts[i + 1]):
            out[i, rows.columns[p]] = rows.values[p]


def expanded(rows: SparseRows, dim: int, threads: int) -> np.ndarray:
    out = np.zeros((len(rows.starts) - 1, dim))
    run_blocks(_scatter, len(out), dim, threads, rows, out)
    return out
