"""What a search may ask of its data, however they are stored. Nearest centers and their sums come from an engine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from kmtest.data.generators.random_stream import Stream
from kmtest.data.point_kinds import PointsKind
from kmtest.errors import InputError
from kmtest.runtime.clock import clock

if TYPE_CHECKING:
    from kmtest.data.local_points import LocalPoints
    from kmtest.data.scaling import Scaling

T = TypeVar("T")
_LEAST_WEIGHT = 2.0**-980
_SPREADING_PRIME = 2654435761  # its multiples scatter over any n, in whatever order the points are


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
