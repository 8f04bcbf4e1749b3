"""A partition whose points move one at a time, and whose moves can be undone.

Each cluster keeps its points in a chain of pages, stored axis by axis, so that reading a cluster is a few vector
loads. Only the first page of a chain has unused lanes, and those have weight 0.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Ints2, Longs1
from kmtest.runtime.simd import DimensionTag, dimension, flat, fma, lane_sum, load, maximum, splat, store

TILE = 8
ROW_LANES = 4
# Columns of `links`, a row for each cluster
HEAD, COUNT, QUEUED, TOUCHED = range(4)
# Columns of `places`, a row for each point. ORIGIN is its cluster before the trial, or -1 if it has not moved.
LABEL, SLOT, ORIGIN = range(3)
# What follows the center in a row of `clusters`. No point wants a center whose squared distance is beyond REACH.
WEIGHT, COST, REACH = range(3)
# `counters`. What a step adds to WORK is its rough cost in processor cycles; only the sum's repeating matters.
FREE_TILE, MOVED_POINTS, TOUCHED_CLUSTERS, QUEUE_START, QUEUE_END, WORK, PAIRS, MOVES, RANDOM = range(9)


class Partition(NamedTuple):
    """Python holds arrays here. Kernels turn them into `flat` ones with `opened`."""

    tag: DimensionTag
    dim: int
    width: int  # dim, rounded up to ROW_LANES
    k: int
    stride: int  # k, rounded up to TILE
    weighted: bool
    rows: Floats2  # n x width: the points
    weights: Floats1
    pages: Floats3  # pages x (dim + 1) x TILE: the axes, then the weights
    residents: Ints2  # pages x TILE: point numbers
    next_pages: Ints1
    places: Ints2
    links: Ints2
    clusters: Floats2  # 2k x (width + 4); row k + j is what row j was before the trial
    posts: Floats2  # (dim + 1) x stride: where each center was when its cluster was last examined, and its weight then
    moved: Ints1
    touched: Ints1
    queue: Ints1
    counters: Longs1
    near: Floats1  # scratch, of `stride` + TILE floats
    targets: Ints1  # scratch, of `stride` + 2 TILE integers
    wishes: Ints1  # scratch, of 2n integers


def allocate(tag: DimensionTag, rows: np.ndarray, weights: np.ndarray, dim: int, k: int) -> Partition:
    n, width = rows.shape
    stride, pages = -(-k // TILE) * TILE, n // TILE + k + 1

    def integers(*shape: int) -> np.ndarray:
        return np.zeros(shape, np.int32)

    return Partition(
        *(tag, dim, width, k, stride, bool((weights != 1).any()), rows, weights),
        pages=np.zeros((pages, dim + 1, TILE)),
        residents=integers(pages, TILE),
        next_pages=integers(pages),
        places=integers(n, 3),
        links=integers(k, 4),
        clusters=np.zeros((2 * k, width + 4)),
        posts=np.full((dim + 1, stride), np.inf),
        moved=integers(n),
        touched=integers(k),
        queue=integers(k),
        counters=np.zeros(32, np.int64),  # with room to spare, or two threads' would share a cache line
        near=np.zeros(stride + TILE),
        targets=integers(stride + 2 * TILE),
        wishes=integers(2 * n),
    )


@inline
def opened(p: Partition) -> Partition:
    return Partition(
        p.tag, p.dim, p.width, p.k, p.stride, p.weighted, flat(p.rows), flat(p.weights), flat(p.pages),
        flat(p.residents), flat(p.next_pages), flat(p.places), flat(p.links), flat(p.clusters), flat(p.posts),
        flat(p.moved), flat(p.touched), flat(p.queue), flat(p.counters), flat(p.near), flat(p.targets), flat(p.wishes),
    )  # fmt: skip


@inline
def dim_of(p: Partition) -> int:
    return dimension(p.tag, p.dim)


@inline
def width_of(p: Partition) -> int:
    return ROW_LANES if len(p.tag) else p.width


@inline
def center_at(p: Partition, j: int) -> int:
    return j * (width_of(p) + 4)


@inline
def figure(p: Partition, j: int, column: int) -> int:
    """Where a cluster's WEIGHT, COST or REACH is in `clusters`."""
    return center_at(p, j) + width_of(p) + column


