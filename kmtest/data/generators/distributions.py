"""Draws points from kmltest's nine distributions, and builds the slow line of Har-Peled and Sadri.

The random numbers are used in exactly the order in which kmltest uses them, so the same seed gives the same points.
As in kmltest, the clusters of a distribution are also called colors.
"""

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

_VALUES_BETWEEN_INTERRUPTS = 2_000_000  # A kernel draws at most this many values in one call, so that Ctrl-C is seen.


class Clusters(NamedTuple):
    """The clusters of a `clus_` distribution. Each array has a row for each cluster and a column for each axis."""

    means: np.ndarray  # NaN marks an axis on which the cluster is uniform.
    deviations: np.ndarray  # standard deviations


@kernel
def _fill_around(points: Floats2, state: Floats1, mean: Floats1, deviation: Floats1) -> None:
    """Draw normal coordinates around `mean`. On an axis where the mean is NaN, draw them uniformly from [-1, 1]."""
    for i in range(len(points)):
        for axis in range(len(mean)):
            is_uniform = math.isnan(mean[axis])
            points[i, axis] = symmetric(state) if is_uniform else deviation[axis] * gauss(state) + mean[axis]


@kernel
def _fill_mixture(points: Floats2, state: Floats1, means: Floats2, deviation: float, colors: Ints1) -> None:
    """Draw each point around one of `means`, chosen at random, and store the number of that mean in `colors`."""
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
    """Draw normal or Laplace coordinates, each of which has the correlation `rho` with the one before it."""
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
        self.clusters: dict[str, Clusters] = {}  # by the name of the distribution
        self.cluster_count = 0  # how many clusters the last `multi_clus` draw made
        self.classes: np.ndarray | None = None  # the cluster of each point in the last draw, if it had clusters
        self.true_centers: np.ndarray | None = None  # the means of those clusters

    def draw(self, recipe: Recipe, n: int, new_clusters: bool = False) -> np.ndarray:
        """Return n points from the recipe's distribution. With `new_clusters`, its clusters are drawn anew too."""
        name, dim = recipe.distribution, recipe.dim
        self.classes = self.true_centers = None
        if name == "slow_line":
            return slow_line(n)
        require_memory(8.0 * n * dim, f"generating {n:,} points of dimension {dim:,}")
        points = np.empty((n, dim))
        deviation = np.full(dim, recipe.std_dev)
        if name == "uniform":
            self._fill(_fill_around, points, np.full(dim, np.nan), deviation)
        elif name == "gauss":
            self._fill(_fill_around, points, np.full(dim, -0.0), deviation)  # Unlike +0, adding -0 changes no bit.
        elif name == "laplace":
            self._fill(_fill_laplace, points)
        elif name in ("co_gauss", "co_laplace"):
            self._fill(_fill_correlated, points, recipe.corr_coef, name == "co_gauss")
        elif name == "multi_clus":
            self._fill_multi_sized(points, recipe.std_dev)
        elif name == "clus_gauss":
            self.classes = np.empty(n, np.int32)
            means = self._get_clusters(recipe, new_clusters).means
            self._fill(_fill_mixture, points, means, recipe.std_dev, out=[self.classes])
        else:
            # `clus_orth_flats` and `clus_ellipsoids` fill one cluster after another, with nearly equal sizes.
            means, deviations = self._get_clusters(recipe, new_clusters)
            self.classes = np.empty(n, np.int32)
            start = 0
            for color, mean in enumerate(means):
                stop = start + (n + color) // recipe.colors
                if name == "clus_ellipsoids":
                    deviation = deviations[color]
                self._fill(_fill_around, points[start:stop], mean, deviation)
                self.classes[start:stop] = color
                start = stop
        if name in self.clusters:
            self.true_centers = np.nan_to_num(self.clusters[name].means)  # A uniform axis has the mean 0.
        return points

    def _fill(
        self, fill: Callable[..., None], points: np.ndarray, *parameters: Any, out: Sequence[np.ndarray] = ()
    ) -> None:
        """Call the kernel `fill` on `points`, a block of rows at a time. `out` holds further outputs for each row."""
        rows = max(1, _VALUES_BETWEEN_INTERRUPTS // points.shape[1])
        for start in range(0, len(points), rows):
            some = slice(start, start + rows)
            fill(points[some], self.stream.state, *parameters, *(each[some] for each in out))

    def _draw_uniform_means(self, count: int, dim: int) -> np.ndarray:
        means = np.empty((count, dim))
        self._fill(_fill_around, means, np.full(dim, np.nan), np.zeros(dim))
        return means

    def _fill_multi_sized(self, points: np.ndarray, std_dev: float) -> None:
        """Draw `multi_clus`: clusters whose sizes are random powers of 2, of which the larger ones are tighter."""
        self.cluster_count = 0
        self.classes = np.empty(len(points), np.int32)
        start, means = 0, []
        while start < len(points):
            left = len(points) - start
            size = 2
            while size < left and self.stream.unit() < 0.5:
                size *= 2
            size = min(size, left)
            mean = self._draw_uniform_means(1, points.shape[1])[0]
            deviation = np.full(len(mean), std_dev * math.sqrt(1 / size))
            self._fill(_fill_around, points[start : start + size], mean, deviation)
            self.classes[start : start + size] = self.cluster_count
            self.cluster_count += 1
            start += size
            means.append(mean)
        self.true_centers = np.array(means)

    def _get_clusters(self, recipe: Recipe, renew: bool) -> Clusters:
        """Return the clusters of the recipe's distribution. Draw new ones if `renew` is set or none of these fit."""
        name = recipe.distribution
        shape = (recipe.colors, recipe.dim)
        if not renew and name in self.clusters and self.clusters[name].means.shape == shape:
            return self.clusters[name]
        require_memory(16.0 * recipe.colors * recipe.dim, f"{recipe.colors:,} clusters of dimension {recipe.dim:,}")
        is_flat = name == "clus_orth_flats"
        means = np.full(shape, np.nan) if is_flat else self._draw_uniform_means(*shape)
        deviations = np.full(shape, recipe.std_dev)
        if name != "clus_gauss":
            for mean, deviation in zip(means, deviations):
                self._choose_long_axes(recipe, mean, deviation, is_flat)
        self.clusters[name] = Clusters(means, deviations)
        return self.clusters[name]

    def _choose_long_axes(self, recipe: Recipe, mean: np.ndarray, deviation: np.ndarray, is_flat: bool) -> None:
        """Choose the axes along which one cluster extends, and change its `mean` or `deviation` to match.

        A flat is uniform on the chosen axes and has a random mean on the others. An ellipsoid has a random standard
        deviation on the chosen axes.
        """
        still_to_choose = 1 + self.stream.index(recipe.max_clus_dim)
        for axis in range(recipe.dim):
            is_chosen = self.stream.unit() < still_to_choose / (recipe.dim - axis)
            if is_chosen:
                still_to_choose -= 1
            if is_flat and not is_chosen:
                mean[axis] = self.stream.uniform()
            elif is_chosen and not is_flat:
                deviation[axis] = self.stream.uniform(recipe.std_dev_lo, recipe.std_dev_hi)


def cluster_separation(means: np.ndarray, std_dev: float) -> float:
    """Return the least distance between two means, divided by a cluster's dispersion, sqrt(dim) * std_dev.

    A distance above sqrt(dim) counts as sqrt(dim).
    """
    dim = means.shape[1]
    means = means[np.argsort(means[:, 0])]
    least = float(dim)
    for apart in range(1, len(means)):
        squares = (means[apart:] - means[:-apart]) ** 2
        # The means are sorted by their first coordinate, so those further apart in this order cannot be closer.
        if squares[:, 0].min() >= least:
            break
        least = min(least, float(squares.sum(axis=1).min()))
    return math.sqrt(least) / (math.sqrt(dim) * std_dev) if std_dev else math.inf


def slow_line(size: int) -> np.ndarray:
    """Return `size` = 2n points on a line, in rising order, on which Lloyd's algorithm is slow.

    With the last two points as start centers it takes n steps. See Har-Peled and Sadri, "On Lloyd's k-means Method",
    section 2.
    """
    if size < 4 or size % 2:
        raise InputError(f"slow_line needs an even data_size of at least 4, not {size}")
    require_memory(32.0 * size, f"generating {size:,} points")
    n = size // 2
    i = np.arange(1.0, n)
    ratios = (n - i + 1) / (i * (2 * n - i)) * (1 + (i - 1) * (2 * n - i + 1) / (n - i + 2))
    falling = np.cumprod(np.concatenate([[1.0], ratios]))
    return np.concatenate([-falling, falling[::-1]]).reshape(-1, 1)
