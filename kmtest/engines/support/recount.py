"""A drop-in replacement for `ClusterSums` that uses less memory, for many centers in many dimensions.

The table of `ClusterSums` is four times the size of the centers. `Recount` gives the same totals without that table. It
sums the clusters that have changed again from their points, a few clusters at a time, in rows that fit in the
processor's cache.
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
from kmtest.engines.support.membership import sort_by_label
from kmtest.engines.support.protocol import ClusterTotals
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import on_cache_line
from kmtest.runtime.threads import run_tasks

_BYTES_AT_ONCE = 2**19  # the size of the rows of sums that one task works on
_VALUES_AT_ONCE = 20_000_000  # how many coordinates are added between two checks for Ctrl-C


class Recount:
    """Computes the totals of k clusters, and sums again only the clusters whose points or center have changed."""

    def __init__(self, data: DensePoints, k: int, threads: int) -> None:
        self.data = data
        self.threads = threads
        self._has_changed = np.ones(k, bool)
        self._squares = np.zeros(k)  # each cluster's weighted sum of squared coordinates
        self._last: tuple[np.ndarray, ClusterTotals] | None = None  # the last centers, and their evaluation

    def update(self, labels: np.ndarray, summed_labels: np.ndarray) -> int:
        """Note which clusters have changed. The arguments and the result are those of `ClusterSums.update`."""
        moves = np.flatnonzero(labels != summed_labels)
        self._has_changed[labels[moves]] = self._has_changed[summed_labels[moves]] = True
        summed_labels[moves] = labels[moves]
        self._labels = labels
        return int(np.count_nonzero(self.data.weights_at(moves)))

    @property
    def rows(self) -> np.ndarray:
        """The full table of sums, built on request for callers that add several such tables together."""
        sums = ClusterSums(self.data, len(self._squares), self.threads)
        sums.update(self._labels, np.full(self.data.n, -1, np.int32))
        return sums.rows

    def evaluation(
        self, centers: np.ndarray, labels: Callable[[], np.ndarray], pairs: int, reclassified: int | None
    ) -> ClusterTotals:
        """Return the `ClusterTotals` of `centers`, as `ClusterSums.evaluation` does, but with None for its `sums`."""
        k, dim = centers.shape
        data = self.data
        changed = self._has_changed
        out = Totals(np.empty(k), np.empty((0, dim)), on_cache_line((k, dim)), np.empty(k))
        if self._last is not None:
            last_centers, last = self._last
            changed |= (centers != last_centers).any(axis=1)
            out.weights[:], out.means[:], out.costs[:] = last.weights, last.means, last.costs
        clusters = np.flatnonzero(changed)
        per_task = 1 + _BYTES_AT_ONCE // (8 * row_size(dim))
        # A point's rank is the index of its cluster in `clusters`. Points of unchanged clusters rank after all others.
        ranks = np.where(changed, np.cumsum(changed) - 1, len(clusters)).astype(np.int32)[self._labels]
        order, starts = sort_by_label(ranks, k + 1)
        row_in_task = ranks % per_task
        no_row = np.full(data.n, -1, np.int32)

        def sum_clusters(task: int) -> None:
            first = task * per_task
            batch = clusters[first : first + per_task]
            members = order[starts[first] : starts[first + len(batch)]]
            rows = np.zeros((len(batch), row_size(dim)))
            peaks = np.zeros((len(batch), 2))
            for part in np.array_split(members, 1 + len(members) * dim // _VALUES_AT_ONCE):
                check_interrupt()
                apply_moves(rows, 0, len(batch), part, row_in_task, no_row, data.reader())
            totals = blank_totals(len(batch), dim)
            summarise(rows, peaks, centers[batch], totals)
            out.weights[batch], out.means[batch], out.costs[batch] = totals.weights, totals.means, totals.costs
            self._squares[batch] = peaks[:, 0]

        run_tasks(sum_clusters, -(-len(clusters) // per_task), self.threads)
        changed[:] = False
        found = ClusterTotals(out.weights, None, out.means, out.costs, sum_in_order(out.costs), pairs, reclassified)
        self._last = centers, found._replace(costs=out.costs.copy())
        return trusted_evaluation(found, sum_in_order(self._squares), data, centers, labels, self.threads)
