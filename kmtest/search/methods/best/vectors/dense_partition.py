"""A partition of dense vectors. Each point tries only the few rival clusters on its list (see `rival_lists.py`)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.directions import at_length_one
from kmtest.data.points import weight_of
from kmtest.data.stored_rows import RowReader, prefetch_row, read_row, stored_rows
from kmtest.engines.support.axes import TILE_COLUMNS, multiply, row_product, to_column_tiles
from kmtest.engines.support.distance import quick_distance
from kmtest.engines.support.membership import Members, sort_by_label
from kmtest.engines.support.pairwise import squared_distances
from kmtest.engines.support.sketch import shift_and_scale_rows
from kmtest.engines.support.sketch_plan import sketch_points
from kmtest.engines.support.sketch_scan import BATCH, SLOTS, sketch_centers
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import copied_to_cache_line, inline, kernel, on_cache_line
from kmtest.runtime.signatures import Floats1, Floats2, Ints2
from kmtest.runtime.simd import flat
from kmtest.runtime.threads import run_blocks
from kmtest.search.methods.best.vectors.rival_lists import RIVALS, RivalSearch, list_rivals
from kmtest.search.methods.best.vectors.vector_partition import (
    CENTER_PAIRS_AT_ONCE,
    POWER_STEPS,
    STAY,
    WIDE_MARGIN,
    Clusters,
    Sweep,
    VectorPartition,
    joining_cost,
    may_leave,
    mean_lengths,
    try_move,
)
from kmtest.search.move_costs import move_factor

_CACHED_BYTES = 4 * 2**20  # Larger means do not stay in the cache, so the points are then visited cluster by cluster.
# In float32, a squared distance between two means is lost if it is below this share of their squared lengths.
_LEAST_TRUSTED_SHARE = 1e-4


class _State(NamedTuple):
    """What the kernels of a sweep read and update."""

    clusters: Clusters
    means: Floats2
    rivals: Ints2  # n x RIVALS: the list of each point, by its position in the sweep's order
    margin: float


@inline
def _shift_mean(means: Floats2, j: int, row: Floats1, share: float) -> None:
    """Move mean j by `share` of the way to `row`. A negative share moves it away."""
    mean, x = flat(means), flat(row)
    dim = len(row)
    for axis in range(dim):
        mean[j * dim + axis] += share * (x[axis] - mean[j * dim + axis])


@inline
def _distance_to_mean(row: Floats1, means: Floats2, j: int) -> float:
    return quick_distance(flat(row), flat(means), j * len(row), len(row))


@kernel
def _recount_clusters(
    first: int, last: int, data: RowReader, members: Members, clusters: Clusters, means: Floats2, farthest: Floats1
) -> None:
    """Compute the mean, the cost and `farthest` of the clusters from `first` to `last`.

    The points join a running mean one by one, so nothing cancels. An empty cluster keeps its old mean.
    """
    for j in range(first, last):
        weight = cost = greatest = 0.0
        for p in range(members.starts[j], members.starts[j + 1]):
            prefetch_row(data.rows, members.order[min(p + 1, len(members.order) - 1)])
            w = weight_of(data.weights, members.order[p])
            if w > 0:
                read_row(data.rows, members.order[p], flat(data.row), 0)
                if not weight:
                    read_row(data.rows, members.order[p], flat(means), j * len(data.row))
                distance = _distance_to_mean(data.row, means, j)
                cost += w * distance * move_factor(weight, w)
                weight += w
                greatest = max(greatest, distance)
                _shift_mean(means, j, data.row, w / weight)
        clusters.costs[j] = cost
        farthest[j] = greatest


@kernel
def _propose_moves(start: int, stop: int, data: RowReader, state: _State, sweep: Sweep) -> int:
    """Find the best rival of each point at these positions, and return the number of pairs measured.

    A rival that turns out to be beyond the margin is removed from the point's list.
    """
    clusters, means, rivals, margin = state
    pairs = 0
    ahead = start  # the next position whose row will be needed, which is fetched into the cache early
    for p in range(start, stop):
        i = sweep.order[p]
        sweep.proposals[p], sweep.ratios[p] = STAY, np.inf
        own = clusters.labels[i]
        w = weight_of(data.weights, i)
        if rivals[p, 0] == STAY or not may_leave(clusters, own, w):
            continue
        ahead = max(ahead, p + 1)
        while ahead < stop - 1 and rivals[ahead, 0] == STAY:
            ahead += 1
        prefetch_row(data.rows, sweep.order[min(ahead, stop - 1)])
        read_row(data.rows, i, flat(data.row), 0)
        saving = -joining_cost(clusters, own, -w, _distance_to_mean(data.row, means, own))
        best, least = STAY, np.inf
        kept = 0
        for place in range(RIVALS):
            other = rivals[p, place]
            rivals[p, place] = STAY
            if other == STAY:
                break
            price = joining_cost(clusters, other, w, _distance_to_mean(data.row, means, other))
            pairs += 1
            if price < least:
                best, least = other, price
            if price < saving * (1 + margin):
                rivals[p, kept] = other
                kept += 1
        if kept:
            sweep.ratios[p] = least / saving
            sweep.proposals[p] = best if least < saving * sweep.allowances[p] else STAY
    return pairs


@kernel
def _apply_moves(start: int, stop: int, data: RowReader, state: _State, sweep: Sweep) -> int:
    """Apply the proposals at these positions that are still allowed, and return the number of points moved."""
    clusters, means, rivals, _ = state
    moves = 0
    ahead = start
    for p in range(start, stop):
        i, target = sweep.order[p], sweep.proposals[p]
        own = clusters.labels[i]
        w = weight_of(data.weights, i)
        if target == STAY or not may_leave(clusters, own, w):
            continue
        ahead = max(ahead, p + 1)
        while ahead < stop - 1 and sweep.proposals[ahead] == STAY:
            ahead += 1
        prefetch_row(data.rows, sweep.order[min(ahead, stop - 1)])
        read_row(data.rows, i, flat(data.row), 0)
        to_own, to_target = _distance_to_mean(data.row, means, own), _distance_to_mean(data.row, means, target)
        if try_move(clusters, i, w, target, to_own, to_target, sweep.allowances[p]):
            _shift_mean(means, own, data.row, -w / clusters.weights[own])
            _shift_mean(means, target, data.row, w / clusters.weights[target])
            for place in range(RIVALS):  # The old cluster becomes a rival in place of the new one.
                if rivals[p, place] == target:
                    rivals[p, place] = own
                    break
            moves += 1
    return moves


@kernel
def _project_on_long_axes(
    first: int, last: int, data: RowReader, members: Members, state: _State, scratch: Floats2, positions: Floats1
) -> None:
    """Replace the random `positions` by the points' positions along the long axes of these clusters.

    The axes are found by power iteration. The three rows of `scratch` hold a point, the axis, and the next axis.
    """
    dim, width = len(data.row), scratch.shape[1]
    rows, means = flat(scratch), flat(state.means)
    for j in range(first, last):
        radius = math.sqrt(state.clusters.costs[j] / state.clusters.weights[j])
        if not radius > 0:  # The radius of an empty cluster is NaN.
            continue
        for step in range(POWER_STEPS):
            length = math.sqrt(row_product(scratch, 2, 2))
            for axis in range(dim):
                rows[width + axis] = rows[2 * width + axis] / length if length else 0.0
                rows[2 * width + axis] = 0.0
            for p in range(members.starts[j], members.starts[j + 1]):
                i = members.order[p]
                prefetch_row(data.rows, members.order[min(p + 1, len(members.order) - 1)])
                read_row(data.rows, i, rows, 0)
                for axis in range(dim):
                    rows[axis] -= means[j * dim + axis]
                positions[i] = row_product(scratch, 0, 1) if step else positions[i] * radius
                if step < POWER_STEPS - 1:
                    pull = positions[i] / radius * (weight_of(data.weights, i) / state.clusters.weights[j])
                    for axis in range(dim):
                        rows[2 * width + axis] += pull * rows[axis]


class DensePartition(VectorPartition):
    """A partition that stores the means themselves, and finds each point's rivals with the help of sketches."""

    data: DensePoints

    def start_at(self, centers: np.ndarray) -> None:
        self._frame, self._point_sketches, _ = sketch_points(self.data, self.k, self.threads)
        rivals = np.empty((self.data.n, RIVALS), np.int32)
        self._state = _State(self.clusters, copied_to_cache_line(centers), rivals, WIDE_MARGIN)
        self._list_rivals(centers, np.zeros(self.k), is_start=True)
        self.relabel(self.clusters.labels)
        if centers.nbytes > _CACHED_BYTES:
            self.order = sort_by_label(self.clusters.labels, self.k).order
            rivals[:] = rivals[self.order]

    def _run_on_clusters(self, run: Callable[[int, int, RowReader, Members], None], passes: int) -> None:
        """Divide the clusters among the threads, and call `run` for each range. It makes `passes` over their points."""
        data = self.data
        members = sort_by_label(self.clusters.labels, self.k)
        work = 4 * passes * data.dim * data.n / self.k
        run_blocks(lambda first, last: run(first, last, data.reader(), members), self.k, work, self.threads)

    def _recount(self) -> None:
        def recount(first: int, last: int, reader: RowReader, members: Members) -> None:
            _recount_clusters(first, last, reader, members, self.clusters, self._state.means, self.farthest)

        self._run_on_clusters(recount, 1)

    def means(self) -> np.ndarray:
        return copied_to_cache_line(self._state.means)

    def prepare_sweeps(self, margin: float) -> None:
        self._state = self._state._replace(margin=margin)
        centers, weights = self._state.means, self.clusters.weights
        if self.data.is_spherical:
            # A center of length 1 is held in place by the length of its cluster's sum, not by the cluster's weight.
            centers = at_length_one(centers)
            weights = weights * mean_lengths(self.clusters.costs, weights)
        if centers.nbytes > _CACHED_BYTES:
            self.order = sort_by_label(self.clusters.labels, self.k).order
        self._list_rivals(centers, weights, is_start=False)

    def _list_rivals(self, centers: np.ndarray, weights: np.ndarray, is_start: bool) -> None:
        """Make a new list of rivals for every point."""
        data, state = self.data, self._state
        center_sketches = sketch_centers(centers, self._frame, self.threads)
        unit_weight = data.total_weight / data.n
        inverse_weights = np.zeros(len(center_sketches.center_numbers), np.float32)
        inverse_weights[: self.k] = np.where(weights > 0, 1 / np.maximum(weights / unit_weight, 1e-6), 0)
        job = RivalSearch(
            frame=self._frame,
            point_sketches=self._point_sketches,
            centers=centers,
            center_sketches=center_sketches,
            inverse_weights=inverse_weights,
            unit_weight=unit_weight,
            margin=state.margin,
            order=self.order,
            is_start=is_start,
        )

        def list_some(start: int, stop: int) -> None:
            estimates = on_cache_line(BATCH * len(inverse_weights) + SLOTS, np.float32)
            list_rivals(start, stop, job, state.clusters, data.reader(), estimates, state.rivals)

        run_blocks(list_some, data.n, centers.size / 32 + data.dim, self.threads)
        self.pairs += data.n * self.k

    def _point_work(self) -> float:
        return self.data.dim / 2

    def _propose(self, start: int, stop: int, sweep: Sweep) -> int:
        return _propose_moves(start, stop, self.data.reader(), self._state, sweep)

    def _apply(self, start: int, stop: int, sweep: Sweep) -> int:
        return _apply_moves(start, stop, self.data.reader(), self._state, sweep)

    def projections(self, random: np.random.Generator) -> np.ndarray:
        positions = random.standard_normal(self.data.n)
        positions[self.clusters.costs[self.clusters.labels] == 0] = 0
        width = self.data.dim + -self.data.dim % TILE_COLUMNS

        def project(first: int, last: int, reader: RowReader, members: Members) -> None:
            _project_on_long_axes(first, last, reader, members, self._state, np.zeros((3, width)), positions)

        self._run_on_clusters(project, POWER_STEPS)
        return positions

    def center_distances(self) -> Iterator[np.ndarray]:
        rows, squares = shift_and_scale_rows(stored_rows(self._state.means), 0, self.k, self._frame)
        tiles = to_column_tiles(np.pad(rows, ((0, -self.k % TILE_COLUMNS), (0, 0))).T)
        step = 1 + CENTER_PAIRS_AT_ONCE // self.k
        for first in range(0, self.k, step):
            check_interrupt()
            some = rows[first : first + step]
            products = np.empty((len(some), TILE_COLUMNS * len(tiles)), np.float32)
            run_blocks(multiply, len(some), rows.size / 8, self.threads, some, tiles, products)
            lengths = squares[first : first + step, None] + squares
            distances = lengths - 2 * products[:, : self.k]
            # A row is computed again in float64 if float32 has lost any distance in it. The distance from a mean to
            # itself always looks lost, so it takes a second one.
            is_lost = distances <= _LEAST_TRUSTED_SHARE * lengths + self._frame.floor**2
            doubtful = np.flatnonzero(np.count_nonzero(is_lost, axis=1) > 1)
            distances /= self._frame.scale**2
            if len(doubtful):
                means = self._state.means
                distances[doubtful] = squared_distances(means[first + doubtful], means, self.threads)
            yield distances
