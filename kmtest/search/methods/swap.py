"""kmltest's `swap`: replace random centers by random points, and keep the change only if it helps."""

from __future__ import annotations

from kmtest.search.moves import relative_loss, swap_random_center
from kmtest.search.settings import NO_LIMIT
from kmtest.search.state import Search, Solution


def swap(search: Search) -> tuple[Solution, str]:
    """Make stages of up to `max_swaps` swaps, each from the best solution so far, until the stage limit."""
    settings = search.settings
    swaps = max(1, min(settings.max_swaps, NO_LIMIT if settings.swap_limit is None else settings.swap_limit))
    best = search.start()
    while search.stage < search.limit:
        search.run += 1
        current = best
        centers = best.centers
        for swaps_left in reversed(range(swaps)):
            search.check()
            centers = swap_random_center(search, centers, current)
            if not swaps_left:
                current = search.evaluate(centers)
            elif settings.swap_min_run_gain is not None:
                current = search.evaluate(centers)
                if relative_loss(best.sse, current.sse) >= settings.swap_min_run_gain:
                    break
        search.record("swap", current, best)
        if current.sse < best.sse:
            best = current
    return best, "stage_limit"
