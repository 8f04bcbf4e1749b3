"""The last resort for weighted rows whose loads still miss their limits: single moves, and exchanges of two rows."""

from __future__ import annotations

import numpy as np

from kmtest.assignment.sizes.load_limits import LoadLimits

_STEPS_PER_CLUSTER = 4
_MOST_TRIED = 48  # From each of two clusters, so many rows are tried: those whose moves cost least.
_MOST_PARTNERS = 6
_LEAST_GAIN = 0.01  # A step must remove this share of the cluster's squared miss.


def _misses(limits: LoadLimits, cluster: int, loads: np.ndarray | float) -> np.ndarray:
    return np.maximum(np.maximum(loads - limits.most[cluster], limits.least[cluster] - loads), 0)


class LoadRepair:
    """Moves rows between clusters while that lowers the sum of the squared misses, and raises no miss to a new high."""

    def __init__(self, costs: np.ndarray, weights: np.ndarray, labels: np.ndarray, loads: np.ndarray) -> None:
        """`costs` has, for each row that may move, what each cluster costs it. `labels` and `loads` are changed."""
        self._costs, self._weights, self._labels, self._loads = costs, weights, labels, loads
        self.steps = 0

    def repair(self, limits: LoadLimits) -> None:
        is_stuck = np.zeros(len(self._loads), bool)
        while self.steps < _STEPS_PER_CLUSTER * len(self._loads):
            misses = np.where(is_stuck, 0, limits.misses(self._loads))
            if not misses.any():
                break
            self.steps += 1
            worst = int(misses.argmax())
            is_stuck[worst] = not self._step(limits, worst)

    def _cheapest_moves(self, a: int, b: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return rows that could go from a to b, their weights and their costs. The first entry stands for no row."""
        rows = np.flatnonzero(self._labels == a)
        rises = self._costs[rows, b] - self._costs[rows, a]
        chosen = np.argsort(rises, kind="stable")[:_MOST_TRIED]
        weights = self._weights[rows[chosen]]
        return np.append(-1, rows[chosen]), np.append(0, weights), np.append(0, weights * rises[chosen])

    def _partners(self, limits: LoadLimits, a: int) -> list[int]:
        """Return the clusters that lie nearest to a, and those that have the most of what it lacks."""
        rows = self._costs[self._labels == a]
        nearest = np.argsort((rows - rows[:, a, None]).min(axis=0, initial=np.inf), kind="stable")
        room = limits.most - self._loads if self._loads[a] > limits.most[a] else self._loads - limits.least
        return sorted({*nearest[: _MOST_PARTNERS + 1].tolist(), *np.argsort(-room, kind="stable")[:2].tolist()} - {a})

    def _step(self, limits: LoadLimits, a: int) -> bool:
        """Make the step that gains most for its cost between cluster a and another. Return whether there was one."""
        loads = self._loads
        own_miss = _misses(limits, a, loads[a])
        best: tuple[float, int, int, int] | None = None
        for b in self._partners(limits, a):
            leaving, out, out_costs = self._cheapest_moves(a, b)
            coming, back, back_costs = self._cheapest_moves(b, a)
            net = out[:, None] - back
            here, there = _misses(limits, a, loads[a] - net) / own_miss, _misses(limits, b, loads[b] + net) / own_miss
            before = _misses(limits, b, loads[b]) / own_miss
            gains = 1 + before**2 - here**2 - there**2
            helps = (gains > _LEAST_GAIN) & (np.maximum(here, there) <= max(1, before))
            if helps.any():
                rates = np.divide(out_costs[:, None] + back_costs, gains, out=np.full(net.shape, np.inf), where=helps)
                i, j = np.unravel_index(rates.argmin(), rates.shape)
                if best is None or rates[i, j] < best[0]:
                    best = rates[i, j], b, leaving[i], coming[j]
        if best is None:
            return False
        _, b, going, returning = best
        for row, source, target in ((going, a, b), (returning, b, a)):
            if row >= 0:
                self._labels[row] = target
                loads[source] -= self._weights[row]
                loads[target] += self._weights[row]
        return True
