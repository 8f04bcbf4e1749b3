"""Lazy-k-Means of Har-Peled and Sadri, "On Lloyd's k-means Method".

It is Lloyd's algorithm, except that a point changes its cluster only if its own center is more than 1 + `lazy_eps`
times as far away as the nearest center.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.distance import squared_distance
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks
from kmtest.search.held_clusters import HeldClusters
from kmtest.search.methods.kmeans import kmeans
from kmtest.search.state import Search, Solution


def lazy(search: Search) -> tuple[Solution, str]:
    """Run `kmeans` with an engine that reassigns only the clearly misplaced points."""
    if search.settings.lazy_eps == 0:  # The ordinary engine is used, so that even ties are broken as in `kmeans`.
        return kmeans(search)
    with search.assigning_with(_LazyClusters(search)):
        solution, stop = kmeans(search)
    return solution._replace(totals=None), stop


class _LazyClusters(HeldClusters):
    """Clusters that a point leaves only for a center that is clearly nearer."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.factor = (1.0 + search.settings.lazy_eps) ** 2  # squared, as the distances are

    def reassign(self, centers: np.ndarray) -> int:
        pairs = self.engine.evaluate(centers).pairs
        arguments = self.data.array, centers, self.engine.labels(), self.factor, self.assigned
        return pairs + sum(run_blocks(_reassign, self.data.n, 1 + self.data.dim / 4, self.threads, *arguments))


@kernel
def _reassign(
    start: int,
    stop: int,
    points: ReadOnly[Floats2],
    centers: Floats2,
    nearest: Ints1,
    factor: float,
    labels: Ints1,
) -> int:
    """Move each point whose `nearest` center is nearer by more than `factor`. Return the number of pairs measured."""
    pairs = 0
    for i in range(start, stop):
        if nearest[i] != labels[i]:
            pairs += 2
            own = squared_distance(points, i, centers, labels[i])
            if own > factor * squared_distance(points, i, centers, nearest[i]):
                labels[i] = nearest[i]
    return pairs
