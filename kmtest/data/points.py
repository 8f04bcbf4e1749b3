"""The two base classes of points: what a search may ask of any data, and of data in this process.

Nearest centers and the clusters' sums are not asked of the points. They come from an engine.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from kmtest.data.array_checks import as_weights
from kmtest.data.directions import at_length_one
from kmtest.data.generators.random_stream import Stream
from kmtest.data.point_kinds import PointsKind
from kmtest.data.scaling import Scaling
from kmtest.errors import InputError
from kmtest.runtime.clock import clock
from kmtest.runtime.kernels import inline, readonly

T = TypeVar("T")
RowFunction = Callable[[np.ndarray], np.ndarray]

UNWEIGHTED = readonly(np.empty(0))  # What a kernel gets for the weights of points that have none.
_LEAST_WEIGHT = 2.0**-980  # A mean can still be taken with a weight as small as this.
_SPREADING_PRIME = 2654435761  # Its multiples scatter over any n, in whatever order the points are.


@inline
def weight_of(weights: np.ndarray, i: int) -> float:
    """Return the weight of point i, given `LocalPoints.kernel_weights`."""
    return weights[i] if len(weights) else 1.0


def shifted_weights(weights: np.ndarray, shift: int) -> np.ndarray:
    """Multiply weights by 2 to the power `shift`. Any that would still be too small for a mean are raised."""
    return np.where(weights > 0, np.maximum(np.ldexp(weights, shift), _LEAST_WEIGHT), 0)


class Points(ABC):
    """Points that never change. A point of weight 0 gets a label, and moves no center."""

    kind: ClassVar[PointsKind]
    n: int
    dim: int
    is_weighted: bool
    n_weighted: int  # The number of points whose weight is above 0.
    total_weight: float
    is_spherical = False  # Whether the points have length 1, as their centers then must.
    magnitude: float  # The largest absolute value of a coordinate.
    warnings: Sequence[str] = ()  # From reading the points, if another process did that.

    def __init__(self, source: dict[str, Any] | None) -> None:
        """A subclass calls this once it has set the attributes above. `source` describes the data in a dump."""
        self.source = source or {"source": "array"}
        self._built: dict[Hashable, tuple[Any, float]] = {}
        if not self.n_weighted:
            raise InputError("all weights are zero")
        self.check_range(self.magnitude)

    @abstractmethod
    def take(self, indices: Any) -> np.ndarray:
        """Return a float64 copy of the points with these numbers."""

    @abstractmethod
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high corner of the box around the points that have weight."""

    @abstractmethod
    def count_distinct(self, enough: int) -> int:
        """Return the number of distinct points that have weight, or `enough` if there are at least that many."""

    @abstractmethod
    def excerpt(self, stream: Stream) -> LocalPoints:
        """Return points in this process that represent these in a plot or a silhouette: all of them, or a sample."""

    @abstractmethod
    def batches(self, size: int, random: np.random.Generator) -> Iterator[LocalPoints]:
        """Yield batches without end. Their points are drawn by weight, with replacement, and are then unweighted."""

    @abstractmethod
    def standard_scaling(self) -> Scaling:
        """Return the scaling that gives every column mean 0 and standard deviation 1."""

    @abstractmethod
    def transformed(self, function: RowFunction, description: dict[str, Any]) -> Points:
        """Return the points that `function` makes of these rows. `description` is added to `source`.

        Remote points are replaced, and must not be used afterwards.
        """

    @abstractmethod
    def weight_range(self) -> tuple[float, float]:
        """Return the least and the greatest weight above 0."""

    @abstractmethod
    def reweighted(self, shift: int) -> Points:
        """Return these points with `shifted_weights`. Remote points are replaced, and must not be used afterwards."""

    @abstractmethod
    def _draw_by_weight(self, share: float) -> int:
        """Return the number of the point at which the running weight reaches this share of the total."""

    @abstractmethod
    def _first_arrivals(self, count: int, stream: Stream) -> np.ndarray:
        """Draw points by weight without replacement, and return their numbers.

        Each point arrives at a random time, which is sooner for more weight. Those without weight come last.
        """

    def as_centers(self, means: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Turn clusters' means into centers for these points: under cosine, they are scaled to length 1."""
        return at_length_one(means, before) if self.is_spherical else means

    def check_range(self, magnitude: float) -> None:
        """Refuse centers or points so large that the distortion could overflow."""
        if not math.isfinite(4 * magnitude * magnitude * self.dim * max(self.total_weight, 1)):
            raise InputError(f"values as large as {magnitude:g} overflow the sum of squares; scale the data down")

    def built(self, key: Hashable, build: Callable[[], T]) -> tuple[T, float]:
        """Return what `build` makes, such as a tree, and the seconds that it took. It is built once for each key."""
        if key not in self._built:
            start = clock()
            self._built[key] = build(), clock() - start
        return self._built[key]

    def scattered(self, count: int) -> np.ndarray:
        """Return the numbers of a fixed sample, for a choice that must not use up random numbers.

        The numbers all differ if `count` is at most n.
        """
        return np.arange(1, count + 1) * _SPREADING_PRIME % self.n

    def draw(self, stream: Stream) -> int:
        """Draw one point with chances by weight, and return its number."""
        return self._draw_by_weight(1 - stream.unit()) if self.is_weighted else stream.index(self.n)

    def sample(self, count: int, stream: Stream, replacement: bool = False) -> np.ndarray:
        """Draw `count` points with chances by weight. Without weights, they are exactly those that kmltest draws."""
        if replacement:
            return self.take([self.draw(stream) for _ in range(count)])
        # kmltest draws until a new point turns up. That may never end with uneven weights, or with a generator of 15
        # bits. Such a generator also never reaches most of many points, a fault that remote points need not copy.
        needed_resolution = self.n if self.kind.is_remote else count
        if self.is_weighted or needed_resolution > stream.resolution:
            return self.take(self._first_arrivals(count, stream))
        taken: dict[int, None] = {}
        while len(taken) < count:
            taken[stream.index(self.n)] = None
        return self.take(list(taken))


class LocalPoints(Points):
    """Points in this process. Their weights are one array."""

    stored: Any  # The rows as the kernels for this kind of points read them.

    def __init__(self, shape: tuple[int, ...], magnitude: float, weights: Any, source: dict[str, Any] | None) -> None:
        self.n, self.dim = shape
        self.magnitude = magnitude
        self.is_weighted = weights is not None
        self.weights = None if weights is None else as_weights(weights, self.n)
        self.kernel_weights = UNWEIGHTED if self.weights is None else self.weights
        self.total_weight = float(self.n if self.weights is None else self.weights.sum())
        self.n_weighted = self.n if self.weights is None else int(np.count_nonzero(self.weights))
        super().__init__(source)

    @abstractmethod
    def rows(self) -> np.ndarray:
        """Return all the points as read-only float64 rows, with NaN for a missing value."""

    @abstractmethod
    def complete_rows(self) -> np.ndarray:
        """Return all the points as a dense array, with any missing values filled in."""

    @abstractmethod
    def mean_variance(self) -> float:
        """Return the mean of the columns' variances, ignoring weights. It is the unit of scikit-learn's tolerance."""

    @abstractmethod
    def _some(self, indices: np.ndarray, weights: np.ndarray | None) -> LocalPoints:
        """Return these rows, with these weights, as points of their own."""

    def lengths(self) -> np.ndarray:
        """Return each row's Euclidean length."""
        raise InputError(f"metric cosine needs {self.kind.lacks}")

    def _divided_by(self, lengths: np.ndarray) -> LocalPoints:
        """Return the rows divided by their lengths. Only a kind that has `lengths` needs it."""
        raise NotImplementedError

    def some(self, indices: np.ndarray, keeps_weights: bool = False) -> Any:
        """Return these rows as points of their own."""
        weights = self.weights[indices] if keeps_weights and self.weights is not None else None
        return self.some_with_weights(indices, weights)

    def some_with_weights(self, indices: np.ndarray, weights: np.ndarray | None) -> Any:
        """Return these rows as points of their own, with new weights."""
        some = self._some(indices, weights)
        some.is_spherical = self.is_spherical
        return some

    def by_direction(self, lengths: np.ndarray) -> LocalPoints:
        """Return the rows at length 1, given their lengths, none of which may be 0."""
        unit = self._divided_by(lengths)
        unit.is_spherical = True
        return unit

    def as_given(self) -> Any:
        """Return all the points for a user's own code, as an array or a sparse matrix."""
        return self.rows()

    def as_stored(self) -> Any:
        """Do as `as_given` does, but leave narrow types as they are, so that nothing is copied."""
        return self.as_given()

    def values_in_a_row(self) -> float:
        """Return how many values are stored for a row, on average."""
        return self.dim

    def imputed(self) -> LocalPoints:
        """Return the points with any missing values filled in. Sparse points stay sparse."""
        return self

    def cell_weights(self, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weight behind each coordinate of the clusters' means, in a shape that broadcasts to k x d.

        `weights` are the clusters' own. A coordinate has less where values are missing.
        """
        return weights[:, None]

    def with_weight(self) -> np.ndarray:
        """Return the numbers of the points that have weight."""
        return np.arange(self.n) if self.weights is None else np.flatnonzero(self.weights)

    def weights_at(self, indices: np.ndarray | None = None) -> np.ndarray:
        """Return the weights of these points, or of all. Unweighted points have the weight 1."""
        if self.weights is None:
            return np.ones(self.n if indices is None else len(indices))
        return self.weights if indices is None else self.weights[indices]

    def weight_range(self) -> tuple[float, float]:
        weights = np.ones(1) if self.weights is None else self.weights
        return float(weights.min(where=weights > 0, initial=np.inf)), float(weights.max())

    def reweighted(self, shift: int) -> LocalPoints:
        other = copy.copy(self)
        # What the copy has cached may depend on the old weights.
        for name in [name for name in vars(other) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(other, name)
        weights = shifted_weights(self.weights_at(), shift)
        LocalPoints.__init__(other, (self.n, self.dim), self.magnitude, weights, self.source)
        return other

    def chances(self) -> np.ndarray | None:
        """Return each point's share of the weight, as numpy's `choice` takes it."""
        return None if self.weights is None else self.weights / self.total_weight

    def batches(self, size: int, random: np.random.Generator) -> Iterator[LocalPoints]:
        size = min(size, self.n)
        running = None if self.weights is None else np.cumsum(self.weights / self.total_weight)
        while True:
            if running is None:
                yield self.some(np.sort(random.integers(self.n, size=size)))
            else:
                yield self.some(np.searchsorted(running, np.sort(1 - random.random(size)) * running[-1]))

    def excerpt(self, stream: Stream) -> LocalPoints:
        return self

    @cached_property
    def _cumulative_weights(self) -> np.ndarray:
        return np.cumsum(self.kernel_weights)

    def _draw_by_weight(self, share: float) -> int:
        cumulative = self._cumulative_weights
        return int(np.searchsorted(cumulative, max(share * cumulative[-1], math.ulp(0))))

    def _first_arrivals(self, count: int, stream: Stream) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            arrivals = np.log(stream.spawn().exponential(size=self.n))
            arrivals -= 0 if self.weights is None else np.log(self.weights)
        return np.argsort(arrivals)[:count]
