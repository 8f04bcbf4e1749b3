"""Global k-means: Lloyd's algorithm is run from the centers so far and each candidate in turn, and the best run wins.

Small descents run side by side in a kernel, which saves the engine's overhead for each move. Large ones go to the
engine one after another.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from kmtest.engines.support.cluster_sums import ClusterSums, add_point, row_count
from kmtest.engines.support.distance import own_distances
from kmtest.engines.support.tiles import TILE, padded, paged, tile_distances
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Bools1, Floats1, Floats2, Floats3, Longs1
from kmtest.runtime.simd import bits, flat, lane_sum, load, lowest_bit, minimum, splat, store, where
from kmtest.runtime.threads import run_tasks
from kmtest.search.adding_centers import add_centers, candidates_of, descend_with, report_progress
from kmtest.search.held_clusters import row_mean
from kmtest.search.state import Search, Solution

# Work counts coordinates compared.
_LARGEST_PASS = 4_000_000  # beyond it, an engine's pruning outweighs its overhead
_WORK_PER_TASK, _WORK_PER_DESCENT = 4_000_000, 1_000_000_000  # so that Ctrl-C is seen
_MOST_MOVES = 5000  # a descent that the kernel gives up goes to the engine, which also notices cycles
_TASKS_PER_THREAD = 8  # between two reports of progress


class _Paged(NamedTuple):
    pages: Floats3
    weights: Floats1


class _Descent(NamedTuple):
    labels: Floats1  # as floats, like the next in whole pages
    distances: Floats1
    rows: Floats2  # a ledger's
    centers: Floats2


class _Scratch(NamedTuple):
    changed: Bools1  # whether each cluster has gained or lost a point
    movers: Longs1  # the centers that have just moved
    winners: Floats1  # of one page


def global_kmeans(search: Search) -> tuple[Solution, str]:
    listed = cache(lambda: candidates_of(search))  # not before there is a solution, so that a time limit holds

    def choose(current: Solution) -> np.ndarray:
        candidates = listed()
        outcomes = np.full(len(candidates), np.nan)
        pass_work = search.data.n_weighted * (current.centers.size + search.data.dim + 8)
        if pass_work <= _LARGEST_PASS:
            _descend_side_by_side(search, current, candidates, pass_work, outcomes)
        for number in np.flatnonzero(np.isnan(outcomes)):
            outcomes[number] = descend_with(search, current, candidates[number], "keep").sse
            if pass_work > _LARGEST_PASS:
                report_progress(search, current, (number + 1) / len(candidates))
        return candidates[np.argmin(outcomes)]

    return add_centers(search, choose)


def _descend_side_by_side(
    search: Search, current: Solution, candidates: np.ndarray, pass_work: int, outcomes: np.ndarray
) -> None:
    data, k = search.dense, len(current.centers) + 1
    search.visit(current)
    labels, ledger = search.engine.labels(), ClusterSums(data, k, search.threads)
    ledger.update(labels, np.full(data.n, -1, np.int32))
    # With a cluster's points together, whole pages are left in peace by centers that move elsewhere.
    order = data.with_weight()
    order = order[np.argsort(labels[order], kind="stable")]
    points = _Paged(paged(data.take(order)), padded(data.weights_at(order), 0.0))
    distances = own_distances(data.array, current.centers, labels, search.threads)
    centers = np.vstack([current.centers, candidates[0]])
    start = _Descent(padded(labels[order].astype(np.float64)), padded(distances[order]), ledger.rows, centers)
    size, most_moves = 1 + _WORK_PER_TASK // pass_work, min(_MOST_MOVES, _WORK_PER_DESCENT // pass_work)
    batch = size * _TASKS_PER_THREAD * search.threads
    for first in range(0, len(candidates), batch):
        last = min(first + batch, len(candidates))

        def task(number: int, first: int = first) -> int:
            search.check()
            some = slice(first + number * size, first + (number + 1) * size)
            state = _Descent(*map(np.empty_like, start))
            scratch = _Scratch(np.empty(k, np.bool_), np.empty(k, np.int64), np.empty(TILE))
            return _descend_from_each(candidates[some], points, start, state, scratch, most_moves, outcomes[some])

        search.count(sum(run_tasks(task, -((first - last) // size), search.threads)), None)
        report_progress(search, current, last / len(candidates))


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        flat(target)[i] = flat(source)[i]


@inline
def _assign(points: _Paged, state: _Descent, scratch: _Scratch, moving: int) -> int:
    """Reassign the points after the first `moving` of `movers` have moved, and note in `changed` who gained or lost.

    Returns the number of pairs.
    """
    (pages, weights), (changed, movers, winners) = points, scratch
    labels, own, rows, centers = flat(state.labels), flat(state.distances), flat(state.rows), state.centers
    (k, dim), pairs = centers.shape, 0
    for page in range(len(pages)):
        at, disturbed = page * TILE, 0
        before = load(labels, at, TILE)
        for mover in range(moving):
            disturbed |= bits(before == float(movers[mover]))
        if not disturbed:
            least = splat(np.inf, TILE)
            for mover in range(moving):
                least = minimum(tile_distances(pages, page, centers, movers[mover]), least)
            pairs += TILE * moving
            if not bits(least <= load(own, at, TILE)):
                continue
        least, nearest = splat(np.inf, TILE), splat(0.0, TILE)
        for j in range(k):
            distances = tile_distances(pages, page, centers, j)
            nearest = where(distances < least, float(j), nearest)
            least = minimum(distances, least)
        pairs += TILE * k
        store(own, at, least)
        store(flat(winners), 0, nearest)
        lanes = bits(nearest != before) & bits(load(flat(weights), at, TILE) > 0.0)
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
            for sign in (-1.0, 1.0):
                j = int(winners[lane] if sign > 0 else labels[at + lane])
                add_point(rows, j, flat(pages), at * dim + lane, TILE, dim, sign * weights[at + lane])
                changed[j] = True
        store(labels, at, nearest)
    return pairs


@kernel
def _descend_from_each(
    candidates: Floats2,
    points: _Paged,
    start: _Descent,
    state: _Descent,
    scratch: _Scratch,
    most_moves: int,
    out: Floats1,
) -> int:
    """Write each descent's SSE, if it ends in time."""
    rows, centers, changed, movers = flat(state.rows), state.centers, scratch.changed, scratch.movers
    (k, dim), pairs = centers.shape, 0
    for number in range(len(candidates)):
        _copy(start.labels, state.labels)
        _copy(start.distances, state.distances)
        _copy(start.rows, state.rows)
        _copy(start.centers, centers)
        for axis in range(dim):
            centers[k - 1, axis] = candidates[number, axis]
        for j in range(k):
            changed[j] = False
        movers[0], moving = k - 1, 1
        for _ in range(most_moves):
            pairs += _assign(points, state, scratch, moving)
            moving = 0
            for j in range(k):
                if changed[j] and row_count(rows, j, dim):
                    movers[moving], moving = j, moving + 1
                    for axis in range(dim):
                        centers[j, axis] = row_mean(rows, j, dim, axis)
                changed[j] = False
            if not moving:
                costs = splat(0.0, TILE)
                for at in range(0, len(state.distances), TILE):
                    costs = costs + load(flat(points.weights), at, TILE) * load(flat(state.distances), at, TILE)
                out[number] = lane_sum(costs)
                break
    return pairs
