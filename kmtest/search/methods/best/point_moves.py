"""Hartigan's single-point moves on a `TiledPartition`, spreading outwards from the clusters that have changed.

A cluster that has gained or lost a point waits in a queue. When its turn comes, its points may move to its neighbours,
and their points may move to it. `search/move_costs.py` has the rule that decides whether a move gains.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.engines.support.tiles import TILE, fused_tile_distances
from kmtest.runtime.kernels import inline, subroutine
from kmtest.runtime.simd import (
    bits,
    fma,
    greatest_lane,
    least_lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from kmtest.search.methods.best.tiled_partition import (
    COUNT,
    HEAD,
    PAIRS,
    QUEUE_END,
    QUEUE_START,
    QUEUED,
    REACH,
    WEIGHT,
    WORK,
    TiledPartition,
    axis_at,
    center_at,
    dim_of,
    move_point,
    point_distance,
    statistic_at,
    tile_weights,
    update_anchor,
)
from kmtest.search.move_costs import BEST_TOLERANCE, is_clear_gain_without_division, move_cost, move_factor


@inline
def _distances_to_two_centers(p: TiledPartition, tile: int, a: int, b: int) -> tuple[Any, Any]:
    """Return the squared distances from a tile's points to the centers a and b. The tile is loaded only once."""
    to_a = to_b = splat(0.0, TILE)
    for axis in range(dim_of(p)):
        x = load(p.tiles, axis_at(p, tile, axis), TILE)
        step_a, step_b = x - p.clusters[center_at(p, a) + axis], x - p.clusters[center_at(p, b) + axis]
        to_a, to_b = fma(step_a, step_a, to_a), fma(step_b, step_b, to_b)
    return to_a, to_b


@inline
def _joining_costs(p: TiledPartition, distances: Any, weights: Any, j: int) -> Any:
    """Return what it costs each point of a tile, for each unit of its weight, to join cluster j."""
    cluster_weight = p.clusters[statistic_at(p, j, WEIGHT)]
    if p.weighted:
        return move_cost(distances, cluster_weight, weights)
    return distances * move_factor(cluster_weight, 1.0)  # One scalar division does for all lanes.


@inline
def _leaving_savings(p: TiledPartition, distances: Any, weights: Any, cluster_weight: float) -> Any:
    """Return what each point of a tile saves, for each unit of its weight, by leaving its cluster."""
    if p.weighted:
        savings = where(weights < cluster_weight, move_cost(distances, cluster_weight, -1.0 * weights), 0.0)
    else:
        savings = distances * (cluster_weight / maximum(cluster_weight - 1, 1.0))  # A lone point must not divide by 0.
    return where(weights > 0.0, savings, 0.0)