@inline
def tile_distances(p: Partition, page: int, j: int) -> tuple[Any, Any]:
    """The squared distances of a page's points to center j, and their weights."""
    dim, total = dim_of(p), splat(0.0, TILE)
    for axis in range(dim):
        step = load(p.pages, (page * (dim + 1) + axis) * TILE, TILE) - p.clusters[center_at(p, j) + axis]
        total = fma(step, step, total)
    return total, load(p.pages, (page * (dim + 1) + dim) * TILE, TILE)


@inline
def point_distance(p: Partition, i: int, j: int) -> float:
    total = splat(0.0, ROW_LANES)
    for axis in range(0, width_of(p), ROW_LANES):
        step = load(p.rows, i * width_of(p) + axis, ROW_LANES) - load(p.clusters, center_at(p, j) + axis, ROW_LANES)
        total = fma(step, step, total)
    return lane_sum(total)


@inline
def _write_slot(p: Partition, slot: int, i: int) -> None:
    dim = dim_of(p)
    at = (slot >> 3) * (dim + 1) * TILE + (slot & 7)
    for axis in range(dim):
        p.pages[at + axis * TILE] = p.rows[i * width_of(p) + axis]
    p.pages[at + dim * TILE], p.residents[slot], p.places[3 * i + SLOT] = p.weights[i], i, slot


@subroutine
def place(p: Partition, i: int, j: int) -> None:
    """Take point i out of its cluster's pages, if it has a cluster, and put it in those of cluster j."""
    dim, links, old = dim_of(p), p.links, p.places[3 * i + LABEL]
    if old >= 0:
        links[4 * old + COUNT] -= 1
        head, lane = links[4 * old + HEAD], links[4 * old + COUNT] & 7
        _write_slot(p, p.places[3 * i + SLOT], p.residents[head * TILE + lane])
        p.pages[(head * (dim + 1) + dim) * TILE + lane] = 0.0
        if lane == 0:
            links[4 * old + HEAD], p.next_pages[head] = p.next_pages[head], p.counters[FREE_TILE]
            p.counters[FREE_TILE] = head
    lane = links[4 * j + COUNT] & 7
    if lane == 0:
        page = p.counters[FREE_TILE]
        p.counters[FREE_TILE], p.next_pages[page] = p.next_pages[page], links[4 * j + HEAD]
        links[4 * j + HEAD] = page
    _write_slot(p, links[4 * j + HEAD] * TILE + lane, i)
    links[4 * j + COUNT] += 1
    p.places[3 * i + LABEL] = j


@inline
def enqueue(p: Partition, j: int) -> None:
    if not p.links[4 * j + QUEUED]:
        p.links[4 * j + QUEUED], p.queue[p.counters[QUEUE_END] % p.k] = 1, j
        p.counters[QUEUE_END] += 1


@inline
def _copy_row(p: Partition, target: int, source: int) -> None:
    for column in range(0, width_of(p) + 4, ROW_LANES):
        store(p.clusters, center_at(p, target) + column, load(p.clusters, center_at(p, source) + column, ROW_LANES))


@inline
def _adjust(p: Partition, j: int, i: int, weight: float, distance: float) -> float:
    """Add weight to cluster j at point i, or take it away. Returns the change in cost."""
    if not p.links[4 * j + TOUCHED]:
        p.links[4 * j + TOUCHED], p.touched[p.counters[TOUCHED_CLUSTERS]] = 1, j
        p.counters[TOUCHED_CLUSTERS] += 1
        _copy_row(p, p.k + j, j)
    enqueue(p, j)
    before, cost = p.clusters[figure(p, j, WEIGHT)], p.clusters[figure(p, j, COST)]
    if p.links[4 * j + COUNT] == 0 or before + weight <= 0:
        p.clusters[figure(p, j, WEIGHT)] = p.clusters[figure(p, j, COST)] = p.clusters[figure(p, j, REACH)] = 0.0
        return -cost
    share = weight / (before + weight)
    for axis in range(0, width_of(p), ROW_LANES):
        center = load(p.clusters, center_at(p, j) + axis, ROW_LANES)
        step = load(p.rows, i * width_of(p) + axis, ROW_LANES) - center
        store(p.clusters, center_at(p, j) + axis, fma(step, share, center))
    change = share * before * distance
    p.clusters[figure(p, j, WEIGHT)], p.clusters[figure(p, j, COST)] = before + weight, cost + change
    return change


