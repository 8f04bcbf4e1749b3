"""A partition of sparse vectors, in which each point tries every cluster.

That is affordable because the clusters' sums are stored column by column. For each value of a row that is not zero, a
few vector loads then give its products with all the clusters.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.sparse_rows import SparseRows, to_sparse_rows
from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.membership import Members, sort_by_label
from kmtest.engines.support.sparse_distance import dot, squared_lengths
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import flat, load, maximum, multiply_add, prefetch, splat, store
from kmtest.runtime.threads import run_blocks
from kmtest.search.methods.best.vectors.vector_partition import (
    CENTER_PAIRS_AT_ONCE,
    POWER_STEPS,
    STAY,
    Clusters,
    Sweep,
    VectorPartition,
    joining_cost,
    may_leave,
    try_move,
)

_LANES = 8  # clusters in one vector
# While the cost is above this share of the rows' squared lengths, |x|² + |c|² - 2 x·c keeps five digits or more.
_LEAST_COST_SHARE = 1e-9
_COLUMNS_AT_ONCE = 256  # The sums are transposed in pieces of this many columns, which stay in the cache.


class _State(NamedTuple):
    """What the kernels read and update."""

    rows: SparseRows
    weights: ReadOnly[Floats1]
    row_squares: Floats1  # the squared length of each row
    clusters: Clusters
    sums: Floats2  # d x k, padded to whole vectors: the weighted sum of each cluster, divided by `unit_weight`
    unit_weight: float  # the mean weight of a point
    mean_squares: Floats1  # the squared length of each cluster's mean


@inline
def _products_with_all_sums(state: _State, i: int, out: Floats1) -> None:
    """Fill `out` with the dot products of row i and every cluster's sum."""
    rows = state.rows
    width = state.sums.shape[1]
    sums, columns, values = flat(state.sums), flat(rows.columns), flat(rows.values)
    # The sums that the next row needs are fetched into the cache early.
    for p in range(rows.starts[i + 1], rows.starts[min(i + 2, len(state.row_squares))]):
        for j in range(0, min(width, 16 * _LANES), _LANES):
            prefetch(sums, columns[p] * width + j)
    for j in range(0, width, _LANES):
        total = splat(0.0, _LANES)
        for p in range(rows.starts[i], rows.starts[i + 1]):
            total = multiply_add(load(sums, columns[p] * width + j, _LANES), values[p], total)
        store(flat(out), j, total)


@inline
def _product_with_sum(state: _State, i: int, j: int) -> float:
    """Return the dot product of row i and the sum of cluster j."""
    rows = state.rows
    total = 0.0
    for p in range(rows.starts[i], rows.starts[i + 1]):
        total += rows.values[p] * state.sums[rows.columns[p], j]
    return total


@inline
def _distance_to_mean(state: _State, i: int, j: int, product: float) -> float:
    """Return the squared distance from row i to the mean of cluster j, given the row's product with its sum."""
    weight = maximum(state.clusters.weights[j] / state.unit_weight, 1e-300)
    return maximum(state.row_squares[i] + flat(state.mean_squares)[j] - 2 * product / weight, 0.0)


@inline
def _add_to_sum(state: _State, i: int, j: int, w: float) -> None:
    """Add row i with weight w to the sum of cluster j. With a negative weight, remove it."""
    for p in range(state.rows.starts[i], state.rows.starts[i + 1]):
        state.sums[state.rows.columns[p], j] += w / state.unit_weight * state.rows.values[p]


@kernel
def _add_rows_to_sums(start: int, stop: int, state: _State) -> None:
    """Add each of these rows to the sum of its cluster."""
    for i in range(start, stop):
        _add_to_sum(state, i, state.clusters.labels[i], weight_of(state.weights, i))


@kernel
def _products_with_own_sums(start: int, stop: int, state: _State, out: Floats1) -> None:
    """Fill `out` with the dot product of each of these rows and the sum of its cluster."""
    for i in range(start, stop):
        out[i] = _product_with_sum(state, i, state.clusters.labels[i])


@kernel
def _greatest_by_label(labels: Ints1, values: Floats1, greatest: Floats1) -> None:
    """Fill `greatest` with the largest value of each cluster, or with 0 if that is larger."""
    for j in range(len(greatest)):
        greatest[j] = 0.0
    for i in range(len(labels)):
        greatest[labels[i]] = max(greatest[labels[i]], values[i])


@kernel
def _label_by_nearest(start: int, stop: int, state: _State, products: Floats1, labels: Ints1) -> None:
    """Label each of these rows with its nearest center. For this kernel, `sums` must hold the centers themselves."""
    k = len(state.mean_squares)
    for i in range(start, stop):
        _products_with_all_sums(state, i, products)
        least = np.inf
        # Rows with few values often tie. Each row begins with a different center, so that they do not all go to one.
        for turn in range(i, i + k):
            j = turn % k
            score = state.mean_squares[j] - 2 * products[j]
            if score < least - 1e-9 * state.row_squares[i]:
                labels[i], least = j, score


