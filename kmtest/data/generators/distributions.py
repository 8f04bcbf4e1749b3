"""kmltest's nine distributions, draw for draw, and the slow line of Har-Peled and Sadri."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.generators.random_stream import Stream, gauss, laplace, symmetric, unit
from kmtest.data.generators.recipe import Recipe
from kmtest.errors import InputError
from kmtest.runtime.kernels import kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1

_VALUES_BETWEEN_INTERRUPTS = 2_000_000


class Clusters(NamedTuple):
    """Each array is colors x dim. A NaN among the means marks an axis on which the cluster is uniform."""

    means: np.ndarray
    deviations: np.ndarray


@kernel
def _fill_around(points: Floats2, state: Floats1, mean: Floats1, deviation: Floats1) -> None:
    for i in range(len(points)):
        for axis in range(len(mean)):
            free = math.isnan(mean[axis])
            points[i, axis] = symmetric(state) if free else deviation[axis] * gauss(state) + mean[axis]


@kernel
def _fill_mixture(points: Floats2, state: Floats1, means: Floats2, deviation: float, colors: Ints1) -> None:
    for i in range(len(points)):
        colors[i] = color = min(int(unit(state) * len(means)), len(means) - 1)
        for axis in range(points.shape[1]):
            points[i, axis] = deviation * gauss(state) + means[color, axis]


@kernel
def _fill_laplace(points: Floats2, state: Floats1) -> None:
    for i in range(len(points)):
        for axis in range(points.shape[1]):
            points[i, axis] = laplace(state)


@kernel
def _fill_correlated(points: Floats2, state: Floats1, rho: float, normal: bool) -> None:
    for i in range(len(points)):
        points[i, 0] = gauss(state) if normal else laplace(state)
        for axis in range(1, points.shape[1]):
            if normal:
                noise = math.sqrt(1 - rho * rho) * gauss(state)
            else:
                noise = 0.0 if unit(state) < rho * rho else laplace(state)
            points[i, axis] = rho * points[i, axis - 1] + noise


class Sampler:
    """Draws points from a stream. Each `clus_` distribution keeps its clusters from one draw to the next."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.clusters: dict[str, Clusters] = {}
        self.cluster_count = 0  # of the last `multi_clus` draw
        self.classes: np.ndarray | None = None  # of the last draw: each point's cluster, if there are clusters

    def draw(self, recipe: Recipe, n: int, new_clusters: bool = False) -> np.ndarray:
        name, dim, self.classes = recipe.distribution, recipe.dim, None
        if name == "slow_line":
            return slow_line(n)
        require_memory(8.0 * n * dim, f"generating {n:,} points of dimension {dim:,}")
        points = np.empty((n, dim))
        deviation = np.full(dim, recipe.std_dev)
        if name == "uniform":
            self._fill(_fill_around, points, np.full(dim, np.nan), deviation)
        elif name == "gauss":
            self._fill(_fill_around, points, np.full(dim, -0.0), deviation)  # adding -0 changes no bit
        elif name == "laplace":
            self._fill(_fill_laplace, points)
        elif name in ("co_gauss", "co_laplace"):
            self._fill(_fill_correlated, points, recipe.corr_coef, name == "co_gauss")
        elif name == "multi_clus":
            self._fill_multi_sized(points, recipe.std_dev)
        elif name == "clus_gauss":
            self.classes = np.empty(n, np.int32)
            self._fill(
                _fill_mixture, points, self._clusters(recipe, new_clusters).means, recipe.std_dev, out=[self.classes]
            )
        else:
            means, deviations = self._clusters(recipe, new_clusters)
            start, self.classes = 0, np.empty(n, np.int32)
            for color, mean in enumerate(means):
                stop = start + (n + color) // recipe.colors
                self._fill(
                    _fill_around,
                    points[start:stop],
                    mean,
                    deviations[color] if name == "clus_ellipsoids" else deviation,
                )
                self.classes[start:stop], start = color, stop
        return points

    def _fill(
        self, fill: Callable[..., None], points: np.ndarray, *parameters: Any, out: Sequence[np.ndarray] = ()
    ) -> None:
        rows = max(1, _VALUES_BETWEEN_INTERRUPTS // points.shape[1])
        for start in range(0, len(points), rows):
            some = slice(start, start + rows)
            fill(points[some], self.stream.state, *parameters, *(each[some] for each in out))

    def _uniform_means(self, count: int, dim: int) -> np.ndarray:
        means = np.empty((count, dim))
        self._fill(_fill_around, means, np.full(dim, np.nan), np.zeros(dim))
        return means

    def _fill_multi_sized(self, points: np.ndarray, std_dev: float) -> None:
        self.cluster_count, self.classes = 0, np.empty(len(points), np.int32)
        while left := len(points):
            size = 2
            while size < left and self.stream.unit() < 0.5:
                size *= 2
            size = min(size, left)
            mean = self._uniform_means(1, points.shape[1])[0]
            self._fill(_fill_around, points[:size], mean, np.full(len(mean), std_dev * math.sqrt(1 / size)))
            points, self.classes[-left:][:size] = points[size:], self.cluster_count
            self.cluster_count += 1

    def _clusters(self, recipe: Recipe, renew: bool) -> Clusters:
        name, shape = recipe.distribution, (recipe.colors, recipe.dim)
        if not renew and name in self.clusters and self.clusters[name].means.shape == shape:
            return self.clusters[name]
        require_memory(16.0 * recipe.colors * recipe.dim, f"{recipe.colors:,} clusters of dimension {recipe.dim:,}")
        flats = name == "clus_orth_flats"
        means = np.full(shape, np.nan) if flats else self._uniform_means(*shape)
        deviations = np.full(shape, recipe.std_dev)
        for color in range(0 if name == "clus_gauss" else recipe.colors):
            left = 1 + self.stream.index(recipe.max_clus_dim)
            for axis in range(recipe.dim):
                chosen = self.stream.unit() < left / (recipe.dim - axis)
                left -= chosen
                if flats and not chosen:
                    means[color, axis] = self.stream.uniform()
                elif chosen and not flats:
                    deviations[color, axis] = self.stream.uniform(recipe.std_dev_lo, recipe.std_dev_hi)
        self.clusters[name] = Clusters(means, deviations)
        return self.clusters[name]


def cluster_separation(means: np.ndarray, std_dev: float) -> float:
    """The least distance between two means (at most sqrt(dim)), in units of a cluster's dispersion."""
    dim = means.shape[1]
    means = means[np.argsort(means[:, 0])]
    least = float(dim)
    for apart in range(1, len(means)):
        squares = (means[apart:] - means[:-apart]) ** 2
        if squares[:, 0].min() >= least:  # means still further apart in this order are no closer
            break
        least = min(least, float(squares.sum(axis=1).min()))
    return math.sqrt(least) / (math.sqrt(dim) * std_dev) if std_dev else math.inf


def slow_line(size: int) -> np.ndarray:
    """`size` = 2n rising points on a line. From its last two as centers, Lloyd's algorithm takes n steps.

    Har-Peled and Sadri, "On Lloyd's k-means Method", section 2.
    """
    if size < 4 or size % 2:
        raise InputError(f"slow_line needs an even data_size of at least 4, not {size}")
    require_memory(32.0 * size, f"generating {size:,} points")
    n = size // 2
    i = np.arange(1.0, n)
    ratios = (n - i + 1) / (i * (2 * n - i)) * (1 + (i - 1) * (2 * n - i + 1) / (n - i + 2))
    falling = np.cumprod(np.concatenate([[1.0], ratios]))
    return np.concatenate([-falling, falling[::-1]]).reshape(-1, 1)
