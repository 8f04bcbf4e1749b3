"""A partition of dense points. Each point tries only the clusters on its list."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.directions import at_length_one
from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, expect_row, read_row, stored_rows
from kmtest.engines.support.axes import STRIP, in_strips, multiply, row_product
from kmtest.engines.support.distance import quick_distance
from kmtest.engines.support.membership import Members, by_label
from kmtest.engines.support.pairwise import squared_distances
from kmtest.engines.support.sketch import framed
from kmtest.engines.support.sketch_plan import sketched
from kmtest.engines.support.sketch_scan import BATCH, SLOTS, sketch_centers
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import copied_to_cache_line, inline, kernel, on_cache_line
from kmtest.runtime.signatures import Floats1, Floats2, Ints2
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks
from kmtest.search.methods.best.vectors.vector_partition import (
    CENTER_PAIRS_AT_ONCE,
    POWER_STEPS,
    STAY,
    WIDE_MARGIN,
    Clusters,
    Partition,
    Sweep,
    joining,
    may_leave,
    mean_lengths,
    moved,
)
from kmtest.search.methods.best.vectors.rival_lists import RIVALS, Survey, list_rivals

_CACHED_BYTES = 4 * 2**20  # with larger means, points go cluster by cluster
_LEAST_TRUSTED_SHARE = 1e-4  # of two means' squared lengths; a smaller distance between them is lost in float32


class _State(NamedTuple):
    clusters: Clusters
    means: Floats2
    lists: Ints2
    margin: float


@inline
def _pull(means: Floats2, j: int, row: Floats1, share: float) -> None:
    mean, x, dim = flat(means), flat(row), len(row)
    for axis in range(dim):
        mean[j * dim + axis] += share * (x[axis] - mean[j * dim + axis])


@inline
def _to_mean(row: Floats1, means: Floats2, j: int) -> float:
    return quick_distance(flat(row), flat(means), j * len(row), len(row))


@kernel
def _recount(
    first: int, last: int, data: RowReader, members: Members, clusters: Clusters, means: Floats2, farthest: Floats1
) -> None:
    """By running means, in which nothing cancels. An empty cluster keeps its mean."""
    for j in range(first, last):
        weight = cost = greatest = 0.0
        for p in range(members.starts[j], members.starts[j + 1]):
            expect_row(data.rows, members.order[min(p + 1, len(members.order) - 1)])
            w = weight_of(data.weights, members.order[p])
            if w > 0:
                read_row(data.rows, members.order[p], flat(data.row), 0)
                if not weight:
                    read_row(data.rows, members.order[p], flat(means), j * len(data.row))
                distance = _to_mean(data.row, means, j)
                cost += w * distance * (weight / (weight + w))
                weight += w
                greatest = max(greatest, distance)
                _pull(means, j, data.row, w / weight)
        clusters.costs[j] = cost
        farthest[j] = greatest


@kernel
def _wish(start: int, stop: int, data: RowReader, state: _State, sweep: Sweep) -> int:
    """Rivals that turn out to be beyond the margin leave the lists."""
    (clusters, means, lists, margin), pairs, ahead = state, 0, start
    for p in range(start, stop):
        i, sweep.wishes[p], sweep.ratios[p] = sweep.order[p], STAY, np.inf
        own, w = clusters.labels[i], weight_of(data.weights, i)
        if lists[p, 0] == STAY or not may_leave(clusters, own, w):
            continue
        ahead = max(ahead, p + 1)
        while ahead < stop - 1 and lists[ahead, 0] == STAY:
            ahead += 1
        expect_row(data.rows, sweep.order[min(ahead, stop - 1)])
        read_row(data.rows, i, flat(data.row), 0)
        saving, kept, best, least = -joining(clusters, own, -w, _to_mean(data.row, means, own)), 0, STAY, np.inf
        for place in range(RIVALS):
            other, lists[p, place] = lists[p, place], STAY
            if other == STAY:
                break
            price, pairs = joining(clusters, other, w, _to_mean(data.row, means, other)), pairs + 1
            if price < least:
                best, least = other, price
            if price < saving * (1 + margin):
                lists[p, kept], kept = other, kept + 1
        if kept:
            sweep.ratios[p], sweep.wishes[p] = least / saving, best if least < saving * sweep.allowances[p] else STAY
    return pairs


@kernel
def _grant(start: int, stop: int, data: RowReader, state: _State, sweep: Sweep) -> int:
    (clusters, means, lists, _), moves, ahead = state, 0, start
    for p in range(start, stop):
        i, target = sweep.order[p], sweep.wishes[p]
        own, w = clusters.labels[i], weight_of(data.weights, i)
        if target == STAY or not may_leave(clusters, own, w):
            continue
        ahead = max(ahead, p + 1)
        while ahead < stop - 1 and sweep.wishes[ahead] == STAY:
            ahead += 1
        expect_row(data.rows, sweep.order[min(ahead, stop - 1)])
        read_row(data.rows, i, flat(data.row), 0)
        to_own, to_target = _to_mean(data.row, means, own), _to_mean(data.row, means, target)
        if moved(clusters, i, w, target, to_own, to_target, sweep.allowances[p]):
            _pull(means, own, data.row, -w / clusters.weights[own])
            _pull(means, target, data.row, w / clusters.weights[target])
            for place in range(RIVALS):
                if lists[p, place] == target:
                    lists[p, place] = own
                    break
            moves += 1
    return moves


@kernel
def _project(
    first: int, last: int, data: RowReader, members: Members, state: _State, scratch: Floats2, places: Floats1
) -> None:
    """Power iteration from the random `places`. The rows of `scratch` are a point, the axis, and the next axis."""
    dim, width, rows, means = len(data.row), scratch.shape[1], flat(scratch), flat(state.means)
    for j in range(first, last):
        radius = math.sqrt(state.clusters.costs[j] / state.clusters.weights[j])
        for step in range(POWER_STEPS if radius > 0 else 0):
            length = math.sqrt(row_product(scratch, 2, 2))
            for axis in range(dim):
                rows[width + axis], rows[2 * width + axis] = rows[2 * width + axis] / length if length else 0.0, 0.0
            for p in range(members.starts[j], members.starts[j + 1]):
                i = members.order[p]
                expect_row(data.rows, members.order[min(p + 1, len(members.order) - 1)])
                read_row(data.rows, i, rows, 0)
                for axis in range(dim):
                    rows[axis] -= means[j * dim + axis]
                places[i] = row_product(scratch, 0, 1) if step else places[i] * radius
                pull = places[i] / radius * (weight_of(data.weights, i) / state.clusters.weights[j])
                for axis in range(dim if step < POWER_STEPS - 1 else 0):
                    rows[2 * width + axis] += pull * rows[axis]


class DensePartition(Partition):
    data: DensePoints

    def start_at(self, centers: np.ndarray) -> None:
        self._frame, self._points, _ = sketched(self.data, self.k, self.threads)
        lists = np.empty((self.data.n, RIVALS), np.int32)
        self._state = _State(self.clusters, copied_to_cache_line(centers), lists, WIDE_MARGIN)
        self._list_rivals(centers, np.zeros(self.k), is_start=True)
        self.relabel(self.clusters.labels)
        if centers.nbytes > _CACHED_BYTES:
            self.order = by_label(self.clusters.labels, self.k).order
            lists[:] = lists[self.order]

    def _each_cluster(self, kernel: Callable[..., None], steps: int) -> None:
        members, data = by_label(self.clusters.labels, self.k), self.data
        work = 4 * steps * data.dim * data.n / self.k
        run_blocks(lambda *span: kernel(*span, data.reader(), members), self.k, work, self.threads)

    def _recount(self) -> None:
        self._each_cluster(lambda *first: _recount(*first, self.clusters, self._state.means, self.farthest), 1)

    def means(self) -> np.ndarray:
        return copied_to_cache_line(self._state.means)

    def look_around(self, margin: float) -> None:
        self._state, centers, masses = self._state._replace(margin=margin), self._state.means, self.clusters.weights
        if self.data.is_spherical:
            centers, masses = at_length_one(centers), masses * mean_lengths(self.clusters.costs, masses)
        if centers.nbytes > _CACHED_BYTES:
            self.order = by_label(self.clusters.labels, self.k).order
        self._list_rivals(centers, masses, is_start=False)

    def _list_rivals(self, centers: np.ndarray, masses: np.ndarray, is_start: bool) -> None:
        data, state, panels = self.data, self._state, sketch_centers(centers, self._frame, self.threads)
        lightness, unit = np.zeros(len(panels.names), np.float32), data.total_weight / data.n
        lightness[: self.k] = np.where(masses > 0, 1 / np.maximum(masses / unit, 1e-6), 0)
        survey = Survey(self._frame, self._points, centers, panels, lightness, unit, state.margin, self.order, is_start)

        def look(start: int, stop: int) -> None:
            estimates = on_cache_line(BATCH * len(lightness) + SLOTS, np.float32)
            list_rivals(start, stop, survey, state.clusters, data.reader(), estimates, state.lists)

        run_blocks(look, data.n, centers.size / 32 + data.dim, self.threads)
        self.pairs += data.n * self.k

    def _point_work(self) -> float:
        return self.data.dim / 2

    def _wish(self, start: int, stop: int, sweep: Sweep) -> int:
        return _wish(start, stop, self.data.reader(), self._state, sweep)

    def _grant(self, start: int, stop: int, sweep: Sweep) -> int:
        return _grant(start, stop, self.data.reader(), self._state, sweep)

    def projections(self, random: np.random.Generator) -> np.ndarray:
        places, width = random.standard_normal(self.data.n), self.data.dim + -self.data.dim % STRIP
        places[self.clusters.costs[self.clusters.labels] == 0] = 0
        self._each_cluster(lambda *first: _project(*first, self._state, np.zeros((3, width)), places), POWER_STEPS)
        return places

    def gaps(self) -> Iterator[np.ndarray]:
        rows, squares = framed(stored_rows(self._state.means), 0, self.k, self._frame)
        strips = in_strips(np.pad(rows, ((0, -self.k % STRIP), (0, 0))).T)
        for first in range(0, self.k, step := 1 + CENTER_PAIRS_AT_ONCE // self.k):
            check_interrupt()
            some = rows[first : first + step]
            products = np.empty((len(some), STRIP * len(strips)), np.float32)
            run_blocks(multiply, len(some), rows.size / 8, self.threads, some, strips, products)
            lengths = squares[first : first + step, None] + squares
            distances = lengths - 2 * products[:, : self.k]
            # Each mean is that close to itself, so it is a second one that makes a row doubtful.
            is_lost = distances <= _LEAST_TRUSTED_SHARE * lengths + self._frame.floor**2
            doubtful = np.flatnonzero(np.count_nonzero(is_lost, axis=1) > 1)
            distances /= self._frame.scale**2
            if len(doubtful):
                means = self._state.means
                distances[doubtful] = squared_distances(means[first + doubtful], means, self.threads)
            yield distances
