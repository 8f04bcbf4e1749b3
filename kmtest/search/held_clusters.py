"""Clusters whose points need not belong to the nearest center, for the methods that move only some of the points.

These methods are `lazy`, `hartigan` and `singlepnt`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.engines.support.cluster_sums import quotient, row_at
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.protocol import ClusterTotals
from kmtest.runtime.kernels import inline
from kmtest.search.state import Search


class HeldClusters(LabellingEngine):
    """An engine that holds each point in its cluster, even if another center has come nearer.

    A method hands it to `Search.assigning_with`, so that Lloyd moves and the rules for empty clusters work for these
    methods too. Each point starts in the cluster of its nearest center. It stays there until `reassign`, or the method
    itself, changes its label in `assigned`.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search.dense, search.k, search.engine.options)
        self.engine = search.engine  # the search's own engine, which finds the nearest centers

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        if len(centers) < len(self.centers):  # The empty clusters have been dropped, so the others get new numbers.
            self._renumbered_labels = np.maximum(np.cumsum(self._is_occupied) - 1, 0)[self.assigned]
        totals = super().evaluate(centers)
        self._is_occupied: np.ndarray = totals.weights > 0
        return totals

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is not None:
            return self.reassign(centers)
        if len(self.centers):  # The number of centers has changed.
            self.assigned[:] = self._renumbered_labels
            return 0
        pairs = self.engine.evaluate(centers).pairs
        self.assigned[:] = self.engine.labels()
        return pairs

    def reassign(self, centers: np.ndarray) -> int:
        """Update `assigned` after the centers have moved, and return the number of pairs that were measured.

        By default, no point changes its cluster.
        """
        return 0


@inline
def row_weight(rows: Any, row: int, dim: int) -> float:
    """Return the weight of a cluster, from its row of the cluster sums."""
    at = row_at(row, dim) + dim
    return rows[at] + rows[at + row_at(1, dim) // 4]


@inline
def row_mean(rows: Any, row: int, dim: int, axis: int) -> float:
    """Return one coordinate of a cluster's mean, from its row of the cluster sums. It is rounded only once."""
    at = row_at(row, dim)
    width = row_at(1, dim) // 4  # The low part of each sum lies this far after its high part.
    weight = row_weight(rows, row, dim)
    weight_low = (rows[at + dim] - weight) + rows[at + width + dim]
    return quotient(rows[at + axis], rows[at + width + axis], weight, weight_low)