@kernel
def _propose_moves(start: int, stop: int, state: _State, sweep: Sweep, prices: Floats1) -> None:
    """Find the cheapest other cluster for each of these rows. `prices` is working memory."""
    clusters = state.clusters
    k = len(state.mean_squares)
    for i in range(start, stop):
        own = clusters.labels[i]
        w = weight_of(state.weights, i)
        sweep.proposals[i], sweep.ratios[i] = STAY, np.inf
        if may_leave(clusters, own, w):
            _products_with_all_sums(state, i, prices)  # The loop below turns each product into a price.
            saving = -joining_cost(clusters, own, -w, _distance_to_mean(state, i, own, prices[own]))
            for j in range(k):
                prices[j] = joining_cost(clusters, j, w, _distance_to_mean(state, i, j, prices[j]))
            prices[own] = np.inf
            best, least = 0, np.inf
            for j in range(k):
                if prices[j] < least:
                    best, least = j, prices[j]
            if saving > 0:
                sweep.ratios[i] = least / saving
                sweep.proposals[i] = best if least < saving * sweep.allowances[i] else STAY


@kernel
def _apply_moves(start: int, stop: int, state: _State, sweep: Sweep) -> int:
    """Apply the proposals for these rows that are still allowed, and return the number of rows moved."""
    clusters = state.clusters
    moves = 0
    for i in range(start, stop):
        own, target = clusters.labels[i], sweep.proposals[i]
        w = weight_of(state.weights, i)
        if target == STAY or not may_leave(clusters, own, w):
            continue
        to_own = _distance_to_mean(state, i, own, _product_with_sum(state, i, own))
        to_target = _distance_to_mean(state, i, target, _product_with_sum(state, i, target))
        if try_move(clusters, i, w, target, to_own, to_target, sweep.allowances[i]):
            for j, change, distance in ((np.int64(own), -w, to_own), (np.int64(target), w, to_target)):
                share = change / clusters.weights[j]
                state.mean_squares[j] += share * (state.row_squares[i] - state.mean_squares[j] - (1 - share) * distance)
                _add_to_sum(state, i, j, change)
            moves += 1
    return moves


@kernel
def _project_on_long_axes(
    first: int, last: int, state: _State, members: Members, axis: Floats1, positions: Floats1
) -> None:
    """Replace the random `positions` by the rows' positions along the long axes of these clusters.

    The axes are found by power iteration. The positions are shifted to a mean of 0 in each step. The cluster's mean
    then drops out of the next axis, so the rows need not be centered and stay sparse. `axis` must be all zeros.
    """
    rows, clusters = state.rows, state.clusters
    for j in range(first, last):
        weight = clusters.weights[j]
        if not weight:
            continue
        own_rows = members.order[members.starts[j] : members.starts[j + 1]]
        for step in range(POWER_STEPS + 1):
            mean = largest = square = 0.0
            for i in own_rows:
                mean += positions[i] * (weight_of(state.weights, i) / weight)
                largest = max(largest, abs(positions[i]))
            for i in own_rows:
                positions[i] -= mean
            if step == POWER_STEPS or not largest:
                break
            for i in own_rows:
                pull = positions[i] / largest * (weight_of(state.weights, i) / weight)
                for p in range(rows.starts[i], rows.starts[i + 1]):
                    axis[rows.columns[p]] += pull * rows.values[p]
            for i in own_rows:
                positions[i] = dot(rows, i, flat(axis), 0)
            # The axis is cleared as its squared length is added up, so that each column counts only once.
            for i in own_rows:
                for p in range(rows.starts[i], rows.starts[i + 1]):
                    square += axis[rows.columns[p]] ** 2
                    axis[rows.columns[p]] = 0.0
            for i in own_rows:
                positions[i] = positions[i] / math.sqrt(square) if square else 0.0


@kernel
def _add_mean_products(
    start: int, stop: int, first: int, state: _State, members: Members, products: Floats1, out: Floats2
) -> None:
    """Add to out[start:stop] the dot products of means with every cluster's sum. Row 0 is for cluster `first`."""
    for j in range(first + start, first + stop):
        if not state.clusters.weights[j]:
            continue
        for i in members.order[members.starts[j] : members.starts[j + 1]]:
            _products_with_all_sums(state, i, products)
            for other in range(out.shape[1]):
                out[j - first, other] += products[other] * (weight_of(state.weights, i) / state.clusters.weights[j])


