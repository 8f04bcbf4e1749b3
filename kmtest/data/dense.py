"""Checked points and weights, as every engine and search receives them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from kmtest.data.generators.random_stream import Stream
from kmtest.data.limits import LARGEST_VALUE, MOST_POINTS
from kmtest.errors import InputError
from kmtest.runtime.clock import clock
from kmtest.runtime.kernels import inline, readonly
from kmtest.runtime.memory import require_memory

T = TypeVar("T")
UNWEIGHTED = readonly(np.empty(0))


@inline
def weight_of(weights: np.ndarray, i: int) -> float:
    """Point i's weight, given `Dataset.kernel_weights`."""
    return weights[i] if len(weights) else 1.0


def _as_floats(values: Any, what: str) -> np.ndarray:
    if hasattr(values, "toarray"):
        raise InputError(f"{what}: sparse matrices are not supported; pass matrix.toarray()")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{what}: some values are masked; fill them in or leave their rows out")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"their type is {array.dtype}")
        if array.dtype != np.float64 or not (array.flags.c_contiguous and array.flags.aligned):
            require_memory(8.0 * array.size, f"converting the {what} to float64")
            with np.errstate(over="ignore"):
                array = np.array(array, dtype=np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be real numbers in rows of equal length: {error}") from None
    return array


def as_points(values: Any, what: str = "points") -> tuple[np.ndarray, float]:
    """A read-only n x d float64 array in C order, and its largest magnitude. A 1-D input is one column."""
    points = _as_floats(values, what)
    if points.ndim == 1:
        points = points.reshape(-1, 1)
    if points.ndim != 2 or not points.size:
        raise InputError(
            f"{what} must have at least one row and one column, and no third axis; got shape {points.shape}"
        )
    if len(points) > MOST_POINTS:
        raise InputError(f"{len(points):,} {what} are past the limit of {MOST_POINTS:,}")
    magnitude = max(float(points.max()), -float(points.min()))
    if not magnitude <= LARGEST_VALUE:
        row, column = divmod(int(np.argmin(np.abs(points) <= LARGEST_VALUE)), points.shape[1])
        raise InputError(
            f"{what}: row {row + 1}, column {column + 1} (counting from 1) is {points[row, column]}; "
            f"values must be finite and within ±{LARGEST_VALUE:g}, or their squares overflow"
        )
    return readonly(points), magnitude


def as_weights(values: Any, n: int) -> np.ndarray:
    """A read-only array of n finite weights, none negative."""
    weights = _as_floats(values, "weights")
    if weights.shape != (n,):
        raise InputError(f"weights have shape {weights.shape}, but {n} points need shape {(n,)}")
    good = (weights >= 0) & (weights <= LARGEST_VALUE)
    if not good.all():
        row = int(np.argmin(good))
        raise InputError(f"weights: row {row + 1} (counting from 1) is {weights[row]}; allowed: 0 to {LARGEST_VALUE:g}")
    return readonly(weights)


class Dataset:
    """Points that never change, and the trees built over them. A point of weight 0 gets a label and moves nothing."""

    def __init__(self, points: Any, weights: Any = None, source: dict[str, Any] | None = None) -> None:
        self.points, self.magnitude = as_points(points)
        self.n, self.dim = self.points.shape
        self.weights = None if weights is None else as_weights(weights, self.n)
        self.kernel_weights = UNWEIGHTED if self.weights is None else self.weights
        self.total_weight = float(self.n if self.weights is None else self.weights.sum())
        self.n_weighted = self.n if self.weights is None else int(np.count_nonzero(self.weights))
        self.source = source or {"source": "array"}
        self._built: dict[Hashable, tuple[Any, float]] = {}
        if not self.n_weighted:
            raise InputError("all weights are zero")
        self.check_range(self.magnitude)

    def check_range(self, magnitude: float) -> None:
        """Refuse centers or points so large that the distortion could overflow."""
        if not math.isfinite(4 * magnitude * magnitude * self.dim * max(self.total_weight, 1)):
            raise InputError(f"values as large as {magnitude:g} overflow the sum of squares; scale the data down")

    def built(self, key: Hashable, build: Callable[[], T]) -> tuple[T, float]:
        """What `build` makes, once for each key, and the seconds that it took."""
        if key not in self._built:
            start = clock()
            self._built[key] = build(), clock() - start
        return self._built[key]

    def take(self, indices: Any) -> np.ndarray:
        """A copy of the points with these numbers."""
        return self.points[indices]

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The low and high corner of the box around the points that have weight."""
        points = self.points if self.n_weighted == self.n else self.points[self.kernel_weights > 0]
        return points.min(axis=0), points.max(axis=0)

    @cached_property
    def _cumulative_weights(self) -> np.ndarray:
        return np.cumsum(self.kernel_weights)

    def draw(self, stream: Stream) -> int:
        """One point's number, with chances by weight."""
        if self.weights is None:
            return stream.index(self.n)
        cumulative = self._cumulative_weights
        return int(np.searchsorted(cumulative, max((1 - stream.unit()) * cumulative[-1], math.ulp(0))))

    def sample(self, count: int, stream: Stream, replacement: bool = False) -> np.ndarray:
        """`count` points, with chances by weight; without weights, exactly as kmltest draws them."""
        if replacement:
            return self.take([self.draw(stream) for _ in range(count)])
        # Drawing until a new point turns up may never end with uneven weights, or with a 15-bit generator.
        if self.weights is not None or count > stream.resolution:
            with np.errstate(divide="ignore", over="ignore"):
                arrivals = np.log(stream.spawn().exponential(size=self.n))
                arrivals -= 0 if self.weights is None else np.log(self.weights)
            return self.take(np.argsort(arrivals)[:count])
        taken: dict[int, None] = {}
        while len(taken) < count:
            taken[stream.index(self.n)] = None
        return self.take(list(taken))

    def count_distinct(self, enough: int) -> int:
        """The number of distinct points that have weight, or `enough` if there are that many."""
        found = np.empty((0, self.dim))
        step = max(4 * enough, 4096)
        for start in range(0, self.n, step):
            block = self.points[start : start + step]
            if self.weights is not None:
                block = block[self.weights[start : start + step] > 0]
            rows = np.concatenate([found, block + 0.0])  # adding 0 turns -0 into 0
            found = np.unique(rows.view(f"V{8 * self.dim}")).view(np.float64).reshape(-1, self.dim)
            if len(found) >= enough:
                return enough
        return len(found)
