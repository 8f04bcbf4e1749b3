"""The loop that the methods `global` and `fast-global` share: add one center at a time, and converge after each.

Both are from Likas, Vlassis and Verbeek, "The global k-means clustering algorithm". They differ only in how they choose
the place where the new center starts.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kmtest.search.moves import run_lloyd
from kmtest.search.seeding.buckets import bucket_means
from kmtest.search.state import Search, Solution


def list_candidates(search: Search) -> np.ndarray:
    """Return the places where a new center may start.

    They are bucket means if `global_buckets` is set. Otherwise they are the distinct points that have weight, in the
    order of the data.
    """
    data = search.dense
    if search.settings.global_buckets:
        return bucket_means(data, search.settings.global_buckets, search.check)
    points = data.rows_with_weight()[0] + 0.0  # Adding 0 turns -0 into 0, so that equal rows have equal bytes.
    firsts = np.unique(points.view(f"V{8 * data.dim}"), return_index=True)[1]
    return points[np.sort(firsts)]


def report_progress(search: Search, current: Solution, share: float) -> None:
    """Tell the listeners that `share` of the work of adding the next center to `current` is done."""
    search.tell("progressed", (len(current.centers) - 1 + share) / (search.k - 1))


def converge_with_new_center(search: Search, current: Solution, center: np.ndarray, rule: str) -> Solution:
    """Run Lloyd's algorithm to convergence from the current centers and one more. No stage is recorded."""
    start = search.evaluate(np.vstack([current.centers, center]))
    search.keep_if_lowest(start)
    solution = run_lloyd(search, start, recorded=False, rule=rule)[0]
    search.keep_if_lowest(solution)
    return solution


def add_centers(search: Search, choose: Callable[[Solution], np.ndarray]) -> tuple[Solution, str]:
    """Start from the mean of the data, and add one center in each stage. `choose` returns where that center starts."""
    # Empty clusters are dropped only at the end, because each stage must have one center more than the one before.
    rule = "relocate" if search.settings.empty_clusters == "relocate" else "keep"
    any_point = search.evaluate(search.data.take(search.dense.with_weight()[:1]))
    current = search.evaluate(search.visit(any_point).means)
    search.tell("moved", current.centers, None, None)
    search.record("start", current)
    while len(current.centers) < search.k and search.stage < search.limit:
        search.reach(current)
        new_center = choose(current) if current.sse else current.centers[0]
        grown = converge_with_new_center(search, current, new_center, rule)
        if grown.sse >= current.sse > 0:
            # If the candidates are only a few bucket means, none of them may help. The farthest point does.
            search.visit(current)
            for far in search.engine.farthest_points(1):
                grown = converge_with_new_center(search, current, far, rule)
        report_progress(search, current, 1.0)
        current = grown
        search.tell("moved", current.centers, None, None)
        search.record("add", current)
    return current, "converged" if len(current.centers) == search.k else "stage_limit"
