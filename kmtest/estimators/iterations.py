"""Counting and printing the stages of Lloyd's algorithm as scikit-learn does its iterations."""

from __future__ import annotations

import numpy as np

from kmtest.data.points import Points
from kmtest.search.events import Result, Stage, Warnings
from kmtest.search.methods import KMEANS
from kmtest.search.moves import squared_move
from kmtest.search.settings import Settings


class Iterations(Warnings):
    """Follows one search of an estimator, and keeps its warnings."""

    # Whether the search ended because no label changed. scikit-learn takes one iteration more to see that.
    ends_by_labels = False

    def __init__(self, is_verbose: bool) -> None:
        super().__init__()
        self._is_verbose = is_verbose
        self._last_two: list[np.ndarray] = []  # The centers before and after the latest move.

    def started(self, data: Points, settings: Settings) -> None:
        self._settings = settings
        self._weight = data.total_weight

    def moved(self, centers: np.ndarray, costs: np.ndarray | None, swapped: int | None) -> None:
        if self._settings.method == KMEANS.name:
            self._last_two = [*self._last_two[-1:], centers]

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        if self._is_verbose:
            if stage.stage == 0:
                print("Initialization complete")
            print(f"Iteration {stage.stage}, inertia {stage.distortion * self._weight}.")

    def finished(self, result: Result) -> None:
        last_two, self._last_two = self._last_two, []
        if len(last_two) == 2 and result.stop == "converged":
            is_far = squared_move(*last_two) > self._settings.tolerance
            self.ends_by_labels = is_far and result.stages != self._settings.max_stages
            if self._is_verbose:
                reason = "strict convergence" if is_far else "center shift within tolerance"
                print(f"Converged at iteration {result.stages}: {reason}.")
