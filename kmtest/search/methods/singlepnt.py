"""SinglePnt of Har-Peled and Sadri, "On Lloyd's k-means Method".

The method visits the points in turn, and after the last it starts again with the first. A point that is not in the
cluster of its nearest center joins that cluster, and both centers move to their new means at once. That is one step,
and it is recorded as one stage. The method ends when n points in a row stay where they are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import WeightedRows
from kmtest.data.points import weight_of
from kmtest.engines.support.cluster_sums import add_point, row_count
from kmtest.engines.support.distance import UNIT_ROUNDOFF, squared_distance
from kmtest.engines.support.tiles import TILE, as_tiles, nearest_row
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Longs1
from kmtest.runtime.simd import flat
from kmtest.search.held_clusters import HeldClusters, row_mean, row_weight
from kmtest.search.moves import lloyd_move
from kmtest.search.state import Search, Solution

_WORK_PER_CALL = 200_000_000  # The kernel returns after comparing about this many coordinates, so that Ctrl-C is seen.
_STEPS_PER_CALL = 4096  # It also returns after this many steps, so that their stages are reported.
# A running total that has fallen to this share of its first value has lost too many digits, and is computed again.
_LEAST_SHARE_LEFT = 2.0**-16


class _Clusters(NamedTuple):
    """The clusters, as the kernel updates them."""

    labels: Ints1
    rows: Floats2  # the rows of the cluster sums
    centers: Floats2
    tiles: Floats3  # the same centers, in tiles


class _Span(NamedTuple):
    """Where a call of the kernel starts, and how far it may go."""

    position: int  # the number of visits to points so far
    stop: int  # the position at which the call must return
    unchanged: int  # the number of visits since the last change
    most_steps: int


class _Log(NamedTuple):
    """The SSE and the position after each step of a call."""

    sse: Floats1
    positions: Longs1


def singlepnt(search: Search) -> tuple[Solution, str]:
    """Move the start centers to their means, and then make steps until no point is misclassified."""
    held = HeldClusters(search)
    converged = False
    with search.assigning_with(held):
        solution = search.start()
        if search.limit:
            solution, converged = _visit_points(search, held, lloyd_move(search, solution))
    return solution._replace(totals=None), "converged" if converged else "stage_limit"


def _visit_points(search: Search, held: HeldClusters, current: Solution) -> tuple[Solution, bool]:
    """Call the kernel again and again, and record its steps. Return the solution and whether it converged."""
    data = search.dense
    log = _Log(np.empty(_STEPS_PER_CALL), np.empty(_STEPS_PER_CALL, np.int64))
    position = unchanged = 0  # as in `_Span`
    reported = 0  # the position of the last step that was recorded
    fingerprints: set[int] = set()
    while unchanged < data.n and search.stage < search.limit:
        search.keep_if_lowest(current)
        search.check()
        before = current
        centers = current.centers.copy()
        clusters = _Clusters(held.assigned, held.cluster_sums.rows.copy(), centers, as_tiles(centers, np.inf))
        stop = position + 1 + _WORK_PER_CALL // (centers.size + 8 * data.dim + 64)
        span = _Span(position, stop, unchanged, min(_STEPS_PER_CALL, search.limit - search.stage))
        steps, position, unchanged = _take_steps(data.for_kernels, clusters, current.sse, span, log)

        # The kernel worked on a copy of the cluster sums. This adds its steps to the real ones.
        totals = held.evaluate(centers)
        step_costs = [*log.sse[: max(steps - 1, 0)].tolist(), totals.sse]
        for sse, step_position in zip(step_costs, log.positions[:steps].tolist()):
            search.count((step_position - reported) * len(centers), 1)
            search.record_figures("point", sse, sse)
            reported = step_position
        current = Solution(centers, totals.sse, totals)
        search.keep_if_lowest(current)

        # A Lloyd move applies the rule for empty clusters, and corrects any center that is not its cluster's mean.
        if not (totals.weights.all() and np.array_equal(totals.means, centers)):
            current = lloyd_move(search, current)
            if not np.array_equal(current.centers, centers):
                unchanged = 0
        if current.sse >= before.sse:  # This is a last guard against a cycle that is caused by rounding.
            fingerprint = hash((current.centers.tobytes(), position % data.n, unchanged))
            if fingerprint in fingerprints:
                unchanged = data.n
            fingerprints.add(fingerprint)
    search.count_outside_stages((position - reported) * len(current.centers))
    return current, unchanged >= data.n


@inline
def _add_to_cluster(points: np.ndarray, i: int, weight: float, clusters: _Clusters, j: int) -> float:
    """Add point i to cluster j, or with a negative weight remove it. Return the cluster's old weight over its new."""
    rows = flat(clusters.rows)
    centers, tiles = clusters.centers, clusters.tiles
    dim = points.shape[1]
    before = row_weight(rows, j, dim)
    add_point(rows, j, flat(points), i * dim, 1, dim, weight)
    for axis in range(dim):
        centers[j, axis] = tiles[j // TILE, axis, j % TILE] = row_mean(rows, j, dim, axis)
    return before / row_weight(rows, j, dim)


@kernel
def _take_steps(data: WeightedRows, clusters: _Clusters, sse: float, span: _Span, log: _Log) -> tuple[int, int, int]:
    """Visit points and log each step. Return the number of steps, and the new `position` and `unchanged`."""
    points, weights = data
    labels, rows, centers, tiles = clusters
    position, stop, unchanged, most_steps = span
    n, dim = points.shape
    # No float is a better center than the rounded mean. So a gain is real if it exceeds the rounding of the distances.
    margin = 1 - 2 * (dim + 2) * UNIT_ROUNDOFF
    least_sse = _LEAST_SHARE_LEFT * sse
    steps = 0
    i = position % n - 1
    while position < stop and unchanged < n and steps < most_steps:
        position += 1
        unchanged += 1
        i = i + 1 if i + 1 < n else 0
        weight = weight_of(weights, i)
        old = labels[i]
        new, to_new = nearest_row(tiles, points, i)
        if new == old or weight == 0 or row_count(flat(rows), old, dim) == 1:
            continue
        to_old = squared_distance(points, i, centers, old)
        if to_new < margin * to_old:
            old_ratio = _add_to_cluster(points, i, -weight, clusters, old)
            new_ratio = _add_to_cluster(points, i, weight, clusters, new)
            sse += weight * (to_new * new_ratio - to_old * old_ratio)
            labels[i] = new
            log.sse[steps], log.positions[steps] = sse, position
            steps += 1
            unchanged = 0
            if not (sse >= least_sse and 0 < old_ratio * _LEAST_SHARE_LEFT < 1):
                # The SSE or the old cluster's weight has lost too many digits, so the caller must compute it again.
                # Until then, the center only has to be finite.
                for axis in range(dim):
                    if not np.isfinite(centers[old, axis]):
                        centers[old, axis] = points[i, axis]
                break
    return steps, position, unchanged
