"""The engine that assigns points under limits on the clusters' loads.

For given centers, this is a transportation problem. Its dual gives each center a price, and in the best assignment each
point goes to the center for which its squared distance plus the price is least. So no network on the points is needed:

1. `price_scan.py` assigns the points by the prices of the last stage.
2. `shortest_paths.py` mends the loads that are off, and changes the prices as it does so.
3. With weights, a few points end up split. `whole_rows.py` rounds them, which changes a load by less than one row.
4. If that breaks a limit, the problem is solved again with a margin inside that limit. A margin of the heaviest row
   always succeeds. If the limits leave no room for it, `load_repair.py` does what it can.

Under trimming, to have no cluster is one more choice, at no distance from any point and with a limit of its own.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from kmtest.assignment.rule_engine import RuleEngine
from kmtest.assignment.sizes.load_limits import LoadLimits
from kmtest.assignment.sizes.load_repair import LoadRepair
from kmtest.assignment.sizes.tie_breaking import prices_between_ties
from kmtest.assignment.sizes.transportation import Transportation
from kmtest.data.points import LocalPoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.pairwise import squared_distances

_MOST_MARGINS = 12  # After so many margins have failed, that of the heaviest row is taken.
_MOVES_OF_A_NEW_START = 2  # If more points than this for each cluster have moved, the margins start again from 0.
_MOST_REPAIR_COSTS, _LEAST_REPAIR_ROWS = 2**20, 16  # The size of the repair's table, and its rows for each cluster.
_WORK_OF_A_REPAIR_STEP = 1e6
_MOST_SHIFT = 1000  # A greater shift of all prices, as a multiple of a typical cost, would round their differences.
_WORK_OF_A_STAGE = 60_000


class SizeEngine(RuleEngine):
    """Gives the cheapest labels that keep the limits."""

    def __init__(self, data: LocalPoints, k: int, limits: LoadLimits, is_strict: bool, options: EngineSettings) -> None:
        """Unless it `is_strict`, a weighted load may miss its limits by less than the heaviest row."""
        super().__init__(data, options)
        self.limits = limits
        # A margin on the trimmed weight could leave nothing trimmed, so that weight may miss by less than a row.
        is_cluster = np.arange(len(limits.least)) < k
        self._kept_limits = LoadLimits(np.where(is_cluster, limits.least, 0), np.where(is_cluster, limits.most, np.inf))
        self._k = k
        self._is_strict = is_strict and data.is_weighted
        self._solver = Transportation(data, len(limits.least), self.threads)
        self._margins = np.zeros((2, len(limits.least)))  # Above the least loads, and below the most.
        self._stages = 0

    @property
    def prices(self) -> np.ndarray:
        """Where the next stage starts. A method may change them, which affects only the time that the stage takes."""
        return self._solver.prices

    @property
    def work(self) -> float:
        """The work so far. Its unit is about a nanosecond."""
        return self._solver.work + self._stages * _WORK_OF_A_STAGE

    def assign(self, centers: np.ndarray) -> tuple[np.ndarray, int]:
        solver = self._solver
        solver.pairs = 0
        self._stages += 1
        if self._is_strict:
            self._solve_strictly(centers)
        else:
            solver.solve(centers, self.limits)
        if solver.lanes == self._k:
            return solver.labels, solver.pairs
        return np.where(solver.labels == self._k, np.int32(-1), solver.labels), solver.pairs

    def learn_from(self, rule: Any) -> None:
        if "prices" in rule.values:
            self.prices[: self._k], self.prices[-1] = rule.values["prices"], 0
            self.prices[self._k : -1] = rule.values.get("price_of_no_cluster", 0)

    def _solve_within(self, centers: np.ndarray, margins: np.ndarray) -> np.ndarray | None:
        """Solve with margins inside the limits, and return the loads. Return None if they leave too little room."""
        least, most = self.limits
        inner = LoadLimits(np.where(least > 0, least + margins[0], 0), np.maximum(most - margins[1], 0))
        if margins.any() and not inner.can_hold(self.data.total_weight):
            return None
        self._solver.solve(centers, inner)
        return self._solver.loads()

    def _solve_strictly(self, centers: np.ndarray) -> None:
        limits, margins = self._kept_limits, self._margins
        heaviest, usual = self.data.weight_range()[1], self.data.total_weight / self.data.n_weighted
        for attempt in range(_MOST_MARGINS):
            loads = self._solve_within(centers, margins)
            if loads is None:
                break
            misses = limits.misses(loads)
            if not misses.any():
                break
            if not attempt and margins.any() and self._is_new_start():
                margins[:] = 0
                continue
            broken = (loads > limits.most).astype(np.intp)[misses > 0], np.flatnonzero(misses)
            margins[broken] = np.minimum(2 * margins[broken] + np.maximum(misses[misses > 0], usual / 2), heaviest)
        if loads is not None and not limits.misses(loads).any():
            return
        margins[:] = 0
        if self._solve_within(centers, margins + heaviest * np.isfinite(limits.most)) is None:
            self._solver.solve(centers, self.limits)
            self._repair(centers)

    def _is_new_start(self) -> bool:
        """Return whether the clusters have changed so much that the old margins say nothing about them."""
        moved = (self._solver.labels != self._labels) & (self._labels >= 0)
        return int(moved.sum()) > _MOVES_OF_A_NEW_START * self._k

    def _costs(self, numbers: np.ndarray, centers: np.ndarray) -> np.ndarray:
        """Return what each choice costs some points, with its price."""
        rows = self.data.some(numbers).rows()
        costs = np.zeros((len(numbers), self._solver.lanes))
        costs[:, : self._k] = squared_distances(rows, centers, self.threads)
        return costs + self.prices[:-1]

    def _repair(self, centers: np.ndarray) -> None:
        solver = self._solver
        numbers = self.data.with_weight()
        count = max(_MOST_REPAIR_COSTS // solver.lanes, _LEAST_REPAIR_ROWS * solver.lanes)
        if len(numbers) > count:
            numbers = numbers[np.argsort(solver.gaps[numbers], kind="stable")[:count]]
        labels = solver.labels[numbers]
        repair = LoadRepair(self._costs(numbers, centers), self.data.weights_at(numbers), labels, solver.loads())
        repair.repair(self._kept_limits)
        has_moved = labels != solver.labels[numbers]
        solver.relabel(numbers[has_moved], labels[has_moved])
        solver.work += repair.steps * _WORK_OF_A_REPAIR_STEP

    def prices_between_ties(self) -> np.ndarray:
        """Return prices under which the points get their present labels, wherever prices can tell them apart."""
        solver, centers = self._solver, self.centers
        border, least_other_gap = solver.points_near_borders(centers)
        costs_of = partial(self._costs, centers=centers)
        prices = prices_between_ties(costs_of, border, least_other_gap, solver.labels, self.prices[:-1])
        # Only differences matter. The price 0 is that of a cluster which no limit binds, if there can be one.
        is_tight = (self.limits.most - self.limits.least)[: self._k].max() <= (0 if self.data.is_weighted else 1)
        middle = np.sort(prices)[len(prices) // 2]
        keeps_digits = abs(self.prices[-1] - middle) <= _MOST_SHIFT * solver.typical_cost()
        return prices - (self.prices[-1] if keeps_digits and not is_tight else middle)
