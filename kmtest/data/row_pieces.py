"""Cuts arrays of rows into pieces, and tells whether kernels can read them as they are."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.array_checks import is_sparse

_VALUES_IN_A_PIECE = 2**22
LEAST_PIECE_ROWS, _MOST_PIECE_ROWS = 2**13, 2**18
_FLOAT_TYPES = (np.dtype(np.float64), np.dtype(np.float32))


def is_plain_array(rows: Any, width: int) -> bool:
    """Return whether kernels can read `rows` as they are: one or more rows of `width` floats, in C order."""
    if type(rows) is not np.ndarray or rows.shape[1:] != (width,) or not rows.size:
        return False
    flags = rows.flags
    return rows.dtype in _FLOAT_TYPES and flags.c_contiguous and flags.aligned


def width_of(rows: Any) -> int:
    """Return the number of columns of an array or a sparse matrix. One axis alone is one column."""
    return rows.shape[1] if len(rows.shape) > 1 else 1


def pieces_of(rows: Any) -> list[Any]:
    """Cut rows into pieces that are small enough to copy, and large enough to repay an engine's set-up.

    A sparse matrix stays whole.
    """
    if is_sparse(rows):
        return [rows]
    step = min(_MOST_PIECE_ROWS, max(LEAST_PIECE_ROWS, _VALUES_IN_A_PIECE // width_of(rows)))
    return [rows[start : start + step] for start in range(0, len(rows), step)]
