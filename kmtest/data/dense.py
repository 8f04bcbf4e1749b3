"""Points as one array of float64, float32 or a narrow type."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_points
from kmtest.data.number_types import as_float_array, is_narrow
from kmtest.data.point_kinds import DENSE
from kmtest.data.points import LocalPoints, Points, RowFunction
from kmtest.data.scaling import Scaling, standard_scaling
from kmtest.data.stored_rows import RowReader, row_lengths, stored_rows
from kmtest.runtime.kernels import on_cache_line, readonly
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, ReadOnly

_VALUES_AT_ONCE = 2**19


class WeightedRows(NamedTuple):
    """Dense points as a kernel takes them."""

    points: ReadOnly[Floats2]
    weights: ReadOnly[Floats1]  # It is empty if the points are unweighted.


class DensePoints(LocalPoints):
    """Complete rows in one array, which is used in place.

    `values` is that array: n x d, read-only, in C order. Under cosine, a point is its row divided by its entry in
    `divisors`. `stored` holds both for kernels. `array` is always float64, and so may be a copy; it is for code that
    is never used in many dimensions.
    """

    kind = DENSE

    def __init__(
        self, points: Any, weights: Any = None, source: dict[str, Any] | None = None, divisors: np.ndarray | None = None
    ) -> None:
        self.values, magnitude = as_points(points, keeps_type=True)
        self.divisors = divisors
        self.stored = stored_rows(self.values, divisors)
        super().__init__(self.values.shape, magnitude if divisors is None else 1.0, weights, source)

    @cached_property
    def array(self) -> np.ndarray:
        if self.values.dtype == np.float64 and self.divisors is None:
            return self.values
        require_memory(8.0 * self.values.size, "converting the points to float64")
        return readonly(self.take(slice(None)))

    @property
    def for_kernels(self) -> WeightedRows:
        return WeightedRows(self.array, self.kernel_weights)

    def reader(self) -> RowReader:
        return RowReader(self.stored, self.kernel_weights, on_cache_line(self.dim))

    def rows(self) -> np.ndarray:
        return self.array

    def as_given(self) -> np.ndarray:
        if self.divisors is not None:
            return self.array
        if is_narrow(self.values.dtype):
            require_memory(8.0 * self.values.size, "converting the points to floats")
        return as_float_array(self.values)

    def as_stored(self) -> np.ndarray:
        return self.values if self.divisors is None else self.array

    def complete_rows(self) -> np.ndarray:
        return self.array

    def _some(self, indices: np.ndarray, weights: np.ndarray | None) -> DensePoints:
        divisors = None if self.divisors is None else self.divisors[indices]
        return DensePoints(self.values[indices], weights, self.source, divisors)

    def lengths(self) -> np.ndarray:
        return row_lengths(self.values)

    def _divided_by(self, lengths: np.ndarray) -> DensePoints:
        return DensePoints(self.values, self.weights, self.source, lengths)

    def take(self, indices: Any) -> np.ndarray:
        rows = self.values[indices]
        if self.divisors is not None:
            return as_float_array(rows) / self.divisors[indices, None]
        return rows.astype(np.float64, copy=not rows.flags.writeable)

    def rows_with_weight(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points that have weight, and their weights. They are copied only if some have none."""
        if self.n_weighted == self.n:
            return self.array, self.weights_at()
        chosen = self.with_weight()
        return self.take(chosen), self.weights_at(chosen)

    def _pieces(self, step: int = 0, only_with_weight: bool = True) -> Iterator[np.ndarray]:
        """Yield the points as float64 in pieces of `step` rows, so that they are never all copied at once."""
        step = step or 1 + _VALUES_AT_ONCE // self.dim
        for start in range(0, self.n, step):
            piece = self.take(slice(start, start + step))
            if only_with_weight and self.weights is not None:
                piece = piece[self.weights[start : start + step] > 0]
            if len(piece):
                yield piece

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        def measure() -> tuple[np.ndarray, np.ndarray]:
            lows, highs = zip(*((piece.min(axis=0), piece.max(axis=0)) for piece in self._pieces()))
            return np.min(lows, axis=0), np.max(highs, axis=0)

        return self.built("bounds", measure)[0]

    def mean_variance(self) -> float:
        mean = sum(piece.sum(axis=0) for piece in self._pieces(only_with_weight=False)) / self.n
        squares = sum(((piece - mean) ** 2).sum(axis=0) for piece in self._pieces(only_with_weight=False))
        return float(np.mean(squares / self.n))

    def count_distinct(self, enough: int) -> int:
        found = np.empty((0, self.dim))
        for piece in self._pieces(max(enough, min(4096, 1 + _VALUES_AT_ONCE // self.dim))):
            rows = np.concatenate([found, piece + 0.0])  # Adding 0 turns -0 into 0.
            found = np.unique(rows.view(f"V{8 * self.dim}")).view(np.float64).reshape(-1, self.dim)
            if len(found) >= enough:
                return enough
        return len(found)

    def standard_scaling(self) -> Scaling:
        require_memory(16.0 * self.values.size, "standardizing")
        points, weights = self.rows_with_weight()
        return standard_scaling(points, weights / self.total_weight, *self.bounds())

    def transformed(self, function: RowFunction, description: dict[str, Any]) -> DensePoints:
        return DensePoints(function(self.array), self.weights, self.source | description)


def dense_copy(points: Points) -> DensePoints:
    """Return the points as dense, complete rows. Sparse or incomplete points are copied, once; dense ones are not."""
    if isinstance(points, DensePoints):
        return points
    assert isinstance(points, LocalPoints)

    def build() -> DensePoints:
        dense = DensePoints(points.complete_rows(), points.weights, points.source)
        dense.is_spherical = points.is_spherical
        dense.magnitude = points.magnitude
        return dense

    return points.built("dense copy", build)[0]
