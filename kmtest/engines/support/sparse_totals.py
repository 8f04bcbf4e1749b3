"""A ledger's totals for sparse points. Each cluster is counted anew, on the axes where it or its center is not 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.sparse_rows import SparseRows, expanded, joined
from kmtest.engines.support.cluster_sums import COST_IS_NOISE, mean_and_cost, sum_in_order, trusted_evaluation, two_sum
from kmtest.engines.support.membership import Members, by_label
from kmtest.engines.support.protocol import Evaluation
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Ints1, Longs1, ReadOnly
from kmtest.runtime.simd import flat, fma, lowest_bit, prefetch, take_ticket
from kmtest.runtime.threads import run_shared

_VALUES_BETWEEN_INTERRUPTS, _VALUES_WORTH_A_THREAD = 10_000_000, 20_000


class _Clusters(NamedTuple):
    rows: SparseRows
    weights: ReadOnly[Floats1]
    members: Members
    centers: SparseRows


class _Found(NamedTuple):
    weights: Floats1
    starts: Longs1  # of the room for each mean
    stops: Longs1  # of what it has used
    columns: Ints1
    values: Floats1
    costs: Floats1
    squares: Floats1


@inline
def _add(sums: Any, at: int, high: float, low: float) -> None:
    sums[at], error = two_sum(sums[at], high)
    sums[at + 1] += error + low


@inline
def _mark(marks: Longs1, axis: int) -> None:
    marks[axis >> 6] |= 1 << (axis & 63)


@inline
def _expect(rows: SparseRows, order: Ints1, member: int, sums: Any) -> None:
    """Members lie far apart. Each step of the way to their sums is fetched a few members ahead of the next."""
    if member + 12 < len(order):
        prefetch(flat(rows.starts), order[member + 12])
        prefetch(flat(rows.columns), rows.starts[order[member + 6]])
        prefetch(flat(rows.values), rows.starts[order[member + 6]])
        for p in range(rows.starts[order[member + 2]], rows.starts[order[member + 2] + 1]):
            prefetch(sums, 4 * rows.columns[p])


@kernel
def _count(tickets: Longs1, clusters: _Clusters, found: _Found, scratch: Floats1, marks: Longs1) -> None:
    """`scratch` has each axis's sum and sum of squares, and `marks` a bit for it. Both are left 0."""
    rows, weights, (order, starts), thin = clusters
    sums, work = flat(scratch), 0
    while work < _VALUES_BETWEEN_INTERRUPTS:
        j = take_ticket(tickets)
        if j >= len(found.weights):
            break
        weight = weight_low = cost = squares = 0.0
        for member in range(starts[j], starts[j + 1]):
            i = order[member]
            _expect(rows, order, member, sums)
            w = weight_of(weights, i)
            weight, error = two_sum(weight, w)
            weight_low, work = weight_low + error, work + 1 + rows.starts[i + 1] - rows.starts[i]
            for p in range(rows.starts[i], rows.starts[i + 1]):
                axis, x = int(rows.columns[p]), rows.values[p]
                term, term_error = x * w, fma(x, w, -(x * w))
                _add(sums, 4 * axis, term, term_error)
                _add(sums, 4 * axis + 2, term * x, fma(term_error, x, fma(term, x, -(term * x))))
                _mark(marks, axis)
        for p in range(thin.starts[j], thin.starts[j + 1]):
            _mark(marks, thin.columns[p])
        whole, p, out = two_sum(weight, weight_low), thin.starts[j], found.starts[j]
        for word in range(len(marks)):
            while marks[word]:
                axis = 64 * word + lowest_bit(marks[word])
                marks[word] &= marks[word] - 1
                at, c = 4 * axis, 0.0
                if p < thin.starts[j + 1] and thin.columns[p] == axis:
                    c, p = thin.values[p], p + 1
                square = two_sum(sums[at + 2], sums[at + 3])
                mean, more = mean_and_cost(c, whole, two_sum(sums[at], sums[at + 1]), square)
                found.columns[out], found.values[out] = axis, mean if weight else c
                out, cost, squares = out + (found.values[out] != 0), cost + more, squares + square[0]
                sums[at] = sums[at + 1] = sums[at + 2] = sums[at + 3] = 0.0
        found.weights[j], found.squares[j], found.stops[j] = whole[0], squares, out
        found.costs[j], work = cost if cost > COST_IS_NOISE * squares else 0.0, work + len(marks)


def sparse_totals(
    data: LocalPoints, centers: np.ndarray, thin: SparseRows, labels: np.ndarray, threads: int
) -> tuple[Evaluation, SparseRows]:
    """Without pairs and moves; and the means as sparse rows. `thin` is the centers as such."""
    (k, dim), rows = centers.shape, data.stored
    clusters = _Clusters(rows, data.kernel_weights, by_label(labels, k), thin)
    room = np.minimum(np.bincount(labels, np.diff(rows.starts), k).astype(np.int64) + np.diff(thin.starts), dim)
    starts = np.cumsum([0, *room])
    outputs = starts, np.empty(k, np.int64), np.empty(starts[-1], np.int32), np.empty(starts[-1])
    found = _Found(np.empty(k), *outputs, np.empty(k), np.empty(k))

    def count(tickets: np.ndarray) -> None:
        _count(tickets, clusters, found, np.zeros(4 * dim), np.zeros(dim // 64 + 1, np.int64))

    run_shared(count, k, threads if len(rows.values) > _VALUES_WORTH_A_THREAD else 1)
    means = joined([(found.columns[a:b], found.values[a:b]) for a, b in zip(starts, found.stops)])
    totals = Evaluation(
        found.weights, None, expanded(means, dim, threads), found.costs, sum_in_order(found.costs), 0, None
    )
    return trusted_evaluation(totals, sum_in_order(found.squares), data, centers, lambda: labels, threads), means
