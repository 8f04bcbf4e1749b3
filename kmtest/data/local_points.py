"""What all points in this process share: their weights are one array."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kmtest.data.array_checks import as_weights
from kmtest.data.generators.random_stream import Stream
from kmtest.data.points import Points, shifted_weights
from kmtest.errors import InputError
from kmtest.runtime.kernels import inline, readonly

if TYPE_CHECKING:
    from kmtest.data.dense import DensePoints

UNWEIGHTED = readonly(np.empty(0))


@inline
def weight_of(weights: np.ndarray, i: int) -> float:
    """Point i's weight, given `kernel_weights`."""
    return weights[i] if len(weights) else 1.0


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
    def as_dense(self) -> DensePoints:
        """Complete rows that stand for these, for a seeding or a rough search."""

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

    def without_gaps(self) -> LocalPoints:
        return self

    def mean_variance(self) -> float:
        """Of the columns, whatever the weights: the unit of scikit-learn's tolerance."""
        return self.as_dense().mean_variance()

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
