"""Clusters that need not be those of the nearest centers, for the methods that leave some points where they are."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kmtest.engines.support.cluster_sums import quotient, row_at
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.protocol import Evaluation
from kmtest.runtime.kernels import inline
from kmtest.search.state import Search


class HeldClusters(LabellingEngine):
    """Stands in for an engine, so that Lloyd moves and the rules for empty clusters serve these methods too.

    The points start with their nearest centers, and then stay until `reassign` or a method changes `assigned`.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search.dense, search.k, search.engine.options)
        self.engine = search.engine

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        if len(centers) < len(self.centers):  # the empty clusters have been dropped
            self._survivors = np.maximum(np.cumsum(self._occupied) - 1, 0)[self.assigned]
        totals = super().evaluate(centers)
        self._occupied: np.ndarray = totals.weights > 0
        return totals

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        if previous is not None:
            return self.reassign(centers)
        if len(self.centers):
            self.assigned[:] = self._survivors
            return 0
        pairs = self.engine.evaluate(centers).pairs
        self.assigned[:] = self.engine.labels()
        return pairs

    def reassign(self, centers: np.ndarray) -> int:
        """Update `assigned` for centers that have moved, and return the number of pairs looked at."""
        return 0

    @contextmanager
    def serving(self, search: Search) -> Iterator[None]:
        """Be the search's engine. Totals made here are not those of the nearest centers: no result may keep them."""
        search.engine = self
        try:
            yield
        finally:
            search.engine = self.engine
            search.lowest = search.lowest and search.lowest._replace(totals=None)


@inline
def row_weight(rows: Any, row: int, dim: int) -> float:
    """The weight of a ledger's row."""
    at = row_at(row, dim) + dim
    return rows[at] + rows[at + row_at(1, dim) // 4]


@inline
def row_mean(rows: Any, row: int, dim: int, axis: int) -> float:
    """One coordinate of the mean of a ledger's row, with a single rounding."""
    at, width, weight = row_at(row, dim), row_at(1, dim) // 4, row_weight(rows, row, dim)
    weight_low = (rows[at + dim] - weight) + rows[at + width + dim]
    return quotient(rows[at + axis], rows[at + width + axis], weight, weight_low)
