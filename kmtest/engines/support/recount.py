"""A ledger's totals without its table, which is four times the size of the centers.

The clusters that have changed are summed_labels anew, a few at a time, into rows that stay in the cache.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.support.cluster_sums import (
    ClusterSums,
    Totals,
    apply_moves,
    blank_totals,
    row_size,
    sum_in_order,
    summarise,
    trusted_evaluation,
)
from kmtest.engines.support.membership import by_label
from kmtest.engines.support.protocol import Evaluation
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import on_cache_line
from kmtest.runtime.threads import run_tasks

_BYTES_AT_ONCE, _VALUES_AT_ONCE = 2**19, 20_000_000


class Recount:
    def __init__(self, data: DensePoints, k: int, threads: int) -> None:
        self.data, self.threads = data, threads
        self._has_changed, self._squares = np.ones(k, bool), np.zeros(k)
        self._last: tuple[np.ndarray, Evaluation] | None = None  # with its centers

    def update(self, labels: np.ndarray, summed_labels: np.ndarray) -> int:
        """As a ledger's."""
        moves = np.flatnonzero(labels != summed_labels)
        self._has_changed[labels[moves]] = self._has_changed[summed_labels[moves]] = True
        summed_labels[moves], self._labels = labels[moves], labels
        return int(np.count_nonzero(self.data.weights_at(moves)))

    @property
    def rows(self) -> np.ndarray:
        """The table after all, for those who add up several."""
        ledger = ClusterSums(self.data, len(self._squares), self.threads)
        ledger.update(self._labels, np.full(self.data.n, -1, np.int32))
        return ledger.rows

    def evaluation(
        self, centers: np.ndarray, labels: Callable[[], np.ndarray], pairs: int, reclassified: int | None
    ) -> Evaluation:
        (k, dim), data, changed = centers.shape, self.data, self._has_changed
        out = Totals(np.empty(k), np.empty((0, dim)), on_cache_line((k, dim)), np.empty(k))
        if self._last is not None:
            before, last = self._last
            changed |= (centers != before).any(axis=1)
            out.weights[:], out.means[:], out.costs[:] = last.weights, last.means, last.costs
        clusters, step = np.flatnonzero(changed), 1 + _BYTES_AT_ONCE // (8 * row_size(dim))
        ranks = np.where(changed, np.cumsum(changed) - 1, len(clusters)).astype(np.int32)[self._labels]
        (order, starts), places, nowhere = by_label(ranks, k + 1), ranks % step, np.full(data.n, -1, np.int32)

        def count(task: int) -> None:
            some = clusters[task * step : (task + 1) * step]
            members = order[starts[task * step] : starts[task * step + len(some)]]
            rows, peaks = np.zeros((len(some), row_size(dim))), np.zeros((len(some), 2))
            for part in np.array_split(members, 1 + len(members) * dim // _VALUES_AT_ONCE):
                check_interrupt()
                apply_moves(rows, 0, len(some), part, places, nowhere, data.reader())
            summarise(rows, peaks, centers[some], found := blank_totals(len(some), dim))
            out.weights[some], out.means[some], out.costs[some] = found.weights, found.means, found.costs
            self._squares[some] = peaks[:, 0]

        run_tasks(count, -(-len(clusters) // step), self.threads)
        changed[:] = False
        found = Evaluation(out.weights, None, out.means, out.costs, sum_in_order(out.costs), pairs, reclassified)
        self._last = centers, found._replace(costs=out.costs.copy())
        return trusted_evaluation(found, sum_in_order(self._squares), data, centers, labels, self.threads)
