"""Merges clusters when there are too many to compare every pair. Only near pairs are considered.

To find near pairs, the centers are divided into regions around some random ones, and each is paired with the nearest in
its region. A border may part two neighbours, so this is done several times.
"""

from __future__ import annotations

import heapq

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.pairwise import squared_distances
from kmtest.runtime.interrupts import check_interrupt

_DIVISIONS = 5
_REGION_SIZE, _MOST_AT_ONCE = 256, 1024  # The centers of a region on average, and of one table of distances.


def _near_pairs(means: np.ndarray, threads: int) -> np.ndarray:
    """Return pairs of numbers of centers that lie near each other."""
    random = np.random.default_rng(len(means))
    pairs = []
    points, k = DensePoints(means), len(means)
    for _ in range(_DIVISIONS):
        regions = labels_by(means[random.choice(k, 1 + k // _REGION_SIZE, replace=False)], points, threads)
        order = np.argsort(regions, kind="stable")
        for region in np.split(order, np.flatnonzero(np.diff(regions[order])) + 1):
            for some in np.array_split(region, 1 + len(region) // _MOST_AT_ONCE):
                squares = squared_distances(means[some], means[some], threads)
                np.fill_diagonal(squares, np.inf)
                others = some[squares.argmin(axis=1)]
                pairs.append(np.minimum(some, others) * k + np.maximum(some, others))
    ordered = np.sort(np.concatenate(pairs))
    return np.column_stack(np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], k))


def _price(squared_distance: float, first_weight: float, second_weight: float) -> float:
    """Return what a merger adds to the cost."""
    both = first_weight + second_weight
    return squared_distance * (first_weight / both) * second_weight if both else 0.0


def merge_near(means: np.ndarray, weights: np.ndarray, count: int, threads: int) -> np.ndarray:
    """Merge, `count` times, the two near clusters whose merger raises the cost least. Return the means that remain."""
    pairs = _near_pairs(means, threads)
    means, own_weights = means.copy(), weights.tolist()
    squares = np.concatenate(
        [((means[some[:, 0]] - means[some[:, 1]]) ** 2).sum(axis=1) for some in np.array_split(pairs, _DIVISIONS)]
    )
    # An entry has a price, two clusters, and the number of mergers that had been made when it was priced.
    heap = [
        (_price(square, own_weights[a], own_weights[b]), a, b, 0)
        for square, (a, b) in zip(squares.tolist(), pairs.tolist())
    ]
    heapq.heapify(heap)
    merged_into, last_change = list(range(len(means))), [0] * len(means)
    done = 0
    at_once = min(count, 1 + len(means) // 4)  # After that many mergers, other pairs are the nearest.
    while done < at_once and heap:
        check_interrupt()
        _, a, b, priced_at = heapq.heappop(heap)
        is_current = max(last_change[a], last_change[b]) <= priced_at
        while merged_into[a] != a:
            a = merged_into[a]
        while merged_into[b] != b:
            b = merged_into[b]
        if a == b:
            continue
        step = means[b] - means[a]
        if not is_current:
            heapq.heappush(heap, (_price(float((step * step).sum()), own_weights[a], own_weights[b]), a, b, done))
            continue
        if own_weights[a] < own_weights[b]:  # The heavier cluster stays, which keeps the chains above short.
            a, b, step = b, a, -step
        own_weights[a] += own_weights[b]
        if own_weights[b]:
            means[a] += step * (own_weights[b] / own_weights[a])
        done += 1
        merged_into[b], last_change[a], last_change[b] = a, done, done
    remains = np.array(merged_into) == np.arange(len(means))
    if done < count:
        return merge_near(means[remains], np.array(own_weights)[remains], count - done, threads)
    return means[remains]
