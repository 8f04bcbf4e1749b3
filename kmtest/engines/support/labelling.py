"""The base of the engines that keep a label for each point."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.ledger import Ledger
from kmtest.engines.support.protocol import DenseEngine, Evaluation


class LabellingEngine(DenseEngine):
    """A subclass only keeps `assigned` right. Weights, sums and the distortion follow from that, in the ledger."""

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.check_memory(k)
        self.assigned = np.zeros(data.n, np.int32)
        self._booked = np.empty(data.n, np.int32)

    def check_memory(self, k: int) -> None:
        """Raise if the engine's state for k centers cannot fit."""

    def open_ledger(self, k: int) -> Any:
        """A `Ledger`, or something with its `book`, `evaluation` and `rows`."""
        return Ledger(self.data, k, self.threads)

    @abstractmethod
    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        """Update `assigned`, and return the number of pairs looked at.

        `previous` are the centers that `assigned` belongs to, from which each may have moved any distance. It is None
        at first and whenever k changes; `assigned` is then all 0, and nothing kept from before holds.
        """

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        afresh = len(centers) != len(self.centers)
        if afresh:
            self.check_memory(len(centers))
            self.ledger = self.open_ledger(len(centers))
            self.assigned[:], self._booked[:] = 0, -1
        pairs = self.assign(centers, None if afresh else self.centers)
        self.centers = centers
        moved = self.ledger.book(self.assigned, self._booked)
        return self.ledger.evaluation(centers, lambda: self.assigned, pairs, None if afresh else moved)

    def nearest(self, centers: np.ndarray) -> np.ndarray:
        self.assigned[:] = 0
        self.assign(centers, None)
        return self.assigned

    def labels(self) -> np.ndarray:
        return self.assigned.copy()
