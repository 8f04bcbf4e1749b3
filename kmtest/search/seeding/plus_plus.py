"""Greedy k-means++ (Arthur and Vassilvitskii): each center is the best of a few points drawn by squared distance.

Done as written, that is k log k passes over the data: far more than a tuned descent. So large data are represented by
a pool, drawn by squared distance and weighted to be unbiased. Once the pool's cost has fallen to a quarter, the data
are measured against the new centers and a new pool is drawn, so that a small, far cluster is found once it matters.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.local_points import weight_of
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Longs1, ReadOnly
from kmtest.runtime.simd import (
    bits,
    flat,
    fma,
    greatest_lane,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
)
from kmtest.runtime.threads import run_blocks
from kmtest.search.state import Search
from kmtest.tree.box_tree import midpoint_forest

_PAGE = 16  # points that are stored together, axis by axis
_LEAST_POOL, _POOL_PER_CENTER = 8192, 24  # so that each cluster has a few dozen points to judge a try by
_REDRAW_AT = 0.25  # of its cost: by then most of the pool lies where centers are no longer needed
_LEAST_SORTED_K, _MOST_SORTED_DIM = 64, 8  # where compact pages repay the sorting
_WORK_BETWEEN_INTERRUPTS = 200_000_000


def kmeans_plus_plus(search: Search, k: int) -> np.ndarray:
    return plus_plus(search.dense, k, search.stream.spawn(), search.threads)


def plus_plus(data: DensePoints, k: int, random: np.random.Generator, threads: int = 1) -> np.ndarray:
    """k x d centers. Once every point with weight has a center on it, the rest repeat the first."""
    centers = np.empty((k, data.dim))
    first = random.integers(data.n) if data.weights is None else random.choice(data.n, p=data.chances())
    centers[:] = data.take(first)
    pool_size, tries = max(_LEAST_POOL, _POOL_PER_CENTER * k), 2 + int(math.log(k))
    whole = data.n <= 2 * pool_size
    nearest, measured, count = np.full(data.n, np.inf), 0, 1
    while count < k:
        new, measured = centers[measured:count], count
        total = sum(run_blocks(_approach, data.n, new.size / 4 + data.dim + 8, threads, data, new, nearest))
        if total == 0:
            break
        if whole:
            members, weights = np.arange(data.n), data.weights_at()
        else:
            members = np.empty(pool_size, np.int64)
            _draw_pool(
                nearest,
                data.kernel_weights,
                (np.arange(pool_size) + random.random(pool_size)) * (total / pool_size),
                members,
            )
            weights = nearest[members].min() / nearest[members]
        pool = _new_pool(data.take(members), weights, nearest[members], k)
        floor = 0.0 if whole else _REDRAW_AT * float(pool.costs.sum())
        scratch = _Tries(np.empty(len(pool.costs)), np.empty((tries, data.dim)), np.empty(tries))
        while count < k:
            check_interrupt()
            draws = random.random((min(k - count, 1 + _WORK_BETWEEN_INTERRUPTS // (pool.pages.size * tries)), tries))
            added = _add_centers(pool, scratch, draws, floor, centers[count:])
            count += added
            if added < len(draws):
                break
        if count == measured:  # what cost is left has underflowed
            break
    return centers


class _Pool(NamedTuple):
    """Points in pages. A center is measured against a page only if it is within reach of the page's box."""

    pages: Floats3
    weights: Floats3
    nearest: Floats3  # squared distances to the centers so far
    lows: Floats3  # the pages' boxes, themselves in pages
    highs: Floats3
    reaches: Floats3  # each page's greatest `nearest`
    costs: Floats1  # of each page


class _Tries(NamedTuple):
    """Scratch for choosing one center."""

    running: Floats1  # the pool's cost up to each page
    points: Floats2
    gains: Floats1


def _new_pool(points: np.ndarray, weights: np.ndarray, nearest: np.ndarray, k: int) -> _Pool:
    if k >= _LEAST_SORTED_K and points.shape[1] <= _MOST_SORTED_DIM:
        order = midpoint_forest(readonly(points), _PAGE, 1, 1).order
        points, weights, nearest = points[order], weights[order], nearest[order]
    pages, weights, nearest = _paged(points), _paged(weights), _paged(nearest)
    lows, highs, reaches = (_paged(each) for each in (pages.min(axis=2), pages.max(axis=2), nearest.max(axis=2)))
    return _Pool(pages, weights, nearest, lows, highs, reaches, (weights * nearest).sum(axis=(1, 2)))


def _paged(values: np.ndarray) -> np.ndarray:
    """pages x columns x _PAGE, padded with zeros."""
    rows = values.reshape(len(values), -1)
    padded = np.concatenate([rows, np.zeros((-len(rows) % _PAGE, rows.shape[1]))])
    return np.ascontiguousarray(padded.reshape(-1, _PAGE, rows.shape[1]).transpose(0, 2, 1))


@inline
def _distances(pages: Any, page: int, dim: int, centers: Any, j: int) -> Any:
    total = splat(0.0, _PAGE)
    for axis in range(dim):
        step = load(pages, (page * dim + axis) * _PAGE, _PAGE) - centers[j * dim + axis]
        total = fma(step, step, total)
    return total


