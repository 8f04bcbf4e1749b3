"""Computes the weights, means and costs of clusters of sparse points, as precisely as `ClusterSums` does.

No running sums are kept. Each cluster is summed again in every stage, but only on the axes where its center or one of
its points is not 0.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.sparse_rows import SparseRows, join_sparse_rows, to_dense_rows
from kmtest.engines.support.cluster_sums import COST_IS_NOISE, mean_and_cost, sum_in_order, trusted_evaluation, two_sum
from kmtest.engines.support.membership import Members, sort_by_label
from kmtest.engines.support.protocol import ClusterTotals
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Ints1, Longs1, ReadOnly
from kmtest.runtime.simd import flat, fma, lowest_bit, prefetch, take_ticket
from kmtest.runtime.threads import run_shared

_VALUES_BETWEEN_INTERRUPTS = 10_000_000  # The kernel returns after this much work, so that Ctrl-C is noticed.
_VALUES_WORTH_A_THREAD = 20_000  # With no more stored values than this, one thread does all the work.


class _Clusters(NamedTuple):
    """The input of the kernel: the points, their weights, the members of each cluster, and the centers."""

    rows: SparseRows
    weights: ReadOnly[Floats1]
    members: Members
    centers: SparseRows


class _SparseTotals(NamedTuple):
    """The output of the kernel. The mean of cluster j is at starts[j]..stops[j] of `columns` and `values`."""

    weights: Floats1
    starts: Longs1  # where the space reserved for each mean begins
    stops: Longs1  # where the used part of that space ends
    columns: Ints1
    values: Floats1
    costs: Floats1
    squares: Floats1  # each cluster's weighted sum of squared coordinates


@inline
def _accumulate(sums: Any, at: int, high: float, low: float) -> None:
    """Add a double-double to the one that is stored in sums[at] and sums[at + 1]."""
    sums[at], error = two_sum(sums[at], high)
    sums[at + 1] += error + low


@inline
def _mark_axis(marks: Longs1, axis: int) -> None:
    """Set the bit of an axis in `marks`, which has 64 bits to a word."""
    marks[axis >> 6] |= 1 << (axis & 63)


@inline
def _prefetch_members(rows: SparseRows, order: Ints1, member: int, sums: Any) -> None:
    """Start fetching into the cache what the next members of a cluster will need, as they lie far apart in memory.

    Finding a member's sums takes three reads, each of which depends on the one before: the start of its row, its
    columns, and the sums of those columns. So each is fetched a few members earlier than the next.
    """
    if member + 12 < len(order):
        prefetch(flat(rows.starts), order[member + 12])
        prefetch(flat(rows.columns), rows.starts[order[member + 6]])
        prefetch(flat(rows.values), rows.starts[order[member + 6]])
        for p in range(rows.starts[order[member + 2]], rows.starts[order[member + 2] + 1]):
            prefetch(sums, 4 * rows.columns[p])


@kernel
def _sum_clusters(tickets: Longs1, clusters: _Clusters, found: _SparseTotals, scratch: Floats1, marks: Longs1) -> None:
    """Take clusters from `tickets` and write their totals to `found`, until none is left or Ctrl-C must be checked.

    `scratch` has two double-doubles for each axis: the sum and the sum of squares. `marks` has a bit for each axis,
    which is set while that axis is in use. Both must be all 0 at first, and they are left so.
    """
    rows, weights, (order, starts), sparse_centers = clusters
    sums = flat(scratch)
    work = 0
    while work < _VALUES_BETWEEN_INTERRUPTS:
        j = take_ticket(tickets)
        if j >= len(found.weights):
            break
        weight = weight_low = cost = squares = 0.0
        for member in range(starts[j], starts[j + 1]):
            i = order[member]
            _prefetch_members(rows, order, member, sums)
            w = weight_of(weights, i)
            weight, error = two_sum(weight, w)
            weight_low += error
            work = work + 1 + rows.starts[i + 1] - rows.starts[i]
            for p in range(rows.starts[i], rows.starts[i + 1]):
                axis, x = int(rows.columns[p]), rows.values[p]
                term, term_error = x * w, fma(x, w, -(x * w))
                _accumulate(sums, 4 * axis, term, term_error)
                _accumulate(sums, 4 * axis + 2, term * x, fma(term_error, x, fma(term, x, -(term * x))))
                _mark_axis(marks, axis)
        for p in range(sparse_centers.starts[j], sparse_centers.starts[j + 1]):
            _mark_axis(marks, sparse_centers.columns[p])
        total_weight = two_sum(weight, weight_low)
        p = sparse_centers.starts[j]
        out = found.starts[j]
        # The marked axes are visited in rising order, and `p` follows along the values of the center.
        for word in range(len(marks)):
            while marks[word]:
                axis = 64 * word + lowest_bit(marks[word])
                marks[word] &= marks[word] - 1
                at = 4 * axis
                c = 0.0
                if p < sparse_centers.starts[j + 1] and sparse_centers.columns[p] == axis:
                    c = sparse_centers.values[p]
                    p += 1
                square = two_sum(sums[at + 2], sums[at + 3])
                mean, axis_cost = mean_and_cost(c, total_weight, two_sum(sums[at], sums[at + 1]), square)
                found.columns[out] = axis
                found.values[out] = mean if weight else c
                out += found.values[out] != 0  # A zero is not kept: the next value overwrites it.
                cost += axis_cost
                squares += square[0]
                sums[at] = sums[at + 1] = sums[at + 2] = sums[at + 3] = 0.0
        found.weights[j] = total_weight[0]
        found.squares[j] = squares
        found.stops[j] = out
        found.costs[j] = cost if cost > COST_IS_NOISE * squares else 0.0
        work += len(marks)


def sparse_totals(
    data: LocalPoints, centers: np.ndarray, sparse_centers: SparseRows, labels: np.ndarray, threads: int
) -> tuple[ClusterTotals, SparseRows]:
    """Return the `ClusterTotals` of the clusters that `labels` gives, and their means as sparse rows.

    `sparse_centers` holds the same centers as `centers`. The caller must fill in the evaluation's `pairs` and
    `reclassified`.
    """
    k, dim = centers.shape
    rows = data.stored
    clusters = _Clusters(rows, data.kernel_weights, sort_by_label(labels, k), sparse_centers)
    # A mean has no more values than its cluster's points and center have together.
    room = np.minimum(
        np.bincount(labels, np.diff(rows.starts), k).astype(np.int64) + np.diff(sparse_centers.starts), dim
    )
    starts = np.cumsum([0, *room])
    found = _SparseTotals(
        weights=np.empty(k),
        starts=starts,
        stops=np.empty(k, np.int64),
        columns=np.empty(starts[-1], np.int32),
        values=np.empty(starts[-1]),
        costs=np.empty(k),
        squares=np.empty(k),
    )

    def sum_some(tickets: np.ndarray) -> None:
        _sum_clusters(tickets, clusters, found, np.zeros(4 * dim), np.zeros(dim // 64 + 1, np.int64))

    run_shared(sum_some, k, threads if len(rows.values) > _VALUES_WORTH_A_THREAD else 1)
    means = join_sparse_rows([(found.columns[a:b], found.values[a:b]) for a, b in zip(starts, found.stops)])
    totals = ClusterTotals(
        found.weights, None, to_dense_rows(means, dim, threads), found.costs, sum_in_order(found.costs), 0, None
    )
    return trusted_evaluation(totals, sum_in_order(found.squares), data, centers, lambda: labels, threads), means
