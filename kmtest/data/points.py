"""What a search may ask of its data, however they are stored. Nearest centers and their sums come from an engine."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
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
UNWEIGHTED = readonly(np.empty(0))
_LEAST_WEIGHT = 2.0**-980
_SPREADING_PRIME = 2654435761  # its multiples scatter over any n, in whatever order the points are


@inline
def weight_of(weights: np.ndarray, i: int) -> float:
    """Return the weight of point i, given `LocalPoints.kernel_weights`."""
    return weights[i] if len(weights) else 1.0


def shifted_weights(weights: np.ndarray, shift: int) -> np.ndarray:
    """Times 2 to this power. Any that would still be next to nothing are raised, so that their means can be taken."""
    return np.where(weights > 0, np.maximum(np.ldexp(weights, shift), _LEAST_WEIGHT), 0)


class Points(ABC):
    """Points that never change, and the trees built over them. A point of weight 0 gets a label and moves nothing."""

    kind: ClassVar[PointsKind]
    n: int
    dim: int
    is_weighted: bool
    n_weighted: int  # points whose weight is above 0
    total_weight: float
    is_spherical = False  # they have length 1, and so must their centers
    magnitude: float  # of the largest coordinate
    warnings: Sequence[str] = ()  # from reading them, where that was done out of the caller's sight

    def __init__(self, source: dict[str, Any] | None) -> None:
        """A kind calls this once it has set the figures above. `source` describes the data in a dump."""
        self.source = source or {"source": "array"}
        self._built: dict[Hashable, tuple[Any, float]] = {}
        if not self.n_weighted:
            raise InputError("all weights are zero")
        self.check_range(self.magnitude)

    @abstractmethod
    def take(self, indices: Any) -> np.ndarray:
        """A float64 copy of the points with these numbers."""

    @abstractmethod
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The low and high corner of the box around the points that have weight."""

    @abstractmethod
    def count_distinct(self, enough: int) -> int:
        """The number of distinct points that have weight, or `enough` if there are that many."""

    @abstractmethod
    def excerpt(self, stream: Stream) -> LocalPoints:
        """Points in this process that stand for these in a plot or a silhouette."""

    @abstractmethod
    def batches(self, size: int, random: np.random.Generator) -> Iterator[LocalPoints]:
        """Without end. Points are drawn by weight, with replacement, and are then of equal weight."""

    @abstractmethod
    def standardized(self) -> tuple[Points, Scaling]:
        """Points with mean 0 and deviation 1 in every column, to be used in place of these from now on."""

    @abstractmethod
    def weight_range(self) -> tuple[float, float]:
        """The least and the greatest weight above 0."""

    @abstractmethod
    def reweighted(self, shift: int) -> Points:
        """These points with `shifted_weights`, to be used in place of these from now on."""

    @abstractmethod
    def _draw_by_weight(self, share: float) -> int:
        """The point at which the running weight reaches a share of the whole."""

    @abstractmethod
    def _first_arrivals(self, count: int, stream: Stream) -> np.ndarray:
        """Each point arrives at a random time, sooner for more weight. Those without weight come last."""

    def as_centers(self, means: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
        """Turn clusters' means into centers for these points: under cosine, they are scaled to length 1."""
        return at_length_one(means, before) if self.is_spherical else means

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

    def scattered(self, count: int) -> np.ndarray:
        """The numbers of a fixed sample, for a choice that must not draw from a stream. They differ, up to n."""
        return np.arange(1, count + 1) * _SPREADING_PRIME % self.n

    def draw(self, stream: Stream) -> int:
        """One point's number, with chances by weight."""
        return self._draw_by_weight(1 - stream.unit()) if self.is_weighted else stream.index(self.n)

    def sample(self, count: int, stream: Stream, replacement: bool = False) -> np.ndarray:
        """`count` points, with chances by weight; without weights, exactly as kmltest draws them."""
        if replacement:
            return self.take([self.draw(stream) for _ in range(count)])
        # Drawing until a new point turns up may never end with uneven weights, or with a 15-bit generator. Remote
        # points are also too many for kmltest, so they need not copy its blindness to most of them.
        if self.is_weighted or (self.n if self.kind.is_remote else count) > stream.resolution:
            return self.take(self._first_arrivals(count, stream))
        taken: dict[int, None] = {}
        while len(taken) < count:
            taken[stream.index(self.n)] = None
        return self.take(list(taken))


class LocalPoints(Points):
    stored: Any  # the rows as the kernels of their kind read them

    def __init__(self, shape: tuple[int, ...], magnitude: float, weights: Any, source: dict[str, Any] | None) -> None:
        (self.n, self.dim), self.magnitude, self.is_weighted = shape, magnitude, weights is not None
        self.weights = None if weights is None else as_weights(weights, self.n)
        self.kernel_weights = UNWEIGHTED if self.weights is None else self.weights
        self.total_weight = float(self.n if self.weights is None else self.weights.sum())
        self.n_weighted = self.n if self.weights is None else int(np.count_nonzero(self.weights))
        super().__init__(source)

    @abstractmethod
    def rows(self) -> np.ndarray:
        """All the points, as read-only float64 rows to list or to write. A gap is NaN."""

    @abstractmethod
    def complete_rows(self) -> np.ndarray:
        """Return all the points as a dense array, with any missing values filled in."""

    @abstractmethod
    def _some(self, indices: np.ndarray, weights: np.ndarray | None) -> LocalPoints:
        """These rows as points of their own."""

    def lengths(self) -> np.ndarray:
        """Of the rows."""
        raise InputError(f"metric cosine needs {self.kind.lacks}")

    def _over(self, lengths: np.ndarray) -> LocalPoints:
        """The rows divided by these, for a kind that has `lengths`."""
        raise NotImplementedError

    def some(self, indices: np.ndarray, keeps_weights: bool = False) -> Any:
        """These rows as points of their own."""
        weights = self.weights[indices] if keeps_weights and self.weights is not None else None
        return self.some_with_weights(indices, weights)

    def some_with_weights(self, indices: np.ndarray, weights: np.ndarray | None) -> Any:
        """These rows as points of their own, with new weights."""
        some = self._some(indices, weights)
        some.is_spherical = self.is_spherical
        return some

    def by_direction(self, lengths: np.ndarray) -> LocalPoints:
        """The rows at length 1. None may be 0."""
        unit = self._over(lengths)
        unit.is_spherical = True
        return unit

    def as_given(self) -> Any:
        """All the points for a user's own code: an array, or a sparse matrix."""
        return self.rows()

    def values_in_a_row(self) -> float:
        """That are stored, on average."""
        return self.dim

    def imputed(self) -> LocalPoints:
        return self

    @abstractmethod
    def mean_variance(self) -> float:
        """Return the mean of the columns' variances, ignoring weights. It is the unit of scikit-learn's tolerance."""

    def cell_weights(self, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weight behind each coordinate of the clusters' means, given the clusters' own. It broadcasts to k x d."""
        return weights[:, None]

    def with_weight(self) -> np.ndarray:
        """The numbers of the points that have weight."""
        return np.arange(self.n) if self.weights is None else np.flatnonzero(self.weights)

    def weights_at(self, indices: np.ndarray | None = None) -> np.ndarray:
        """The weights of these points, or of all; ones if there are none."""
        if self.weights is None:
            return np.ones(self.n if indices is None else len(indices))
        return self.weights if indices is None else self.weights[indices]

    def weight_range(self) -> tuple[float, float]:
        weights = np.ones(1) if self.weights is None else self.weights
        return float(weights.min(where=weights > 0, initial=np.inf)), float(weights.max())

    def reweighted(self, shift: int) -> LocalPoints:
        other, shape = copy.copy(self), (self.n, self.dim)
        for name in [name for name in vars(other) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(other, name)
        LocalPoints.__init__(other, shape, self.magnitude, shifted_weights(self.weights_at(), shift), self.source)
        return other

    def chances(self) -> np.ndarray | None:
        """Each point's share of the weight, as numpy's `choice` takes it."""
        return None if self.weights is None else self.weights / self.total_weight

    def batches(self, size: int, random: np.random.Generator) -> Iterator[LocalPoints]:
        size, running = min(size, self.n), None if self.weights is None else np.cumsum(self.weights / self.total_weight)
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


def opened_here(points: LocalPoints, weights: None, scheduler: str | None) -> AbstractContextManager[LocalPoints]:
    return nullcontext(points)
