"""Swap trials with simulated annealing.

A trial empties a cluster that is little needed, the victim, and restarts it from one point of a costly cluster, the
host. Single-point moves then let the partition settle. The trial is kept if the cost has fallen, or has risen by less
than a random amount that depends on the temperature. Otherwise it is undone.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.engines.support.tiles import TILE
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats2
from kmtest.runtime.simd import lane_sum, store
from kmtest.search.methods.best.point_moves import examine_queued_clusters, measure_neighbours, move_points_out
from kmtest.search.methods.best.tiled_partition import (
    COST,
    COUNT,
    HEAD,
    LABEL,
    MOVED_POINTS,
    QUEUE_END,
    QUEUE_START,
    RANDOM,
    REACH,
    TOUCHED_CLUSTERS,
    WEIGHT,
    WORK,
    TiledPartition,
    center_at,
    dim_of,
    distances_to_center,
    end_trial,
    flatten,
    move_point,
    point_distance,
    recompute_cluster,
    statistic_at,
    tile_weights,
    update_anchor,
)

_MOST_ROUNDS = 200  # The limit on the rounds of settling after a swap. Few trials reach it.
_NEARBY_SHARE = 0.5  # This share of the swaps puts the center back close to where it was.
# The victim and the host are each the best of a few random draws. More draws favour the most promising clusters, but
# make the trials less varied.
_MOST_VICTIM_DRAWS = 3
_MOST_HOST_DRAWS = 2
_LEAST_SHIFT = 3e-4  # A center's shift matters once it is worth this share of the mean cost of a cluster.
_ROUNDS_HOPED_FOR = 4  # A trial goes on only if this many more rounds like its last one would get it accepted.
_RADIUS_MARGIN = 1.001  # This allows for the rounding errors of the running centers.


@inline
def _uniform(p: TiledPartition) -> float:
    """Return a random number in (0, 1), from the high bits of Knuth's 64-bit linear congruential generator."""
    state = np.uint64(p.counters[RANDOM]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    p.counters[RANDOM] = np.int64(state)
    return (np.int64(state >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _choose_victim(p: TiledPartition, draws: int) -> int:
    """Draw a few clusters at random, and return the one that is cheapest to hand over to its nearest neighbour."""
    victim = int(_uniform(p) * p.k)
    if draws > 1:
        least = np.inf
        for _ in range(draws):
            j = int(_uniform(p) * p.k)
            loss = measure_neighbours(p, j) * p.clusters[statistic_at(p, j, WEIGHT)]
            if loss < least:
                victim, least = j, loss
    return victim


@inline
def _empty_cluster(p: TiledPartition, victim: int) -> float:
    """Move every point of the victim to its next best cluster, and return the change in cost."""
    # Each point is within some r of the center, and REACH is (2r)². So the point's next best center is no farther from
    # the victim's center than 2r plus the distance to the victim's nearest neighbour.
    to_nearest = math.sqrt(measure_neighbours(p, victim))
    radius = to_nearest + math.sqrt(max(p.clusters[statistic_at(p, victim, REACH)], 0.0))
    count = 0
    for j in range(p.k):
        # Every cluster is written, but only a target is counted. That avoids a branch which is hard to predict.
        p.targets[count] = j
        count += j != victim and p.scratch[j] <= _RADIUS_MARGIN * radius * radius
    return move_points_out(p, victim, 0, count, True)


@inline
def _cost_as_host(p: TiledPartition, j: int) -> float:
    """Return the cost of cluster j, or 0 if it cannot spare a point."""
    return max(p.clusters[statistic_at(p, j, COST)], 0.0) if p.links[4 * j + COUNT] > 1 else 0.0


@inline
def _choose_host(p: TiledPartition, draws: int) -> int:
    """Draw a few clusters with chances by cost, and return the costliest. It can spare a point if any cluster can."""
    total = 0.0
    for j in range(p.k):
        total += _cost_as_host(p, j)
        p.scratch[j] = total
    host = -1
    for _ in range(draws):
        mark = _uniform(p) * total
        j = 0
        while j < p.k - 1 and p.scratch[j] < mark:
            j += 1
        if host < 0 or _cost_as_host(p, j) > _cost_as_host(p, host):
            host = j
    p.counters[WORK] += p.k * (4 + draws)
    return host


@inline
def _choose_point(p: TiledPartition, j: int) -> int:
    """Draw a point of cluster j, with chances by cost."""
    left = _uniform(p) * p.clusters[statistic_at(p, j, COST)]
    tile = p.links[4 * j + HEAD]
    chosen = p.slot_points[tile * TILE]
    while tile >= 0 and left > 0:
        costs = distances_to_center(p, tile, j) * tile_weights(p, tile)
        if lane_sum(costs) < left:
            left -= lane_sum(costs)
        else:
            store(p.scratch, p.stride, costs)
            for lane in range(TILE):
                if left > 0 and p.scratch[p.stride + lane] > 0:
                    chosen = p.slot_points[tile * TILE + lane]
                    left -= p.scratch[p.stride + lane]
        tile = p.next_tiles[tile]
    return chosen


@inline
def _swap(p: TiledPartition) -> float:
    """Empty one cluster, restart it from one point of another, and return the change in cost."""
    nearby = _uniform(p) < _NEARBY_SHARE
    victim = _choose_victim(p, 1 if nearby else 1 + int(_uniform(p) * _MOST_VICTIM_DRAWS))
    former_member = _choose_point(p, victim)
    change = _empty_cluster(p, victim)
    host = p.places[3 * former_member + LABEL]  # This neighbour has just gained a point, so it can spare one.
    if not nearby:
        drawn = _choose_host(p, 1 + int(_uniform(p) * _MOST_HOST_DRAWS))
        if p.links[4 * drawn + COUNT] > 1:
            host = drawn
    i = _choose_point(p, host)
    for axis in range(dim_of(p)):
        p.clusters[center_at(p, victim) + axis] = p.rows[i * p.width + axis]
    change += move_point(p, i, victim, point_distance(p, i, host), 0.0)
    update_anchor(p, victim)
    p.clusters[statistic_at(p, victim, REACH)] = -1.0
    # The new cluster takes its share of the host's points before anything else moves.
    p.targets[0] = victim
    return change + move_points_out(p, host, 0, 1, False)


@inline
def _total_cost(p: TiledPartition) -> float:
    total = 0.0
    for j in range(p.k):
        total += p.clusters[statistic_at(p, j, COST)]
    return total


@inline
def _recompute_changed_clusters(p: TiledPartition) -> float:
    """Recompute the clusters that this trial has changed, and return the trial's exact change in cost."""
    change = 0.0
    for entry in range(p.counters[TOUCHED_CLUSTERS]):
        j = p.touched[entry]
        change += recompute_cluster(p, j) - p.clusters[statistic_at(p, p.k + j, COST)]
    return change


@kernel
def run_trials(
    partition: TiledPartition, work_limit: int, temperature: float, lowest: float, best_centers: Floats2
) -> tuple[float, float]:
    """Let the partition settle, and then make trials until the work counter reaches `work_limit`.

    `temperature` is a share of the mean cost of a cluster. Whenever the cost falls below `lowest`, the centers are
    copied to `best_centers`. Return the final cost and the lowest cost.
    """
    p = flatten(partition)
    cost = _total_cost(p)
    while p.counters[WORK] < work_limit and cost > 0:
        threshold = _LEAST_SHIFT * cost / p.k
        if p.counters[QUEUE_START] < p.counters[QUEUE_END]:
            examine_queued_clusters(p, threshold, work_limit)
            _recompute_changed_clusters(p)
            keep = True
        else:
            allowed = -temperature * cost / p.k * math.log(_uniform(p))  # the rise in cost that this trial may cause
            change = _swap(p)
            for _ in range(_MOST_ROUNDS):
                gain = -examine_queued_clusters(p, threshold, 2**62)
                change -= gain
                # The gains shrink from round to round, so most failures are clear long before the end.
                if p.counters[QUEUE_START] == p.counters[QUEUE_END] or change - _ROUNDS_HOPED_FOR * gain > allowed:
                    break
            keep = change < allowed and p.counters[MOVED_POINTS] > 0 and _recompute_changed_clusters(p) < allowed
        end_trial(p, keep)
        if keep:
            cost = _total_cost(p)
            if cost < lowest:
                lowest = cost
                for j in range(p.k):
                    for axis in range(dim_of(p)):
                        best_centers[j, axis] = p.clusters[center_at(p, j) + axis]
    return cost, lowest
