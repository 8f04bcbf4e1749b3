"""Global k-means: to add a center, run Lloyd's algorithm from the present centers plus each candidate in turn.

The candidate that ends with the lowest cost wins. On small data, the candidates are tried in a kernel on several
threads, which avoids the engine's overhead for each move. On large data, the engine tries them one after another.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from kmtest.engines.support.cluster_sums import ClusterSums, add_point, row_count
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.tiles import TILE, as_tiles, pad_to_tiles, tile_distances
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Bools1, Floats1, Floats2, Floats3, Longs1
from kmtest.runtime.simd import bits, flat, lane_sum, load, lowest_bit, minimum, splat, store, where
from kmtest.runtime.threads import run_tasks
from kmtest.search.adding_centers import add_centers, converge_with_new_center, list_candidates, report_progress
from kmtest.search.held_clusters import row_mean
from kmtest.search.state import Search, Solution

# Work is counted in coordinates compared.
_LARGEST_PASS = 4_000_000  # If a pass over the points is more work, an engine's pruning outweighs its overhead.
# These two limits keep each call of the kernel short, so that Ctrl-C is seen.
_WORK_PER_TASK = 4_000_000
_WORK_PER_CANDIDATE = 1_000_000_000
_MOST_MOVES = 5000  # After this many moves the kernel leaves a candidate to the engine, which also notices cycles.
_TASKS_PER_THREAD = 8  # between two reports of progress


class _TiledPoints(NamedTuple):
    """The points in tiles. The lanes that pad the last tile have weight 0."""

    tiles: Floats3
    weights: Floats1


class _LloydState(NamedTuple):
    """The state of Lloyd's algorithm for one candidate. `labels` and `distances` are padded to whole tiles."""

    labels: Floats1  # floats, so that they fit the same vectors as the distances
    distances: Floats1  # the squared distance from each point to its center
    rows: Floats2  # the rows of the cluster sums
    centers: Floats2


class _Scratch(NamedTuple):
    """The working memory of one task."""

    changed: Bools1  # whether each cluster has gained or lost a point
    movers: Longs1  # the numbers of the centers that have just moved
    new_labels: Floats1  # the new labels of the points of one tile


def global_kmeans(search: Search) -> tuple[Solution, str]:
    """Add one center in each stage, starting it at the candidate from which Lloyd's algorithm ends lowest."""
    # The candidates are listed only once there is a solution to return, so that a time limit can interrupt that.
    get_candidates = cache(lambda: list_candidates(search))

    def choose(current: Solution) -> np.ndarray:
        candidates = get_candidates()
        outcomes = np.full(len(candidates), np.nan)  # the final SSE from each candidate
        pass_work = search.data.n_weighted * (current.centers.size + search.data.dim + 8)
        if pass_work <= _LARGEST_PASS:
            _try_in_parallel(search, current, candidates, pass_work, outcomes)
        for number in np.flatnonzero(np.isnan(outcomes)):
            outcomes[number] = converge_with_new_center(search, current, candidates[number], "keep").sse
            if pass_work > _LARGEST_PASS:
                report_progress(search, current, (number + 1) / len(candidates))
        return candidates[np.argmin(outcomes)]

    return add_centers(search, choose)


