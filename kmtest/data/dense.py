"""Points as one float64 array."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_points
from kmtest.data.local_points import LocalPoints
from kmtest.data.point_kinds import DENSE
from kmtest.data.scaling import Scaling, standard_scaling
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, ReadOnly


class WeightedRows(NamedTuple):
    """Dense points as a kernel takes them."""

    points: ReadOnly[Floats2]
    weights: ReadOnly[Floats1]  # empty if there are none


class DensePoints(LocalPoints):
    """`array` is the storage: n x d, read-only, in C order. It is for engines and kernels alone."""

    kind = DENSE

    def __init__(self, points: Any, weights: Any = None, source: dict[str, Any] | None = None) -> None:
        self.array, magnitude = as_points(points)
        super().__init__(self.array.shape, magnitude, weights, source)
        self.for_kernels = WeightedRows(self.array, self.kernel_weights)

    def rows(self) -> np.ndarray:
        return self.array

    def as_dense(self) -> DensePoints:
        return self

    def some(self, indices: np.ndarray) -> DensePoints:
        return DensePoints(self.array[indices])

    def take(self, indices: Any) -> np.ndarray:
        return self.array[indices]

    def rows_with_weight(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that have weight, copied only if some have none, and their weights."""
        if self.n_weighted == self.n:
            return self.array, self.weights_at()
        chosen = self.with_weight()
        return self.array[chosen], self.weights_at(chosen)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        def measure() -> tuple[np.ndarray, np.ndarray]:
            points = self.rows_with_weight()[0]
            return points.min(axis=0), points.max(axis=0)

        return self.built("bounds", measure)[0]

    def mean_variance(self) -> float:
        """Of the columns, whatever the weights: the unit of scikit-learn's tolerance."""
        return float(self.array.var(axis=0).mean())

    def count_distinct(self, enough: int) -> int:
        found = np.empty((0, self.dim))
        step = max(4 * enough, 4096)
        for start in range(0, self.n, step):
            block = self.array[start : start + step]
            if self.weights is not None:
                block = block[self.weights[start : start + step] > 0]
            rows = np.concatenate([found, block + 0.0])  # adding 0 turns -0 into 0
            found = np.unique(rows.view(f"V{8 * self.dim}")).view(np.float64).reshape(-1, self.dim)
            if len(found) >= enough:
                return enough
        return len(found)

    def standardized(self) -> tuple[DensePoints, Scaling]:
        require_memory(2.0 * self.array.nbytes, "standardising")
        points, weights = self.rows_with_weight()
        scaling = standard_scaling(points, weights / self.total_weight, *self.bounds())
        return DensePoints(scaling.apply(self.array), self.weights, self.source | scaling.described()), scaling
