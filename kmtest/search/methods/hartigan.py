"""Hartigan's method (Hartigan and Wong, "A K-Means Clustering Algorithm"), on weighted points.

Invariant: each center is its cluster's mean. A point of weight w adds w d² B / (B + w) to the cost of a cluster of
weight B, and takes w d² A / (A - w) from its own, of weight A. It goes where that lowers the cost most, and both
centers move at once. Clusters that have not changed since a point's last turn cannot have come to want it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import WeightedRows
from kmtest.data.points import weight_of
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.tiles import TILE, padded, paged, tile_distances
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Longs1
from kmtest.runtime.simd import flat, least_lane, load, minimum, pack, splat, where
from kmtest.search.held_clusters import HeldClusters
from kmtest.search.moves import LEAST_LEFT, lloyd_move
from kmtest.search.state import Search, Solution

_CLEAR_GAIN = 1 - 1e-12  # a gain must exceed rounding, or two moves could undo each other for ever
_WORK_PER_CALL = 200_000_000  # so that Ctrl-C is seen


class _Clusters(NamedTuple):
    labels: Ints1
    centers: Floats2
    pages: Floats3  # the centers again
    weights: Floats1  # padded to whole pages
    live_until: Longs1  # for each page, the last turn of a point that has not seen it as it is


def hartigan(search: Search) -> tuple[Solution, str]:
    """A stage is one pass over the points."""
    held, data, is_settled, merged_at = HeldClusters(search), search.dense, False, np.inf
    with held.serving(search):
        current = search.start()
        current = lloyd_move(search, current) if search.limit else current
        live_until = np.full(-(-len(current.centers) // TILE), data.n, np.int64)
        while not is_settled and search.stage < search.limit:
            search.keep_if_lowest(before := current)
            centers, weights = current.centers.copy(), padded(search.visit(current).weights, 1.0)
            clusters = _Clusters(held.assigned, centers, paged(centers, np.inf), weights, live_until)
            step = 1 + _WORK_PER_CALL // (centers.size + 64)
            for start in range(0, data.n, step):
                search.check()
                search.count(_take_turns(start, min(start + step, data.n), data.for_kernels, clusters), 0)
            live_until -= data.n
            summed_labels = search.evaluate(centers)  # the ledger's means are free of the rounding that has piled up
            search.record("points", current := lloyd_move(search, summed_labels, rule="keep"))
            is_settled = current.sse >= before.sse
            if is_settled and current.sse < merged_at and len(set(map(tuple, current.centers))) < len(centers):
                # Equal points may be split between equal centers. Merging them frees one.
                merged_at, is_settled, live_until[:] = current.sse, False, data.n
                held.engine.evaluate(current.centers)
                held.assigned[:] = held.engine.labels()
                current = search.evaluate(current.centers)
    return current._replace(totals=None), "converged" if is_settled else "stage_limit"


@inline
def _add(points: np.ndarray, i: int, weight: float, clusters: _Clusters, j: int) -> None:
    """With a negative weight, take point i away."""
    share = weight / (clusters.weights[j] + weight)
    for axis in range(points.shape[1]):
        old = clusters.centers[j, axis]
        new = points[i, axis] if share == 1 else old + share * (points[i, axis] - old)
        clusters.centers[j, axis] = clusters.pages[j // TILE, axis, j % TILE] = new
    clusters.weights[j] += weight
    clusters.live_until[j // TILE] = i + len(points)


@kernel
def _take_turns(start: int, stop: int, data: WeightedRows, clusters: _Clusters) -> int:
    """Returns the number of pairs looked at."""
    points, k, pairs = data.points, len(clusters.centers), 0
    for i in range(start, stop):
        weight, own = weight_of(data.weights, i), clusters.labels[i]
        left = clusters.weights[own] - weight
        if weight == 0 or left <= LEAST_LEFT * clusters.weights[own]:
            continue
        least, chosen = splat(np.inf, TILE), splat(0.0, TILE)
        for page in range(len(clusters.pages)):
            if max(clusters.live_until[page], clusters.live_until[own // TILE]) >= i:
                numbers = pack((0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0)) + float(page * TILE)
                theirs = load(flat(clusters.weights), page * TILE, TILE)
                added = tile_distances(clusters.pages, page, points, i) * (theirs / (theirs + weight))
                added = where(numbers == float(own), np.inf, added)
                chosen, least = where(added < least, numbers, chosen), minimum(added, least)
                pairs += min(TILE, k - page * TILE)
        lowest = least_lane(least)
        if lowest < _CLEAR_GAIN * squared_distance(points, i, clusters.centers, own) * (clusters.weights[own] / left):
            clusters.labels[i] = int(least_lane(where(least == lowest, chosen, np.inf)))
            _add(points, i, -weight, clusters, own)
            _add(points, i, weight, clusters, clusters.labels[i])
    return pairs
