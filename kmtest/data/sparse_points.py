"""Points that are mostly zeros. Only the other values are stored, and results are those of a dense copy."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from kmtest.data.array_checks import check_shape, refuse_value
from kmtest.data.dense import dense_copy
from kmtest.data.limits import LARGEST_VALUE, MOST_POINTS
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints, RowFunction
from kmtest.data.sparse_rows import SparseRows
from kmtest.data.stored_rows import length_of
from kmtest.errors import InputError
from kmtest.runtime.kernels import kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1
from kmtest.runtime.simd import flat

_BYTES_PER_VALUE, _BYTES_PER_ROW = 24, 40


def in_rows(values: Any) -> Any:
    """Return any SciPy sparse matrix as float64 in sorted CSR form. It is never changed, and copied only if needed."""
    from scipy.sparse import csr_array

    if values.dtype.kind not in "biuf":
        raise InputError(f"points must be real numbers: their type is {values.dtype}")
    values = values.reshape(-1, 1) if len(values.shape) == 1 else values
    check_shape(values.shape, "points")
    if values.shape[1] > MOST_POINTS:
        raise InputError(f"{values.shape[1]:,} columns are past the limit of {MOST_POINTS:,}")
    require_memory(_BYTES_PER_VALUE * values.nnz + _BYTES_PER_ROW * values.shape[0], "the sparse matrix in rows")
    try:
        if hasattr(values, "check_format"):  # SciPy's conversions trust the indices, and so do our kernels.
            if (np.diff(values.indptr) < 0).any():
                raise ValueError("its index pointers fall")
            type(values)(values).check_format(full_check=True)
        matrix = csr_array(values.astype(np.float32) if values.dtype == np.float16 else values)
    except ValueError as error:
        raise InputError(f"the sparse matrix is damaged: {error}") from None
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    with np.errstate(over="ignore"):
        return matrix.astype(np.float64, copy=False)


def rows_of(matrix: Any, places: Any) -> np.ndarray:
    """Return the row of each stored value at these places."""
    return np.searchsorted(matrix.indptr, places, "right") - 1


@kernel
def _measure_lengths(rows: SparseRows, lengths: Floats1) -> None:
    for i in range(len(lengths)):
        lengths[i] = length_of(flat(rows.values), rows.starts[i], rows.starts[i + 1])


class SparsePoints(LocalPoints):
    """Points in a CSR matrix, which must come from `in_rows`."""

    kind = SPARSE

    def __init__(self, matrix: Any, weights: Any = None, source: dict[str, Any] | None = None) -> None:
        self.matrix = matrix
        sizes = np.abs(matrix.data)
        magnitude = float(sizes.max(initial=0))
        if not magnitude <= LARGEST_VALUE:  # Written so, the test also catches NaN.
            at = np.argmin(sizes <= LARGEST_VALUE)
            refuse_value("points", int(rows_of(matrix, at)), matrix.indices[at], matrix.data[at])
        parts = (matrix.indptr, np.int64), (matrix.indices, np.int32), (matrix.data, np.float64)
        self.stored = SparseRows(*(np.require(part, kind, ["C", "A"]) for part, kind in parts))
        super().__init__(matrix.shape, magnitude, weights, source)

    def complete_rows(self) -> np.ndarray:
        require_memory(8.0 * self.n * self.dim, f"a dense copy of the sparse {self.n:,} x {self.dim:,} matrix")
        return self.matrix.toarray()

    def rows(self) -> np.ndarray:
        return dense_copy(self).array

    def as_given(self) -> Any:
        return self.matrix

    def values_in_a_row(self) -> float:
        return max(self.matrix.nnz / self.n, 1)

    def take(self, indices: Any) -> np.ndarray:
        wanted = np.asarray(indices, np.int64)
        require_memory(8.0 * wanted.size * self.dim, f"{wanted.size:,} points of dimension {self.dim:,}")
        return self.matrix[wanted.ravel()].toarray().reshape(*wanted.shape, self.dim)

    def _some(self, indices: np.ndarray, weights: np.ndarray | None) -> SparsePoints:
        return SparsePoints(self.matrix[indices], weights, self.source)

    def lengths(self) -> np.ndarray:
        lengths = np.empty(self.n)
        _measure_lengths(self.stored, lengths)
        return lengths

    def _divided_by(self, lengths: np.ndarray) -> SparsePoints:
        old = self.matrix
        values = old.data / np.repeat(lengths, np.diff(old.indptr))
        unit = SparsePoints(type(old)((values, old.indices, old.indptr), old.shape), self.weights, self.source)
        unit.magnitude = 1.0
        return unit

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        columns = self.matrix[self.with_weight()].tocsc()
        return columns.min(axis=0).toarray().ravel(), columns.max(axis=0).toarray().ravel()

    def mean_variance(self) -> float:
        _, columns, values = self.stored
        if self.dim > len(values):  # Most columns are empty, so only the others are numbered.
            columns = np.unique(columns, return_inverse=True)[1]
        means = np.bincount(columns, values) / self.n
        zeros = self.n - np.bincount(columns)
        return float((((values - means[columns]) ** 2).sum() + (zeros * means**2).sum()) / (self.n * self.dim))

    def count_distinct(self, enough: int) -> int:
        starts, columns, values = self.stored
        found = set()
        for i in self.with_weight():
            there = starts[i] + np.flatnonzero(values[starts[i] : starts[i + 1]])
            found.add(columns[there].tobytes() + values[there].tobytes())
            if len(found) >= enough:
                break
        return len(found)

    def standard_scaling(self) -> NoReturn:
        raise InputError("standardizing would fill a sparse matrix; scale its columns beforehand, or try metric cosine")

    def transformed(self, function: RowFunction, description: dict[str, Any]) -> NoReturn:
        raise InputError("the columns of a sparse matrix cannot be transformed; do that beforehand")
