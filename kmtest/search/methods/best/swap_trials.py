"""Swap trials under annealing: move a center that is little missed to where the cost is high, settle, keep or undo."""

from __future__ import annotations

import math

import numpy as np

from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats2
from kmtest.runtime.simd import lane_sum, store
from kmtest.search.methods.best.point_moves import examine, measure_neighbours, spread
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
    TILE,
    TOUCHED_CLUSTERS,
    WEIGHT,
    WORK,
    Partition,
    center_at,
    dim_of,
    end_trial,
    figure,
    move,
    opened,
    point_distance,
    post,
    recompute,
    tile_distances,
)

_MOST_ROUNDS = 200  # of settling after a swap; a guard that few trials reach
_NEARBY_SHARE = 0.5  # of swaps, which put the center back beside where it was
_MOST_VICTIM_DRAWS, _MOST_HOST_DRAWS = 3, 2  # more draws favour the likeliest clusters, at a loss of variety
_LEAST_STIR = 3e-4  # a center's move counts once it is worth this share of a cluster's mean cost
_ROUNDS_HOPED_FOR = 4  # a trial goes on if this many rounds like its last would save it
_RADIUS_MARGIN = 1.001  # for the rounding of running centers


@inline
def _uniform(p: Partition) -> float:
    """On (0, 1), from the high bits of Knuth's 64-bit linear congruential generator."""
    state = np.uint64(p.counters[RANDOM]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    p.counters[RANDOM] = np.int64(state)
    return (np.int64(state >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _choose_victim(p: Partition, draws: int) -> int:
    """Of a few random clusters, the one that is cheapest to hand to its nearest neighbour."""
    victim, least = int(_uniform(p) * p.k), np.inf
    for _ in range(draws if draws > 1 else 0):
        j = int(_uniform(p) * p.k)
        loss = measure_neighbours(p, j) * p.clusters[figure(p, j, WEIGHT)]
        if loss < least:
            victim, least = j, loss
    return victim


@inline
def _evict(p: Partition, victim: int) -> float:
    # Each point is within r of the center, so its next best center is within 2r of it, plus the way to the nearest.
    radius = math.sqrt(measure_neighbours(p, victim)) + math.sqrt(max(p.clusters[figure(p, victim, REACH)], 0.0))
    count = 0
    for j in range(p.k):
        p.targets[count] = j
        count += j != victim and p.near[j] <= _RADIUS_MARGIN * radius * radius
    return examine(p, victim, 0, count, True)


@inline
def _spare_cost(p: Partition, j: int) -> float:
    return max(p.clusters[figure(p, j, COST)], 0.0) if p.links[4 * j + COUNT] > 1 else 0.0


@inline
def _choose_host(p: Partition, draws: int) -> int:
    """Of a few clusters drawn by cost, the costliest. It can spare a point, if any can."""
    total, host = 0.0, -1
    for j in range(p.k):
        total += _spare_cost(p, j)
        p.near[j] = total
    for _ in range(draws):
        mark, j = _uniform(p) * total, 0
        while j < p.k - 1 and p.near[j] < mark:
            j += 1
        if host < 0 or _spare_cost(p, j) > _spare_cost(p, host):
            host = j
    p.counters[WORK] += p.k * (4 + draws)
    return host


@inline
def _choose_point(p: Partition, j: int) -> int:
    """A point of cluster j, drawn by its cost."""
    left, page = _uniform(p) * p.clusters[figure(p, j, COST)], p.links[4 * j + HEAD]
    chosen = p.residents[page * TILE]
    while page >= 0 and left > 0:
        distances, weights = tile_distances(p, page, j)
        if lane_sum(distances * weights) < left:
            left -= lane_sum(distances * weights)
        else:
            store(p.near, p.stride, distances * weights)
            for lane in range(TILE):
                if left > 0 and p.near[p.stride + lane] > 0:
                    chosen, left = p.residents[page * TILE + lane], left - p.near[p.stride + lane]
        page = p.next_pages[page]
    return chosen


@inline
def _swap(p: Partition) -> float:
    """Empty one cluster, and begin it again from one point. Returns the change in cost."""
    nearby = _uniform(p) < _NEARBY_SHARE
    victim = _choose_victim(p, 1 if nearby else 1 + int(_uniform(p) * _MOST_VICTIM_DRAWS))
    witness = _choose_point(p, victim)
    change = _evict(p, victim)
    host = p.places[3 * witness + LABEL]  # it has just gained a point, so it can spare one
    if not nearby:
        drawn = _choose_host(p, 1 + int(_uniform(p) * _MOST_HOST_DRAWS))
        host = drawn if p.links[4 * drawn + COUNT] > 1 else host
    i = _choose_point(p, host)
    for axis in range(dim_of(p)):
        p.clusters[center_at(p, victim) + axis] = p.rows[i * p.width + axis]
    change += move(p, i, victim, point_distance(p, i, host), 0.0)
    post(p, victim)
    p.clusters[figure(p, victim, REACH)] = -1.0
    # The new cluster takes its share of its host before anything else moves.
    p.targets[0] = victim
    return change + examine(p, host, 0, 1, False)


@inline
def _total_cost(p: Partition) -> float:
    total = 0.0
    for j in range(p.k):
        total += p.clusters[figure(p, j, COST)]
    return total


@inline
def _exact_change(p: Partition) -> float:
    change = 0.0
    for entry in range(p.counters[TOUCHED_CLUSTERS]):
        j = p.touched[entry]
        change += recompute(p, j) - p.clusters[figure(p, p.k + j, COST)]
    return change


@kernel
def run_trials(
    arrays: Partition, work_limit: int, temperature: float, lowest: float, best_centers: Floats2
) -> tuple[float, float]:
    """Finish settling, then make trials until the work counter passes its limit. Returns the cost, and the lowest seen.

    `temperature` is in shares of a cluster's mean cost. Centers that beat `lowest` are copied to `best_centers`.
    """
    p = opened(arrays)
    cost = _total_cost(p)
    while p.counters[WORK] < work_limit and cost > 0:
        threshold = _LEAST_STIR * cost / p.k
        if p.counters[QUEUE_START] < p.counters[QUEUE_END]:
            spread(p, threshold, work_limit)
            _exact_change(p)
            keep = True
        else:
            allowed = -temperature * cost / p.k * math.log(_uniform(p))
            change = _swap(p)
            for _ in range(_MOST_ROUNDS):
                gain = -spread(p, threshold, 2**62)
                change -= gain
                # Gains dwindle from round to round, so most failures show long before the end.
                if p.counters[QUEUE_START] == p.counters[QUEUE_END] or change - _ROUNDS_HOPED_FOR * gain > allowed:
                    break
            keep = change < allowed and p.counters[MOVED_POINTS] > 0 and _exact_change(p) < allowed
        end_trial(p, keep)
        if keep:
            cost = _total_cost(p)
            if cost < lowest:
                lowest = cost
                for j in range(p.k):
                    for axis in range(dim_of(p)):
                        best_centers[j, axis] = p.clusters[center_at(p, j) + axis]
    return cost, lowest
