"""A partition of sparse points. The clusters' sums are stored term by term, so each point tries every cluster."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.sparse_rows import SparseRows, compressed
from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.membership import Members, by_label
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
    Partition,
    Sweep,
    joining,
    may_leave,
    moved,
)

_LANES = 8
_LEAST_COST_SHARE = 1e-9  # of the rows' squared lengths: |x|² + |c|² - 2xc then keeps five digits or more


class _State(NamedTuple):
    rows: SparseRows
    weights: ReadOnly[Floats1]
    squares: Floats1  # of the rows
    clusters: Clusters
    sums: Floats2  # d x k in whole vectors, in units of `unit_weight`
    unit_weight: float
    mean_squares: Floats1


@inline
def _products(state: _State, i: int, out: Floats1) -> None:
    """Of row i with every cluster's sum."""
    rows, width, sums = state.rows, state.sums.shape[1], flat(state.sums)
    columns, values = flat(rows.columns), flat(rows.values)
    for p in range(rows.starts[i + 1], rows.starts[min(i + 2, len(state.squares))]):
        for j in range(0, min(width, 16 * _LANES), _LANES):
            prefetch(sums, columns[p] * width + j)
    for j in range(0, width, _LANES):
        total = splat(0.0, _LANES)
        for p in range(rows.starts[i], rows.starts[i + 1]):
            total = multiply_add(load(sums, columns[p] * width + j, _LANES), values[p], total)
        store(flat(out), j, total)


@inline
def _product(state: _State, i: int, j: int) -> float:
    rows, total = state.rows, 0.0
    for p in range(rows.starts[i], rows.starts[i + 1]):
        total += rows.values[p] * state.sums[rows.columns[p], j]
    return total


@inline
def _to_mean(state: _State, i: int, j: int, product: float) -> float:
    weight = maximum(state.clusters.weights[j] / state.unit_weight, 1e-300)
    return maximum(state.squares[i] + flat(state.mean_squares)[j] - 2 * product / weight, 0.0)


@inline
def _enter(state: _State, i: int, j: int, w: float) -> None:
    for p in range(state.rows.starts[i], state.rows.starts[i + 1]):
        state.sums[state.rows.columns[p], j] += w / state.unit_weight * state.rows.values[p]


@kernel
def _enter_rows(start: int, stop: int, state: _State) -> None:
    for i in range(start, stop):
        _enter(state, i, state.clusters.labels[i], weight_of(state.weights, i))


@kernel
def _own_products(start: int, stop: int, state: _State, out: Floats1) -> None:
    for i in range(start, stop):
        out[i] = _product(state, i, state.clusters.labels[i])


@kernel
def _greatest_by_label(labels: Ints1, values: Floats1, greatest: Floats1) -> None:
    for j in range(len(greatest)):
        greatest[j] = 0.0
    for i in range(len(labels)):
        greatest[labels[i]] = max(greatest[labels[i]], values[i])


@kernel
def _nearest(start: int, stop: int, state: _State, products: Floats1, labels: Ints1) -> None:
    """`sums` holds the centers."""
    for i in range(start, stop):
        _products(state, i, products)
        least, k = np.inf, len(state.mean_squares)
        for turn in range(i, i + k):  # short rows often tie, and should not all go to one center
            j = turn % k
            if state.mean_squares[j] - 2 * products[j] < least - 1e-9 * state.squares[i]:
                labels[i], least = j, state.mean_squares[j] - 2 * products[j]


