"""Rounds of Hartigan's single-point moves, which in many dimensions reach far lower costs than Lloyd's algorithm.

A round first regroups whole clusters, and then makes a few sweeps over the points. In the early rounds, a point may
also move at a small loss. The temperature, which sets the size of that loss, falls to zero by the last round.

A point's ratio is the cost of joining its best other cluster, divided by what leaving its own cluster saves. A move
gains if the ratio is below 1.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.search.methods.best.vectors.regrouping import needs_regrouping, regroup
from kmtest.search.methods.best.vectors.vector_partition import WIDE_MARGIN, VectorPartition
from kmtest.search.state import Search

_SWEEPS = 3  # in each round
_LAST_SWEEPS = 6  # in the last round, where the extra ones are at temperature zero
_FIRST_SWEEPS = 2  # before the first round, if there are many centers
# With no more centers than this, listing each point's rival clusters again, with the narrow margin, costs less than a
# second sweep over the first lists.
_FEW_CENTERS = 512
_NARROW_MARGIN = 0.1

_REGROUPING_SHARE = 0.6  # Only this share of the rounds regroups clusters. The later rounds let the points settle.
_BOLDNESS = 1.8  # See `regroup`.
# Regrouping is repeated if one of its moves gains this share of the mean cost of a cluster, which shows that the move
# has split separate groups. It is also repeated if all its moves together gain that share of the whole cost.
_GREAT_PROFIT = 0.5
_GREAT_GAIN = 0.03

# The first temperature is _TEMPERATURE_FACTOR times the relative loss at which _MOVABLE_SHARE of the points would move.
_MOVABLE_SHARE = 0.2
_TEMPERATURE_FACTOR = 0.8
_MOST_TEMPERATURE = 0.2
_MARGIN_OVER_TEMPERATURE = 3  # Few points are allowed a loss of more than this many times the temperature.

_SEARCH_SHARE = 0.8  # The annealing may use this share of a time limit.


class PartitionAnnealing:
    """Runs the rounds on a partition, records their stages, and remembers the labels with the lowest cost."""

    def __init__(self, search: Search, partition: VectorPartition) -> None:
        self.search = search
        self.partition = partition
        self.random = search.stream.spawn()
        self._lowest = math.inf
        self._lowest_labels = partition.clusters.labels

    def record(self, move: str, moves: int | None) -> None:
        """Record the partition's present cost as a stage. `moves` is the number of points that have moved."""
        partition = self.partition
        sse = partition.sse
        if sse <= self._lowest:
            self._lowest, self._lowest_labels = sse, partition.clusters.labels.copy()
        self.search.count(partition.pairs, moves)
        self.search.record_figures(move, sse, self._lowest)
        partition.pairs = 0

    def may_go_on(self) -> bool:
        """Return whether there are stages, time and cost left. One stage is always kept for the engine."""
        return self.search.stage + 1 < self.search.limit and self.share_of_time_spent() < 1 and self._has_cost_left()

    def _has_cost_left(self) -> bool:
        """Return whether the cost is more than the partition's rounding error."""
        return self._lowest > self.search.negligible_sse and self.partition.is_precise()

    def share_of_time_spent(self) -> float:
        """Return the share of the annealing's time that has passed, or 0 if there is no time limit."""
        limit = self.search.settings.time_limit
        return self.search.seconds / (_SEARCH_SHARE * limit) if limit else 0.0

    def run(self, rounds: int) -> None:
        """Make the first sweeps, and then up to `rounds` rounds."""
        partition = self.partition
        self._run_sweeps([0.0] * (_FIRST_SWEEPS if partition.k > _FEW_CENTERS else 1))
        if not rounds:
            self._improve_without_rounds()
        first_temperature = 0.0  # The first round runs at zero, and measures the temperature for the others.
        for number in range(rounds):
            if not self.may_go_on():
                break
            done = max(number / rounds, self.share_of_time_spent())
            self.search.tell("progressed", done)
            if done < _REGROUPING_SHARE:
                self._regroup(_BOLDNESS)
            if not self.may_go_on():
                break
            shares_left = [max(1 - done - (1 + sweep / _SWEEPS) / rounds, 0) for sweep in range(_SWEEPS)]
            temperatures = [first_temperature * share for share in shares_left]
            if number == 0:
                partition.prepare_sweeps(WIDE_MARGIN)
                first_temperature = _first_temperature(self._run_sweeps(temperatures))
            else:
                partition.prepare_sweeps(_MARGIN_OVER_TEMPERATURE * (temperatures[0] + first_temperature / 10))
                if number == rounds - 1:
                    temperatures += [0.0] * (_LAST_SWEEPS - _SWEEPS)
                self._run_sweeps(temperatures)

    def _improve_without_rounds(self) -> None:
        """Take only the cheapest steps, for an effort that is too low for a whole round."""
        if self.partition.k <= _FEW_CENTERS and self.may_go_on():
            self.partition.prepare_sweeps(_NARROW_MARGIN)
            self._run_sweeps([0.0])
        if self.may_go_on() and needs_regrouping(self.partition):
            self._regroup(1.0)
            self.record("clusters", None)

    def _run_sweeps(self, temperatures: list[float]) -> np.ndarray:
        """Run a sweep at each temperature, and record them as one stage. Return the ratios of the last sweep."""
        n = self.partition.data.n
        all_moves = 0
        for temperature in temperatures:
            allowances = 1 + np.float32(temperature) * self.random.standard_exponential(n, np.float32)
            moves, ratios = self.partition.sweep(allowances)
            all_moves += moves
            if self.share_of_time_spent() > 1 or (moves == 0 and temperature == 0):
                break
        self.record("points", all_moves)
        return ratios

    def _regroup(self, boldness: float) -> None:
        """Regroup clusters for as long as that finds separate groups. A sampled start misses most small groups."""
        partition = self.partition
        while True:
            before = partition.sse
            profits = regroup(partition, boldness, self.random)
            has_split_groups = max(profits, default=0) > _GREAT_PROFIT * partition.sse / partition.k
            has_gained_much = partition.sse < before * (1 - _GREAT_GAIN)
            if not (has_split_groups or has_gained_much) or not self.may_go_on():
                return
            partition.prepare_sweeps(WIDE_MARGIN)
            self._run_sweeps([0.0])
            if partition.sse >= before:  # The profits were overestimated, and they would be again.
                return

    def lowest_means(self) -> np.ndarray:
        """Return the means of the labels with the lowest cost. The partition goes back to those labels."""
        if self.partition.sse > self._lowest:
            self.partition.relabel(self._lowest_labels)
        return self.partition.means()


def _first_temperature(ratios: np.ndarray) -> float:
    """Return the starting temperature that suits the points' ratios."""
    rank = int(_MOVABLE_SHARE * len(ratios))
    loss = np.partition(ratios, rank)[rank] - 1
    return float(np.clip(_TEMPERATURE_FACTOR * loss, 0, _MOST_TEMPERATURE))
