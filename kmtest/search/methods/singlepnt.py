"""SinglePnt of Har-Peled and Sadri, "On Lloyd's k-means Method".

It goes round the points. A misclassified one joins its nearest center, and both centers move to their new means at
once: that is a step. It ends when n points in a row stay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import WeightedRows
from kmtest.data.points import weight_of
from kmtest.engines.support.cluster_sums import add_point, row_count
from kmtest.engines.support.distance import UNIT_ROUNDOFF, squared_distance
from kmtest.engines.support.tiles import TILE, nearest_row, paged
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Longs1
from kmtest.runtime.simd import flat
from kmtest.search.held_clusters import HeldClusters, row_mean, row_weight
from kmtest.search.moves import lloyd_move
from kmtest.search.state import Search, Solution

_WORK_PER_CALL, _STEPS_PER_CALL = 200_000_000, 4096  # so that Ctrl-C is seen, and stages are reported
_CANCELLED = 2.0**-16  # a running total that has fallen to this share of itself is taken afresh


class _Clusters(NamedTuple):
    labels: Ints1
    rows: Floats2  # a ledger's
    centers: Floats2
    pages: Floats3  # the centers again


class _Span(NamedTuple):
    """Where the round stands, and how far one call may take it."""

    position: int
    stop: int
    quiet: int
    most_steps: int


class _Log(NamedTuple):
    """An entry for each step."""

    sse: Floats1
    positions: Longs1


def singlepnt(search: Search) -> tuple[Solution, str]:
    held = HeldClusters(search)
    with held.serving(search):
        solution, converged = search.start(), False
        if search.limit:
            solution, converged = _go_round(search, held, lloyd_move(search, solution))
    return solution._replace(totals=None), "converged" if converged else "stage_limit"


def _go_round(search: Search, held: HeldClusters, current: Solution) -> tuple[Solution, bool]:
    data = search.dense
    log = _Log(np.empty(_STEPS_PER_CALL), np.empty(_STEPS_PER_CALL, np.int64))
    position = quiet = reported = 0  # points examined: in all, since the last change, and up to the last step
    seen: set[int] = set()
    while quiet < data.n and search.stage < search.limit:
        search.keep_if_lowest(current)
        search.check()
        before, centers = current, current.centers.copy()
        clusters = _Clusters(held.assigned, held.cluster_sums.rows.copy(), centers, paged(centers, np.inf))
        stop = position + 1 + _WORK_PER_CALL // (centers.size + 8 * data.dim + 64)
        room = min(_STEPS_PER_CALL, search.limit - search.stage)
        steps, position, quiet = _take_steps(
            data.for_kernels, clusters, current.sse, _Span(position, stop, quiet, room), log
        )
        # The ledger books these steps, and the rule for empty clusters has its turn.
        totals = held.evaluate(centers)
        figures = [*log.sse[: max(steps - 1, 0)].tolist(), totals.sse]
        for sse, examined in zip(figures, log.positions[:steps].tolist()):
            search.count((examined - reported) * len(centers), 1)
            search.record_figures("point", sse, sse)
            reported = examined
        current = Solution(centers, totals.sse, totals)
        search.keep_if_lowest(current)
        if not (totals.weights.all() and np.array_equal(totals.means, centers)):
            current = lloyd_move(search, current)
            quiet = quiet if np.array_equal(current.centers, centers) else 0
        if current.sse >= before.sse:  # a last guard against a cycle that rounding keeps up
            if (fingerprint := hash((current.centers.tobytes(), position % data.n, quiet))) in seen:
                quiet = data.n
            seen.add(fingerprint)
    search.count_outside_stages((position - reported) * len(current.centers))
    return current, quiet >= data.n


@inline
def _book(points: np.ndarray, i: int, weight: float, clusters: _Clusters, j: int) -> float:
    """Add point i to cluster j, or with a negative weight take it away. Returns the ratio of old to new weight."""
    rows, centers, pages, dim = flat(clusters.rows), clusters.centers, clusters.pages, points.shape[1]
    before = row_weight(rows, j, dim)
    add_point(rows, j, flat(points), i * dim, 1, dim, weight)
    for axis in range(dim):
        centers[j, axis] = pages[j // TILE, axis, j % TILE] = row_mean(rows, j, dim, axis)
    return before / row_weight(rows, j, dim)


@kernel
def _take_steps(data: WeightedRows, clusters: _Clusters, sse: float, span: _Span, log: _Log) -> tuple[int, int, int]:
    """Log the SSE and the position after each step. Returns the number of steps, the position and `quiet`."""
    (points, weights), (labels, rows, centers, pages), (position, stop, quiet, room) = data, clusters, span
    n, dim = points.shape
    # A rounded mean is the best center there is, so a gain beyond the distances' own rounding is a real one.
    margin = 1 - 2 * (dim + 2) * UNIT_ROUNDOFF
    steps, floor, i = 0, _CANCELLED * sse, position % n - 1
    while position < stop and quiet < n and steps < room:
        position, quiet, i = position + 1, quiet + 1, i + 1 if i + 1 < n else 0
        weight, loser = weight_of(weights, i), labels[i]
        winner, least = nearest_row(pages, points, i)
        if winner == loser or weight == 0 or row_count(flat(rows), loser, dim) == 1:
            continue
        own = squared_distance(points, i, centers, loser)
        if least < margin * own:
            shrinkage = _book(points, i, -weight, clusters, loser)
            sse += weight * (least * _book(points, i, weight, clusters, winner) - own * shrinkage)
            labels[i], log.sse[steps], log.positions[steps] = winner, sse, position
            steps, quiet = steps + 1, 0
            if not (sse >= floor and 0 < shrinkage * _CANCELLED < 1):
                for axis in range(dim):  # finite, until the ledger gives the mean
                    if not np.isfinite(centers[loser, axis]):
                        centers[loser, axis] = points[i, axis]
                break
    return steps, position, quiet
