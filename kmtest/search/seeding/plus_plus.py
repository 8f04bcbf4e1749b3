"""Greedy k-means++ (Arthur and Vassilvitskii): each center is the best of a few points drawn by squared distance.

Done as written, that is k log k passes over the data: far more than a tuned descent. So large data are represented by
a pool, drawn by squared distance and weighted to be unbiased. Once the pool's cost has fallen to a quarter, the data
are measured against the new centers and a new pool is drawn, so that a small, far cluster is found once it matters.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kmtest.data.dataset import Dataset, weight_of
from kmtest.jit import check_interrupt, inline, kernel, run_blocks
from kmtest.search.state import Search
from kmtest.simd import flat, fma, lane_sum, load, minimum, splat, store

_PAGE = 16  # points that are stored together, axis by axis
_LEAST_POOL, _POOL_PER_CENTER = 8192, 24
_REDRAW_AT = 0.25
_WORK_BETWEEN_INTERRUPTS = 200_000_000


def kmeans_plus_plus(search: Search, k: int) -> np.ndarray:
    return plus_plus(search.data, k, search.stream.spawn(), search.threads)


def plus_plus(data: Dataset, k: int, random: np.random.Generator, threads: int = 1) -> np.ndarray:
    """k x d centers. Once every point with weight has a center on it, the rest repeat the first."""
    centers = np.empty((k, data.dim))
    first = (
        random.integers(data.n) if data.weights is None else random.choice(data.n, p=data.weights / data.total_weight)
    )
    centers[:] = data.points[first]
    pool_size, tries = max(_LEAST_POOL, _POOL_PER_CENTER * k), 2 + int(math.log(k))
    whole = data.n <= 2 * pool_size
    nearest, measured, count = np.full(data.n, np.inf), 0, 1
    while count < k:
        new, measured = centers[measured:count], count
        total = sum(run_blocks(_approach, data.n, new.size / 4 + data.dim + 8, threads, data, new, nearest))
        if total == 0:
            break
        if whole:
            members, weights = np.arange(data.n), np.ones(data.n) if data.weights is None else data.weights
        else:
            members = np.empty(pool_size, np.int64)
            _draw_pool(
                nearest,
                data.kernel_weights,
                (np.arange(pool_size) + random.random(pool_size)) * (total / pool_size),
                members,
            )
            weights = nearest[members].min() / nearest[members]
        pool = _paged(data.points[members]), _paged(weights), _paged(nearest[members])
        floor = 0.0 if whole else _REDRAW_AT * float((pool[1] * pool[2]).sum())
        scratch = np.empty(len(pool[0])), np.empty((tries, data.dim)), np.empty((tries, _PAGE))
        while count < k:
            check_interrupt()
            draws = random.random((min(k - count, 1 + _WORK_BETWEEN_INTERRUPTS // (pool[0].size * tries)), tries))
            added = _add_centers(pool, scratch, draws, floor, centers[count:])
            count += added
            if added < len(draws):
                break
        if count == measured:  # what cost is left has underflowed
            break
    return centers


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


def _approach(start: int, stop: int, data: Dataset, centers: np.ndarray, nearest: np.ndarray) -> float:
    """Lower `nearest` to the squared distances to these centers. Returns the block's cost."""
    scratch = np.zeros((data.dim + 1, _PAGE))
    return _approach_pages(
        data.points[start:stop], data.kernel_weights[start:stop], centers, nearest[start:stop], scratch
    )


@kernel
def _approach_pages(
    points: np.ndarray, weights: np.ndarray, centers: np.ndarray, nearest: np.ndarray, scratch: np.ndarray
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
def _draw_pool(nearest: np.ndarray, weights: np.ndarray, marks: np.ndarray, members: np.ndarray) -> None:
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


@kernel
def _add_centers(pool: tuple, scratch: tuple, draws: np.ndarray, floor: float, centers: np.ndarray) -> int:
    """Fill in a center for each row of draws, until the pool's cost is down to `floor`. Returns how many."""
    pages, weights, nearest, dim = flat(pool[0]), flat(pool[1]), flat(pool[2]), centers.shape[1]
    running, tried, costs = scratch[0], flat(scratch[1]), flat(scratch[2])
    best = -1
    for added in range(len(draws) + 1):
        total = 0.0
        for page in range(len(running)):
            distances = load(nearest, page * _PAGE, _PAGE)
            if best >= 0:
                distances = minimum(distances, _distances(pages, page, dim, tried, best))
                store(nearest, page * _PAGE, distances)
            total += lane_sum(distances * load(weights, page * _PAGE, _PAGE))
            running[page] = total
        if total <= floor or added == len(draws):
            break
        for attempt in range(draws.shape[1]):
            page, lane = _draw_point(running, weights, nearest, 1 - draws[added, attempt])
            for axis in range(dim):
                tried[attempt * dim + axis] = pages[(page * dim + axis) * _PAGE + lane]
            store(costs, attempt * _PAGE, splat(0.0, _PAGE))
        for page in range(len(running)):
            for attempt in range(draws.shape[1]):
                distances = minimum(load(nearest, page * _PAGE, _PAGE), _distances(pages, page, dim, tried, attempt))
                so_far = load(costs, attempt * _PAGE, _PAGE)
                store(costs, attempt * _PAGE, fma(distances, load(weights, page * _PAGE, _PAGE), so_far))
        least = np.inf
        for attempt in range(draws.shape[1]):
            cost = lane_sum(load(costs, attempt * _PAGE, _PAGE))
            if cost < least:
                best, least = attempt, cost
        for axis in range(dim):
            centers[added, axis] = tried[best * dim + axis]
    return added
