"""The strategy `cosine`, for points and centers of length 1.

Ordinary means, which lie inside the unit sphere, give nearly the same clusters as centers on the sphere. So a Euclidean
search does most of the work, and its result is then refined with centers of length 1.
"""

from __future__ import annotations

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.search.methods.best.nested_search import search_on_summary
from kmtest.search.methods.best.shared_steps import converge_from_lowest, keep_breathing, with_stop_reason
from kmtest.search.state import Search, Solution


def best_on_sphere(search: Search) -> tuple[Solution, str]:
    """Run the strategy `cosine`."""
    start = search.start()
    if search.k > 1 and not search.is_perfect(start):
        data = dense_copy(search.data)
        euclidean = DensePoints(data.rows(), data.weights)
        search_on_summary(search, euclidean, start.centers, search.settings.effort)
        converge_from_lowest(search)
        keep_breathing(search, search.stream.spawn())
    return with_stop_reason(search, converge_from_lowest(search))