@inline
def move(p: Partition, i: int, j: int, to_old: float, to_new: float) -> float:
    """Move point i, at these squared distances, to cluster j. Both clusters are queued. Returns the change in cost."""
    old = p.places[3 * i + LABEL]
    if p.places[3 * i + ORIGIN] < 0:
        p.places[3 * i + ORIGIN], p.moved[p.counters[MOVED_POINTS]] = old, i
        p.counters[MOVED_POINTS] += 1
    place(p, i, j)
    change = _adjust(p, old, i, -p.weights[i], to_old) + _adjust(p, j, i, p.weights[i], to_new)
    p.clusters[figure(p, j, REACH)] = maximum(p.clusters[figure(p, j, REACH)], 4 * to_new)
    p.counters[MOVES] += 1
    p.counters[WORK] += 110 + 7 * dim_of(p)
    return change


@inline
def post(p: Partition, j: int) -> None:
    for axis in range(dim_of(p)):
        p.posts[axis * p.stride + j] = p.clusters[center_at(p, j) + axis]
    p.posts[dim_of(p) * p.stride + j] = p.clusters[figure(p, j, WEIGHT)]


@subroutine
def recompute(p: Partition, j: int) -> float:
    """Work cluster j's weight, center and cost out from its points, so that no rounding builds up. Returns the cost."""
    dim, head = dim_of(p), p.links[4 * j + HEAD]
    for axis in range(dim, -1, -1):
        # Taken about one of the points, the mean of equal points is exact.
        total, page, origin = splat(0.0, TILE), head, p.pages[(head * (dim + 1) + axis) * TILE]
        while page >= 0:
            weights = load(p.pages, (page * (dim + 1) + dim) * TILE, TILE)
            steps = load(p.pages, (page * (dim + 1) + axis) * TILE, TILE) - origin
            total, page = total + (weights if axis == dim else weights * steps), p.next_pages[page]
        if axis == dim:
            p.clusters[figure(p, j, WEIGHT)] = lane_sum(total)
        else:
            p.clusters[center_at(p, j) + axis] = origin + lane_sum(total) / p.clusters[figure(p, j, WEIGHT)]
    total, page = splat(0.0, TILE), head
    while page >= 0:
        distances, weights = tile_distances(p, page, j)
        total, page = fma(distances, weights, total), p.next_pages[page]
    p.clusters[figure(p, j, COST)] = lane_sum(total)
    p.counters[WORK] += (p.links[4 * j + COUNT] // TILE + 2) * (dim + 2) * 6
    return lane_sum(total)


@subroutine
def end_trial(p: Partition, keep: bool) -> None:
    """Keep the moves since the last call, or undo them and forget the queue."""
    for entry in range(p.counters[MOVED_POINTS]):
        i = p.moved[entry]
        if not keep and p.places[3 * i + LABEL] != p.places[3 * i + ORIGIN]:
            place(p, i, p.places[3 * i + ORIGIN])
        p.places[3 * i + ORIGIN] = -1
    for entry in range(p.counters[TOUCHED_CLUSTERS]):
        j = p.touched[entry]
        p.links[4 * j + TOUCHED] = 0
        if not keep:
            _copy_row(p, j, p.k + j)
            post(p, j)
    while not keep and p.counters[QUEUE_START] < p.counters[QUEUE_END]:
        p.links[4 * p.queue[p.counters[QUEUE_START] % p.k] + QUEUED] = 0
        p.counters[QUEUE_START] += 1
    p.counters[WORK] += (p.counters[MOVED_POINTS] + p.counters[TOUCHED_CLUSTERS]) * (25 + 4 * dim_of(p))
    p.counters[MOVED_POINTS] = p.counters[TOUCHED_CLUSTERS] = 0


@kernel
def fill(arrays: Partition, labels: Ints1) -> None:
    """Begin anew from labels that leave no cluster empty, with every cluster queued."""
    p, dim = opened(arrays), dim_of(arrays)
    for page in range(len(arrays.pages)):
        p.next_pages[page] = page + 1
        store(p.pages, (page * (dim + 1) + dim) * TILE, splat(0.0, TILE))
    for counter in range(QUEUE_END + 1):
        p.counters[counter] = 0
    for j in range(p.k):
        p.links[4 * j + HEAD] = -1
        p.links[4 * j + COUNT] = p.links[4 * j + QUEUED] = p.links[4 * j + TOUCHED] = 0
    for i in range(len(labels)):
        p.places[3 * i + LABEL] = p.places[3 * i + ORIGIN] = -1
        place(p, i, labels[i] + 0)
    for j in range(p.k):
        recompute(p, j)
        post(p, j)
        enqueue(p, j)
        p.clusters[figure(p, j, REACH)] = -1.0  # not known yet
