"""Hartigan's method (Hartigan and Wong, "A K-Means Clustering Algorithm"), on weighted points.

Invariant: each center is the mean of its cluster. The points take turns. Each one moves to the cluster where that
lowers the cost most, by the rule in `move_costs.py`, and both centers move at once.

If neither a point's own cluster nor some other cluster has changed since the point's last turn, a move between the two
cannot have become a gain. Such pairs are skipped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import WeightedRows
from kmtest.data.points import weight_of
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.tiles import TILE, as_tiles, lane_numbers, pad_to_tiles, tile_distances
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Longs1
from kmtest.runtime.simd import flat, least_lane, load, minimum, splat, where
from kmtest.search.held_clusters import HeldClusters
from kmtest.search.move_costs import HARTIGAN_TOLERANCE, is_clear_gain, leaves_enough_weight, move_factor
from kmtest.search.moves import lloyd_move
from kmtest.search.state import Search, Solution

_WORK_PER_CALL = 200_000_000  # The kernel returns after comparing about this many coordinates, so that Ctrl-C is seen.


class _Clusters(NamedTuple):
    """The clusters, as the kernel updates them."""

    labels: Ints1
    centers: Floats2
    tiles: Floats3  # the same centers, in tiles
    weights: Floats1  # padded to whole tiles
    live_until: Longs1  # for each tile, the last turn of a point that has not seen the tile since it changed


def hartigan(search: Search) -> tuple[Solution, str]:
    """Pass over the points until a pass does not lower the cost. Each pass is one stage."""
    held = HeldClusters(search)
    data = search.dense
    has_converged = False
    sse_at_last_merge = np.inf
    with search.assigning_with(held):
        current = search.start()
        if search.limit:
            current = lloyd_move(search, current)
        live_until = np.full(-(-len(current.centers) // TILE), data.n, np.int64)
        while not has_converged and search.stage < search.limit:
            before = current
            search.keep_if_lowest(before)
            centers = current.centers.copy()
            weights = pad_to_tiles(search.visit(current).weights, 1.0)
            clusters = _Clusters(held.assigned, centers, as_tiles(centers, np.inf), weights, live_until)
            step = 1 + _WORK_PER_CALL // (centers.size + 64)
            for start in range(0, data.n, step):
                search.check()
                search.count(_take_turns(start, min(start + step, data.n), data.for_kernels, clusters), 0)
            live_until -= data.n  # The turns of the next pass count from 0 again.
            # Rounding errors have built up in the kernel's centers. The means of the cluster sums are free of them.
            current = lloyd_move(search, search.evaluate(centers), rule="keep")
            search.record("points", current)
            has_converged = current.sse >= before.sse
            if has_converged and current.sse < sse_at_last_merge and _has_equal_rows(current.centers):
                # Equal points may be split between equal centers. Merging these clusters frees a center.
                sse_at_last_merge = current.sse
                has_converged = False
                live_until[:] = data.n
                held.engine.evaluate(current.centers)
                held.assigned[:] = held.engine.labels()
                current = search.evaluate(current.centers)
    return current._replace(totals=None), "converged" if has_converged else "stage_limit"


def _has_equal_rows(centers: np.ndarray) -> bool:
    return len(set(map(tuple, centers))) < len(centers)


@inline
def _add_to_cluster(points: np.ndarray, i: int, weight: float, clusters: _Clusters, j: int) -> None:
    """Add point i to cluster j and move its center. With a negative weight, remove the point."""
    share = weight / (clusters.weights[j] + weight)
    for axis in range(points.shape[1]):
        old = clusters.centers[j, axis]
        new = points[i, axis] if share == 1 else old + share * (points[i, axis] - old)
        clusters.centers[j, axis] = clusters.tiles[j // TILE, axis, j % TILE] = new
    clusters.weights[j] += weight
    clusters.live_until[j // TILE] = i + len(points)


@kernel
def _take_turns(start: int, stop: int, data: WeightedRows, clusters: _Clusters) -> int:
    """Give each point from `start` to `stop` its turn to move. Return the number of pairs measured."""
    points = data.points
    k = len(clusters.centers)
    pairs = 0
    for i in range(start, stop):
        weight = weight_of(data.weights, i)
        own = clusters.labels[i]
        own_weight = clusters.weights[own]
        if weight == 0 or not leaves_enough_weight(own_weight, weight):
            continue
        # Each lane keeps the least cost of joining that it has seen, and the number of that cluster.
        least, chosen = splat(np.inf, TILE), splat(0.0, TILE)
        for tile in range(len(clusters.tiles)):
            if max(clusters.live_until[tile], clusters.live_until[own // TILE]) >= i:
                numbers = lane_numbers() + float(tile * TILE)
                other_weights = load(flat(clusters.weights), tile * TILE, TILE)
                added = tile_distances(clusters.tiles, tile, points, i) * move_factor(other_weights, weight)
                added = where(numbers == float(own), np.inf, added)
                chosen, least = where(added < least, numbers, chosen), minimum(added, least)
                pairs += min(TILE, k - tile * TILE)
        lowest = least_lane(least)
        to_own = squared_distance(points, i, clusters.centers, own)
        if is_clear_gain(lowest, to_own, move_factor(own_weight, -weight), HARTIGAN_TOLERANCE):
            clusters.labels[i] = int(least_lane(where(least == lowest, chosen, np.inf)))
            _add_to_cluster(points, i, -weight, clusters, own)
            _add_to_cluster(points, i, weight, clusters, clusters.labels[i])
    return pairs
