"""Hartigan's single-point moves, spreading outwards from the clusters that have changed.

A point of weight w leaves a cluster of weight A for one of weight B if B / (B + w) times its squared distance to the
new center is less than A / (A - w) times that to the old one. This allows for both centers moving, so it makes every
move that Lloyd's algorithm would, and more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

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
    TILE,
    WEIGHT,
    WORK,
    Partition,
    center_at,
    dim_of,
    figure,
    move,
    point_distance,
    post,
)
from kmtest.search.moves import CLEAR_GAIN


@inline
def _two_distances(p: Partition, page: int, a: int, b: int) -> tuple[Any, Any]:
    dim = dim_of(p)
    to_a = to_b = splat(0.0, TILE)
    for axis in range(dim):
        x = load(p.pages, (page * (dim + 1) + axis) * TILE, TILE)
        step_a, step_b = x - p.clusters[center_at(p, a) + axis], x - p.clusters[center_at(p, b) + axis]
        to_a, to_b = fma(step_a, step_a, to_a), fma(step_b, step_b, to_b)
    return to_a, to_b


@inline
def _joining(p: Partition, distances: Any, weights: Any, j: int) -> Any:
    total = p.clusters[figure(p, j, WEIGHT)]
    if p.weighted:
        return distances * total / (weights + total)
    return distances * (total / (total + 1))


@subroutine
def examine(p: Partition, j: int, first: int, last: int, evict: bool) -> float:
    """Move those points of cluster j that gain by it, or with `evict` all, to the best of targets[first:last].

    Returns the change in cost.
    """
    dim, page, total = dim_of(p), p.links[4 * j + HEAD], p.clusters[figure(p, j, WEIGHT)]
    wished, reach = 0, splat(0.0, TILE)
    pages = (p.links[4 * j + COUNT] + TILE - 1) // TILE
    while page >= 0:
        weights = load(p.pages, (page * (dim + 1) + dim) * TILE, TILE)
        own, least = _two_distances(p, page, j, p.targets[first])
        least, chosen = _joining(p, least, weights, p.targets[first]), splat(float(p.targets[first]), TILE)
        for t in range(first + 1, last, 2):
            a, b = p.targets[t], p.targets[min(t + 1, last - 1)]
            to_a, to_b = _two_distances(p, page, a, b)
            to_a, to_b = _joining(p, to_a, weights, a), _joining(p, to_b, weights, b)
            chosen, least = where(to_a < least, a, chosen), minimum(to_a, least)
            chosen, least = where(to_b < least, b, chosen), minimum(to_b, least)
        if p.weighted:
            own = where(weights < total, own * total / (total - weights), 0.0)
        else:
            own = own * (total / maximum(total - 1, 1.0))
        own = where(weights > 0.0, own, 0.0)
        reach = maximum(reach, own)
        leaving = bits(weights > 0.0) if evict else bits(least < own)
        store(p.near, p.stride, chosen)
        while leaving:
            lane = lowest_bit(leaving)
            leaving &= leaving - 1
            p.wishes[wished], p.wishes[wished + 1] = p.residents[page * TILE + lane], int(p.near[p.stride + lane])
            wished += 2
        page = p.next_pages[page]
    p.clusters[figure(p, j, REACH)] = 4 * greatest_lane(reach)
    p.counters[PAIRS] += p.links[4 * j + COUNT] * (last - first + 1)
    p.counters[WORK] += (
        60 + pages * ((last - first + 2) // 2 * (4 * dim + 10 + 16 * p.weighted) + 8) + wished * (dim + 12)
    )
    change = 0.0
    for at in range(0, wished, 2):
        i, target = p.wishes[at], p.wishes[at + 1]
        to_old, to_new = point_distance(p, i, j), point_distance(p, i, target)
        weight, left, joined = p.weights[i], p.clusters[figure(p, j, WEIGHT)], p.clusters[figure(p, target, WEIGHT)]
        gains = to_new * joined * (left - weight) < CLEAR_GAIN * to_old * left * (joined + weight)
        if evict or (gains and p.links[4 * j + COUNT] > 1):
            change += move(p, i, target, to_old, to_new)
    return change


@subroutine
def measure_neighbours(p: Partition, j: int) -> float:
    """Fill `near` with the squared distances from center j to the others' posts. Returns the least."""
    dim, own = dim_of(p), p.posts[j]
    p.posts[j] = np.inf
    least = splat(np.inf, TILE)
    for first in range(0, p.stride, TILE):
        total = splat(0.0, TILE)
        for axis in range(dim):
            step = load(p.posts, axis * p.stride + first, TILE) - p.clusters[center_at(p, j) + axis]
            total = fma(step, step, total)
        store(p.near, first, total)
        least = minimum(least, total)
    p.posts[j] = own
    p.counters[WORK] += 30 + p.stride // TILE * (3 * dim + 4)
    return least_lane(least)


@inline
def _has_stirred(p: Partition, j: int, threshold: float) -> bool:
    """Whether center j has left its post by enough to matter."""
    shift = 0.0
    for axis in range(dim_of(p)):
        shift += (p.clusters[center_at(p, j) + axis] - p.posts[axis * p.stride + j]) ** 2
    return shift * p.clusters[figure(p, j, WEIGHT)] > threshold or p.clusters[figure(p, j, REACH)] < 0


@subroutine
def spread(p: Partition, threshold: float, work_limit: int) -> float:
    """Examine each cluster now in the queue, and its neighbours against it. Returns the change in cost."""
    change = 0.0
    for _ in range(p.counters[QUEUE_END] - p.counters[QUEUE_START]):
        if p.counters[WORK] > work_limit:
            break
        j = p.queue[p.counters[QUEUE_START] % p.k]
        p.counters[QUEUE_START] += 1
        p.links[4 * j + QUEUED] = 0
        if not _has_stirred(p, j, threshold):
            continue
        post(p, j)
        measure_neighbours(p, j)
        p.targets[0] = j
        if p.clusters[figure(p, j, REACH)] < 0:
            examine(p, j, 0, 1, False)
        reach, weight = p.clusters[figure(p, j, REACH)], p.clusters[figure(p, j, WEIGHT)]
        typical, count = weight / p.links[4 * j + COUNT], 1
        for first in range(0, p.stride, TILE):
            weights = load(p.posts, dim_of(p) * p.stride + first, TILE)
            within = bits(load(p.near, first, TILE) * weights < (weights + typical) * reach)
            while within:
                p.targets[count] = first + lowest_bit(within)
                count, within = count + 1, within & (within - 1)
        if count > 1:
            change += examine(p, j, 1, count, False)
        pull = weight / (weight + typical)
        for other in range(p.k):
            in_reach = p.near[other] * pull < p.clusters[figure(p, other, REACH)]
            if in_reach and not (p.links[4 * other + QUEUED] and _has_stirred(p, other, threshold)):
                change += examine(p, other, 0, 1, False)
        p.counters[WORK] += 100 + 2 * p.k + (count + 2) * 3 * dim_of(p)
    return change