@kernel
def _wish(start: int, stop: int, state: _State, sweep: Sweep, prices: Floats1) -> None:
    clusters, k = state.clusters, len(state.mean_squares)
    for i in range(start, stop):
        own, w, sweep.wishes[i], sweep.ratios[i] = clusters.labels[i], weight_of(state.weights, i), STAY, np.inf
        if may_leave(clusters, own, w):
            _products(state, i, prices)
            saving = -joining(clusters, own, -w, _to_mean(state, i, own, prices[own]))
            for j in range(k):
                prices[j] = joining(clusters, j, w, _to_mean(state, i, j, prices[j]))
            prices[own], best, least = np.inf, 0, np.inf
            for j in range(k):
                if prices[j] < least:
                    best, least = j, prices[j]
            if saving > 0:
                sweep.ratios[i], sweep.wishes[i] = (
                    least / saving,
                    best if least < saving * sweep.allowances[i] else STAY,
                )


@kernel
def _grant(start: int, stop: int, state: _State, sweep: Sweep) -> int:
    clusters, moves = state.clusters, 0
    for i in range(start, stop):
        own, target, w = clusters.labels[i], sweep.wishes[i], weight_of(state.weights, i)
        if target == STAY or not may_leave(clusters, own, w):
            continue
        to_own = _to_mean(state, i, own, _product(state, i, own))
        to_target = _to_mean(state, i, target, _product(state, i, target))
        if moved(clusters, i, w, target, to_own, to_target, sweep.allowances[i]):
            for j, change, square in ((np.int64(own), -w, to_own), (np.int64(target), w, to_target)):
                share = change / clusters.weights[j]
                state.mean_squares[j] += share * (state.squares[i] - state.mean_squares[j] - (1 - share) * square)
                _enter(state, i, j, change)
            moves += 1
    return moves


@kernel
def _project(first: int, last: int, state: _State, members: Members, axis: Floats1, places: Floats1) -> None:
    """Power iteration from the random `places`. Once their mean is 0, the cluster's mean drops out of the axis."""
    rows, clusters = state.rows, state.clusters
    for j in range(first, last):
        some, weight = members.order[members.starts[j] : members.starts[j + 1]], clusters.weights[j]
        for step in range(POWER_STEPS + 1 if weight else 0):
            mean = largest = square = 0.0
            for i in some:
                mean, largest = mean + places[i] * (weight_of(state.weights, i) / weight), max(largest, abs(places[i]))
            for i in some:
                places[i] -= mean
            if step == POWER_STEPS or not largest:
                break
            for i in some:
                for p in range(rows.starts[i], rows.starts[i + 1]):
                    axis[rows.columns[p]] += (
                        places[i] / largest * (weight_of(state.weights, i) / weight) * rows.values[p]
                    )
            for i in some:
                places[i] = dot(rows, i, flat(axis), 0)
            for i in some:
                for p in range(rows.starts[i], rows.starts[i + 1]):
                    square, axis[rows.columns[p]] = square + axis[rows.columns[p]] ** 2, 0.0
            for i in some:
                places[i] = places[i] / math.sqrt(square) if square else 0.0


@kernel
def _add_products(
    start: int, stop: int, first: int, state: _State, members: Members, row: Floats1, out: Floats2
) -> None:
    """Of the means of the clusters from `first` on with every cluster's sum."""
    for j in range(first + start, first + stop):
        for i in (
            members.order[members.starts[j] : members.starts[j + 1]] if state.clusters.weights[j] else members.order[:0]
        ):
            _products(state, i, row)
            for other in range(out.shape[1]):
                out[j - first, other] += row[other] * (weight_of(state.weights, i) / state.clusters.weights[j])


