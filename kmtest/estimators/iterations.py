"""A descent's stages, as scikit-learn counts and prints its iterations."""

from __future__ import annotations

import numpy as np

from kmtest.api import Warnings
from kmtest.data.points import Points
from kmtest.search.events import Result, Stage
from kmtest.search.methods import DESCENT
from kmtest.search.moves import squared_move
from kmtest.search.settings import Settings


class Iterations(Warnings):
    ends_by_labels = False  # scikit-learn then takes one iteration more, to see that no label has changed

    def __init__(self, is_verbose: bool) -> None:
        super().__init__()
        self._is_verbose, self._last_two = is_verbose, list[np.ndarray]()

    def started(self, data: Points, settings: Settings) -> None:
        self._settings, self._weight = settings, data.total_weight

    def moved(self, centers: np.ndarray, costs: np.ndarray | None, swapped: int | None) -> None:
        if self._settings.method == DESCENT.name:
            self._last_two = [*self._last_two[-1:], centers]

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        if self._is_verbose:
            print("Initialization complete\n" * (not stage.stage), end="")
            print(f"Iteration {stage.stage}, inertia {stage.distortion * self._weight}.")

    def finished(self, result: Result) -> None:
        last_two, self._last_two = self._last_two, []
        if len(last_two) == 2 and result.stop == "converged":
            is_far = squared_move(*last_two) > self._settings.tolerance
            self.ends_by_labels = is_far and result.stages != self._settings.max_stages
            if self._is_verbose:
                reason = "strict convergence" if is_far else "center shift within tolerance"
                print(f"Converged at iteration {result.stages}: {reason}.")