def _try_in_parallel(
    search: Search, current: Solution, candidates: np.ndarray, pass_work: int, outcomes: np.ndarray
) -> None:
    """Try all candidates in the kernel, and write to `outcomes` the SSE of each one that converges there."""
    data = search.dense
    k = len(current.centers) + 1
    search.visit(current)
    labels = search.engine.labels()
    sums = ClusterSums(data, k, search.threads)
    sums.update(labels, np.full(data.n, -1, np.int32))
    # The points are sorted by cluster. Then whole tiles can be skipped when only centers elsewhere move.
    order = data.with_weight()
    order = order[np.argsort(labels[order], kind="stable")]
    points = _TiledPoints(as_tiles(data.take(order)), pad_to_tiles(data.weights_at(order), 0.0))
    distances = own_distances(data.array, current.centers, labels, search.threads)
    centers = np.vstack([current.centers, candidates[0]])
    float_labels = pad_to_tiles(labels[order].astype(np.float64))
    start = _LloydState(float_labels, pad_to_tiles(distances[order]), sums.rows, centers)
    task_size = 1 + _WORK_PER_TASK // pass_work
    most_moves = min(_MOST_MOVES, _WORK_PER_CANDIDATE // pass_work)
    batch_size = task_size * _TASKS_PER_THREAD * search.threads
    for first in range(0, len(candidates), batch_size):
        last = min(first + batch_size, len(candidates))

        def task(number: int, first: int = first) -> int:
            search.check()
            some = slice(first + number * task_size, first + (number + 1) * task_size)
            state = _LloydState(*map(np.empty_like, start))
            scratch = _Scratch(np.empty(k, np.bool_), np.empty(k, np.int64), np.empty(TILE))
            return _try_candidates(candidates[some], points, start, state, scratch, most_moves, outcomes[some])

        tasks = -(-(last - first) // task_size)
        search.count(sum(run_tasks(task, tasks, search.threads)), None)
        report_progress(search, current, last / len(candidates))


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        flat(target)[i] = flat(source)[i]


@inline
def _reassign(points: _TiledPoints, state: _LloydState, scratch: _Scratch, moving: int) -> int:
    """Reassign the points after the centers movers[:moving] have moved. Return the number of pairs measured.

    Each cluster that gains or loses a point is marked in `changed`.
    """
    tiles, weights = points
    changed, movers, new_labels = scratch
    labels, to_own, rows = flat(state.labels), flat(state.distances), flat(state.rows)
    centers = state.centers
    k, dim = centers.shape
    pairs = 0
    for tile in range(len(tiles)):
        at = tile * TILE
        before = load(labels, at, TILE)
        own_center_moved = 0
        for mover in range(moving):
            own_center_moved |= bits(before == float(movers[mover]))
        if not own_center_moved:
            # Only a center that has moved can take a point from this tile.
            least = splat(np.inf, TILE)
            for mover in range(moving):
                least = minimum(tile_distances(tiles, tile, centers, movers[mover]), least)
            pairs += TILE * moving
            if not bits(least <= load(to_own, at, TILE)):
                continue
        least, nearest = splat(np.inf, TILE), splat(0.0, TILE)
        for j in range(k):
            distances = tile_distances(tiles, tile, centers, j)
            nearest = where(distances < least, float(j), nearest)
            least = minimum(distances, least)
        pairs += TILE * k
        store(to_own, at, least)
        store(flat(new_labels), 0, nearest)
        lanes = bits(nearest != before) & bits(load(flat(weights), at, TILE) > 0.0)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            for sign in (-1.0, 1.0):  # The point leaves its old cluster, and then joins the new one.
                j = int(new_labels[lane] if sign > 0 else labels[at + lane])
                add_point(rows, j, flat(tiles), at * dim + lane, TILE, dim, sign * weights[at + lane])
                changed[j] = True
        store(labels, at, nearest)
    return pairs


@kernel
def _try_candidates(
    candidates: Floats2,
    points: _TiledPoints,
    start: _LloydState,
    state: _LloydState,
    scratch: _Scratch,
    most_moves: int,
    outcomes: Floats1,
) -> int:
    """Run Lloyd's algorithm from `start` with each candidate as the last center. Return the number of pairs measured.

    The final SSE is written to `outcomes` only if the algorithm converges within `most_moves` moves.
    """
    rows, centers = flat(state.rows), state.centers
    changed, movers = scratch.changed, scratch.movers
    k, dim = centers.shape
    pairs = 0
    for number in range(len(candidates)):
        _copy(start.labels, state.labels)
        _copy(start.distances, state.distances)
        _copy(start.rows, state.rows)
        _copy(start.centers, centers)
        for axis in range(dim):
            centers[k - 1, axis] = candidates[number, axis]
        for j in range(k):
            changed[j] = False
        movers[0] = k - 1
        moving = 1
        for _ in range(most_moves):
            pairs += _reassign(points, state, scratch, moving)
            moving = 0
            for j in range(k):
                if changed[j] and row_count(rows, j, dim):
                    movers[moving] = j
                    moving += 1
                    for axis in range(dim):
                        centers[j, axis] = row_mean(rows, j, dim, axis)
                changed[j] = False
            if not moving:
                costs = splat(0.0, TILE)
                for at in range(0, len(state.distances), TILE):
                    costs = costs + load(flat(points.weights), at, TILE) * load(flat(state.distances), at, TILE)
                outcomes[number] = lane_sum(costs)
                break
    return pairs