@subroutine
def move_points_out(p: TiledPartition, j: int, first: int, last: int, move_all: bool) -> float:
    """Move points of cluster j to the best of the clusters targets[first:last], and return the change in cost.

    A point moves only if that lowers the cost, unless `move_all` is true. The cluster's REACH is brought up to date.
    """
    # First propose moves, a tile at a time, as if no center moved.
    dim = dim_of(p)
    cluster_weight = p.clusters[statistic_at(p, j, WEIGHT)]
    tile_count = (p.links[4 * j + COUNT] + TILE - 1) // TILE
    proposed = 0  # the entries of `proposals` that are in use; each proposal has two
    most_saved = splat(0.0, TILE)
    tile = p.links[4 * j + HEAD]
    while tile >= 0:
        weights = tile_weights(p, tile)
        to_own, to_first = _distances_to_two_centers(p, tile, j, p.targets[first])
        least = _joining_costs(p, to_first, weights, p.targets[first])
        chosen = splat(float(p.targets[first]), TILE)
        for t in range(first + 1, last, 2):
            a, b = p.targets[t], p.targets[min(t + 1, last - 1)]
            to_a, to_b = _distances_to_two_centers(p, tile, a, b)
            cost_a, cost_b = _joining_costs(p, to_a, weights, a), _joining_costs(p, to_b, weights, b)
            chosen, least = where(cost_a < least, a, chosen), minimum(cost_a, least)
            chosen, least = where(cost_b < least, b, chosen), minimum(cost_b, least)
        savings = _leaving_savings(p, to_own, weights, cluster_weight)
        most_saved = maximum(most_saved, savings)
        leaving = bits(weights > 0.0) if move_all else bits(least < savings)
        store(p.scratch, p.stride, chosen)
        while leaving:
            lane = lowest_bit(leaving)
            leaving &= leaving - 1
            p.proposals[proposed] = p.slot_points[tile * TILE + lane]
            p.proposals[proposed + 1] = int(p.scratch[p.stride + lane])
            proposed += 2
        tile = p.next_tiles[tile]
    # A point can prefer another center only if that is less than twice as far from its own center as the point is.
    p.clusters[statistic_at(p, j, REACH)] = 4 * greatest_lane(most_saved)
    p.counters[PAIRS] += p.links[4 * j + COUNT] * (last - first + 1)
    work_per_two_centers = 4 * dim + (26 if p.weighted else 10)
    p.counters[WORK] += 60 + tile_count * ((last - first + 2) // 2 * work_per_two_centers + 8) + proposed * (dim + 12)

    # Then apply the proposals one by one. Each is checked again, because the moves before it have shifted the centers.
    change = 0.0
    for at in range(0, proposed, 2):
        i, target = p.proposals[at], p.proposals[at + 1]
        to_old, to_new = point_distance(p, i, j), point_distance(p, i, target)
        old_weight, new_weight = p.clusters[statistic_at(p, j, WEIGHT)], p.clusters[statistic_at(p, target, WEIGHT)]
        gains = is_clear_gain_without_division(to_old, to_new, old_weight, new_weight, p.weights[i], BEST_TOLERANCE)
        if move_all or (gains and p.links[4 * j + COUNT] > 1):
            change += move_point(p, i, target, to_old, to_new)
    return change


@subroutine
def measure_neighbours(p: TiledPartition, j: int) -> float:
    """Fill `scratch` with the squared distances from center j to the other clusters' anchors. Return the least."""
    dim = dim_of(p)
    own_coordinate = p.anchors[j]
    p.anchors[j] = np.inf  # This puts the cluster infinitely far from itself.
    least = splat(np.inf, TILE)
    for first in range(0, p.stride, TILE):
        distances = fused_tile_distances(p.anchors, first, p.stride, dim, p.clusters, center_at(p, j))
        store(p.scratch, first, distances)
        least = minimum(least, distances)
    p.anchors[j] = own_coordinate
    p.counters[WORK] += 30 + p.stride // TILE * (3 * dim + 4)
    return least_lane(least)


@inline
def _needs_examining(p: TiledPartition, j: int, threshold: float) -> bool:
    """Return whether center j has moved from its anchor by enough to matter, or its REACH is not known."""
    shift = 0.0
    for axis in range(dim_of(p)):
        shift += (p.clusters[center_at(p, j) + axis] - p.anchors[axis * p.stride + j]) ** 2
    return shift * p.clusters[statistic_at(p, j, WEIGHT)] > threshold or p.clusters[statistic_at(p, j, REACH)] < 0


@subroutine
def examine_queued_clusters(p: TiledPartition, threshold: float, work_limit: int) -> float:
    """Move points between each cluster that is in the queue and its neighbours. Return the change in cost.

    A cluster is skipped unless its weight times the squared shift of its center exceeds `threshold`. Clusters that join
    the queue during the call wait for the next one.
    """
    change = 0.0
    for _ in range(p.counters[QUEUE_END] - p.counters[QUEUE_START]):
        if p.counters[WORK] > work_limit:
            break
        j = p.queue[p.counters[QUEUE_START] % p.k]
        p.counters[QUEUE_START] += 1
        p.links[4 * j + QUEUED] = 0
        if not _needs_examining(p, j, threshold):
            continue
        update_anchor(p, j)
        measure_neighbours(p, j)
        p.targets[0] = j
        if p.clusters[statistic_at(p, j, REACH)] < 0:
            move_points_out(p, j, 0, 1, False)  # The only target is the cluster itself, so this just sets its REACH.
        reach = p.clusters[statistic_at(p, j, REACH)]
        weight = p.clusters[statistic_at(p, j, WEIGHT)]
        mean_point_weight = weight / p.links[4 * j + COUNT]

        # The points of cluster j may move to the neighbours that are within its reach.
        count = 1
        for first in range(0, p.stride, TILE):
            weights = load(p.anchors, dim_of(p) * p.stride + first, TILE)
            within = bits(load(p.scratch, first, TILE) * weights < (weights + mean_point_weight) * reach)
            while within:
                p.targets[count] = first + lowest_bit(within)
                count += 1
                within &= within - 1
        if count > 1:
            change += move_points_out(p, j, 1, count, False)

        # The neighbours' points may move to cluster j. A neighbour that will have its own turn is left until then.
        joining_factor = move_factor(weight, mean_point_weight)
        for other in range(p.k):
            in_reach = p.scratch[other] * joining_factor < p.clusters[statistic_at(p, other, REACH)]
            if in_reach and not (p.links[4 * other + QUEUED] and _needs_examining(p, other, threshold)):
                change += move_points_out(p, other, 0, 1, False)
        p.counters[WORK] += 100 + 2 * p.k + (count + 2) * 3 * dim_of(p)
    return change