class SparsePartition(VectorPartition):
    """A partition that stores the clusters' sums, and computes every distance from a dot product."""

    def __init__(self, data: LocalPoints, rows: SparseRows, k: int, threads: int) -> None:
        super().__init__(data, k, threads)
        require_memory(8.0 * data.dim * (2 * k + _LANES), f"{k:,} centers of dimension {data.dim:,}")
        self._state = _State(
            rows=rows,
            weights=data.kernel_weights,
            row_squares=squared_lengths(rows),
            clusters=self.clusters,
            sums=on_cache_line((data.dim, k + -k % _LANES)),
            unit_weight=data.total_weight / data.n,
            mean_squares=np.zeros(k),
        )
        self._sum_of_squares = float(np.sum(data.weights_at() * self._state.row_squares))

    def is_precise(self) -> bool:
        return self.sse > _LEAST_COST_SHARE * self._sum_of_squares

    def _point_work(self) -> float:
        return self.k * (2 + len(self._state.rows.values) / self.data.n / 2)

    def _new_scratch(self) -> np.ndarray:
        """Return working memory with one value for each cluster, padded to whole vectors."""
        return on_cache_line(self._state.sums.shape[1])

    def start_at(self, centers: np.ndarray) -> None:
        state = self._state
        sparse_centers = to_sparse_rows(stored_rows(centers), self.threads)
        state.mean_squares[:] = squared_lengths(sparse_centers)
        center_of_value = np.repeat(np.arange(self.k), np.diff(sparse_centers.starts))
        state.sums[:] = 0
        state.sums[sparse_centers.columns, center_of_value] = sparse_centers.values
        del center_of_value
        labels = np.zeros(self.data.n, np.int32)

        def label(start: int, stop: int) -> None:
            _label_by_nearest(start, stop, state, self._new_scratch(), labels)

        run_blocks(label, len(labels), self._point_work(), self.threads)
        self.pairs += self.data.n * self.k
        self.relabel(labels)

    def _inverse_weights(self) -> np.ndarray:
        """Return the factor that turns each cluster's sum into its mean. It is 0 for an empty cluster."""
        weights = self.clusters.weights / self._state.unit_weight
        return np.where(weights > 0, 1 / np.maximum(weights, 1e-300), 0)

    def _recount(self) -> None:
        state, clusters = self._state, self.clusters
        labels = clusters.labels
        n = self.data.n
        weights = self.data.weights_at()
        work = 8 * self._point_work() / self.k
        state.sums[:] = 0
        run_blocks(_add_rows_to_sums, n, work, 1, state)
        products = np.empty(n)
        run_blocks(_products_with_own_sums, n, work, self.threads, state, products)
        inverses = self._inverse_weights()[labels]
        # The squared length of a mean is the weighted average of its dot products with the cluster's rows.
        terms = weights / state.unit_weight * inverses * (products * inverses)
        state.mean_squares[:] = np.bincount(labels, terms, self.k)
        sums_of_squares = np.bincount(labels, weights * state.row_squares, self.k)
        clusters.costs[:] = np.maximum(sums_of_squares - clusters.weights * state.mean_squares, 0)
        distances = state.row_squares + state.mean_squares[labels] - 2 * products * inverses
        _greatest_by_label(labels, np.where(weights > 0, distances, 0), self.farthest)

    def means(self) -> np.ndarray:
        means = np.empty((self.k, self.data.dim))
        sums = self._state.sums
        inverses = self._inverse_weights()

        def transpose(start: int, stop: int) -> None:
            for first in range(start, stop, _COLUMNS_AT_ONCE):
                span = slice(first, min(first + _COLUMNS_AT_ONCE, stop))
                means[:, span] = (sums[span, : self.k] * inverses).T

        run_blocks(transpose, self.data.dim, 4 * self.k, self.threads)
        return means

    def prepare_sweeps(self, margin: float) -> None:
        """Do nothing, because every point tries every cluster."""

    def _propose(self, start: int, stop: int, sweep: Sweep) -> int:
        _propose_moves(start, stop, self._state, sweep, self._new_scratch())
        return (stop - start) * self.k

    def _apply(self, start: int, stop: int, sweep: Sweep) -> int:
        return _apply_moves(start, stop, self._state, sweep)

    def projections(self, random: np.random.Generator) -> np.ndarray:
        positions = random.standard_normal(self.data.n)
        members = sort_by_label(self.clusters.labels, self.k)

        def project(first: int, last: int) -> None:
            _project_on_long_axes(first, last, self._state, members, np.zeros(self.data.dim), positions)

        run_blocks(project, self.k, 8 * POWER_STEPS * len(self._state.rows.values) / self.k, self.threads)
        return positions

    def center_distances(self) -> Iterator[np.ndarray]:
        state = self._state
        members = sort_by_label(self.clusters.labels, self.k)
        step = 1 + CENTER_PAIRS_AT_ONCE // self.k

        def add(start: int, stop: int, first: int, out: np.ndarray) -> None:
            _add_mean_products(start, stop, first, state, members, self._new_scratch(), out)

        for first in range(0, self.k, step):
            products = np.zeros((min(step, self.k - first), self.k))
            run_blocks(add, len(products), self._point_work() * self.data.n / self.k, self.threads, first, products)
            squares = state.mean_squares[first : first + step, None] + state.mean_squares
            yield squares - 2 * products * self._inverse_weights()