class SparsePartition(Partition):
    def __init__(self, data: LocalPoints, rows: SparseRows, k: int, threads: int) -> None:
        super().__init__(data, k, threads)
        require_memory(8.0 * data.dim * (2 * k + _LANES), f"{k:,} centers of dimension {data.dim:,}")
        sums, unit = on_cache_line((data.dim, k + -k % _LANES)), data.total_weight / data.n
        self._state = _State(rows, data.kernel_weights, squared_lengths(rows), self.clusters, sums, unit, np.zeros(k))
        self._sum_of_squares = float(np.sum(data.weights_at() * self._state.squares))

    def is_precise(self) -> bool:
        return self.sse > _LEAST_COST_SHARE * self._sum_of_squares

    def _point_work(self) -> float:
        return self.k * (2 + len(self._state.rows.values) / self.data.n / 2)

    def _scratch(self) -> np.ndarray:
        return on_cache_line(self._state.sums.shape[1])

    def start_at(self, centers: np.ndarray) -> None:
        state, labels, thin = (
            self._state,
            np.zeros(self.data.n, np.int32),
            compressed(stored_rows(centers), self.threads),
        )
        state.sums[:], state.mean_squares[:] = 0, squared_lengths(thin)
        state.sums[thin.columns, np.repeat(np.arange(self.k), np.diff(thin.starts))] = thin.values
        run_blocks(
            lambda *span: _nearest(*span, state, self._scratch(), labels), len(labels), self._point_work(), self.threads
        )
        self.pairs += self.data.n * self.k
        self.relabel(labels)

    def _inverse_weights(self) -> np.ndarray:
        weights = self.clusters.weights / self._state.unit_weight
        return np.where(weights > 0, 1 / np.maximum(weights, 1e-300), 0)

    def _recount(self) -> None:
        state, (labels, totals, costs, *_), n = self._state, self.clusters, self.data.n
        work, weights, products = 8 * self._point_work() / self.k, self.data.weights_at(), np.empty(n)
        state.sums[:] = 0
        run_blocks(_enter_rows, n, work, 1, state)
        run_blocks(_own_products, n, work, self.threads, state, products)
        inverses = self._inverse_weights()[labels]
        state.mean_squares[:] = np.bincount(
            labels, weights / state.unit_weight * inverses * (products * inverses), self.k
        )
        costs[:] = np.maximum(np.bincount(labels, weights * state.squares, self.k) - totals * state.mean_squares, 0)
        distances = state.squares + state.mean_squares[labels] - 2 * products * inverses
        _greatest_by_label(labels, np.where(weights > 0, distances, 0), self.farthest)

    def means(self) -> np.ndarray:
        means, sums, inverses = np.empty((self.k, self.data.dim)), self._state.sums, self._inverse_weights()

        def turn(start: int, stop: int) -> None:
            for first in range(start, stop, 256):  # pieces that stay in the cache
                span = slice(first, min(first + 256, stop))
                means[:, span] = (sums[span, : self.k] * inverses).T

        run_blocks(turn, self.data.dim, 4 * self.k, self.threads)
        return means

    def look_around(self, margin: float) -> None:
        """There are no lists."""

    def _wish(self, start: int, stop: int, sweep: Sweep) -> int:
        _wish(start, stop, self._state, sweep, self._scratch())
        return (stop - start) * self.k

    def _grant(self, start: int, stop: int, sweep: Sweep) -> int:
        return _grant(start, stop, self._state, sweep)

    def projections(self, random: np.random.Generator) -> np.ndarray:
        places, members = random.standard_normal(self.data.n), by_label(self.clusters.labels, self.k)
        work = 8 * POWER_STEPS * len(self._state.rows.values) / self.k
        run_blocks(
            lambda *span: _project(*span, self._state, members, np.zeros(self.data.dim), places),
            self.k,
            work,
            self.threads,
        )
        return places

    def gaps(self) -> Iterator[np.ndarray]:
        state, members, step = self._state, by_label(self.clusters.labels, self.k), 1 + CENTER_PAIRS_AT_ONCE // self.k

        def add(start: int, stop: int, first: int, out: np.ndarray) -> None:
            _add_products(start, stop, first, state, members, self._scratch(), out)

        for first in range(0, self.k, step):
            products = np.zeros((min(step, self.k - first), self.k))
            run_blocks(add, len(products), self._point_work() * self.data.n / self.k, self.threads, first, products)
            yield (
                state.mean_squares[first : first + step, None]
                + state.mean_squares
                - 2 * products * self._inverse_weights()
            )
