"""What the two methods of Likas, Vlassis and Verbeek, "The global k-means clustering algorithm", have in common."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kmtest.search.moves import descend
from kmtest.search.seeding.buckets import bucket_means
from kmtest.search.state import Search, Solution


def candidates_of(search: Search) -> np.ndarray:
    """The places where a new center may start: bucket means, or the distinct points with weight, in their order."""
    data = search.dense
    if search.settings.global_buckets:
        return bucket_means(data, search.settings.global_buckets, search.check)
    points = data.rows_with_weight()[0] + 0.0  # adding 0 turns -0 into 0
    return points[np.sort(np.unique(points.view(f"V{8 * data.dim}"), return_index=True)[1])]


def report_progress(search: Search, current: Solution, share: float) -> None:
    """`share` of the work for the center after these is done."""
    search.tell("progressed", (len(current.centers) - 1 + share) / (search.k - 1))


def descend_with(search: Search, current: Solution, center: np.ndarray, rule: str) -> Solution:
    """Lloyd's algorithm, to the end, from these centers and one more."""
    start = search.evaluate(np.vstack([current.centers, center]))
    search.keep_if_lowest(start)
    solution = descend(search, start, recorded=False, rule=rule)[0]
    search.keep_if_lowest(solution)
    return solution


def add_centers(search: Search, choose: Callable[[Solution], np.ndarray]) -> tuple[Solution, str]:
    """From the mean of the data, add a center in each stage. `choose` says where it starts."""
    # Dropping is left to the end: until then each stage must have one center more than the last.
    rule = "relocate" if search.settings.empty_clusters == "relocate" else "keep"
    origin = search.evaluate(search.data.take(search.dense.with_weight()[:1]))
    current = search.evaluate(search.visit(origin).means)
    search.tell("moved", current.centers, None, None)
    search.record("start", current)
    while len(current.centers) < search.k and search.stage < search.limit:
        search.reach(current)
        grown = descend_with(search, current, choose(current) if current.sse else current.centers[0], rule)
        if grown.sse >= current.sse > 0:  # a few bucket means may all be of no use
            search.visit(current)
            for far in search.engine.farthest_points(1):
                grown = descend_with(search, current, far, rule)
        report_progress(search, current, 1.0)
        current = grown
        search.tell("moved", current.centers, None, None)
        search.record("add", current)
    return current, "converged" if len(current.centers) == search.k else "stage_limit"