def _approach(start: int, stop: int, data: DensePoints, centers: np.ndarray, nearest: np.ndarray) -> float:
    """Lower `nearest` to the squared distances to these centers. Returns the block's cost."""
    scratch = np.zeros((data.dim + 1, _PAGE))
    return _approach_pages(
        data.array[start:stop], data.kernel_weights[start:stop], centers, nearest[start:stop], scratch
    )


@kernel
def _approach_pages(
    points: ReadOnly[Floats2], weights: ReadOnly[Floats1], centers: Floats2, nearest: Floats1, scratch: Floats2
) -> float:
    (n, dim), source, page, out = points.shape, flat(points), flat(scratch), flat(nearest)
    cost = 0.0
    for first in range(0, n, _PAGE):
        lanes = min(_PAGE, n - first)
        for lane in range(lanes):
            for axis in range(dim):
                page[axis * _PAGE + lane] = source[(first + lane) * dim + axis]
        least = splat(np.inf, _PAGE)
        for j in range(len(centers)):
            least = minimum(least, _distances(page, 0, dim, flat(centers), j))
        store(page, dim * _PAGE, least)
        for lane in range(lanes):
            out[first + lane] = minimum(out[first + lane], page[dim * _PAGE + lane])
            cost += weight_of(weights, first + lane) * out[first + lane]
    return cost


@kernel
def _draw_pool(nearest: Floats1, weights: ReadOnly[Floats1], marks: Floats1, members: Longs1) -> None:
    """The points at which the running cost passes each of the rising marks."""
    running, drawn, last = 0.0, 0, 0
    for i in range(len(nearest)):
        cost = weight_of(weights, i) * nearest[i]
        if cost > 0:
            running, last = running + cost, i
            while drawn < len(marks) and marks[drawn] < running:
                members[drawn], drawn = i, drawn + 1
    for rest in range(drawn, len(marks)):
        members[rest] = last


@inline
def _draw_point(running: np.ndarray, weights: Any, nearest: Any, share: float) -> tuple[int, int]:
    """The page and lane at which the running cost reaches a share, above 0, of the whole."""
    mark, page, high = max(share * running[-1], 5e-324), 0, len(running) - 1
    while page < high:
        middle = (page + high) // 2
        page, high = (middle + 1, high) if running[middle] < mark else (page, middle)
    left, chosen = mark - (running[page - 1] if page else 0.0), 0
    for lane in range(_PAGE):
        cost = weights[page * _PAGE + lane] * nearest[page * _PAGE + lane]
        if cost > 0 and left > 0:
            chosen, left = lane, left - cost
    return page, chosen


@inline
def _pages_in_reach(pool: _Pool, first: int, dim: int, centers: Any, j: int) -> int:
    """A bit for each of the _PAGE pages from `first` on, set if center j may be the nearest to a point of it."""
    total = splat(0.0, _PAGE)
    for axis in range(dim):
        at, c = first * dim + axis * _PAGE, centers[j * dim + axis]
        gap = maximum(maximum(load(flat(pool.lows), at, _PAGE) - c, c - load(flat(pool.highs), at, _PAGE)), 0.0)
        total = fma(gap, gap, total)
    return bits(total < load(flat(pool.reaches), first, _PAGE))


@inline
def _gain(pool: _Pool, first: int, dim: int, centers: Any, j: int, keep: bool) -> float:
    """What center j takes off the cost of _PAGE pages. With `keep`, it is added."""
    gain, within = splat(0.0, _PAGE), _pages_in_reach(pool, first, dim, centers, j)
    while within:
        page, within = first + lowest_bit(within), within & (within - 1)
        before, weights = load(flat(pool.nearest), page * _PAGE, _PAGE), load(flat(pool.weights), page * _PAGE, _PAGE)
        after = minimum(before, _distances(flat(pool.pages), page, dim, centers, j))
        gain = fma(before - after, weights, gain)
        if keep:
            store(flat(pool.nearest), page * _PAGE, after)
            flat(pool.reaches)[page], pool.costs[page] = greatest_lane(after), lane_sum(after * weights)
    return lane_sum(gain)


@kernel
def _add_centers(pool: _Pool, scratch: _Tries, draws: Floats2, floor: float, centers: Floats2) -> int:
    """Fill in a center for each row of draws, until the pool's cost is down to `floor`. Returns how many."""
    (count, tries), dim = draws.shape, centers.shape[1]
    running, tried, gains = scratch.running, flat(scratch.points), scratch.gains
    for added in range(count):
        total = 0.0
        for page in range(len(running)):
            total += pool.costs[page]
            running[page] = total
        if total <= floor:
            return added
        for attempt in range(tries):
            page, lane = _draw_point(running, flat(pool.weights), flat(pool.nearest), 1 - draws[added, attempt])
            gains[attempt] = 0.0
            for axis in range(dim):
                tried[attempt * dim + axis] = pool.pages[page, axis, lane]
        for first in range(0, len(running), _PAGE):
            for attempt in range(tries):
                gains[attempt] += _gain(pool, first, dim, tried, attempt, False)
        best = 0
        for attempt in range(tries):
            best = attempt if gains[attempt] > gains[best] else best
        for first in range(0, len(running), _PAGE):
            _gain(pool, first, dim, tried, best, True)
        for axis in range(dim):
            centers[added, axis] = tried[best * dim + axis]
    return count
