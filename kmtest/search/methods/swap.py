"""kmltest's `swap`: replace random centers by random points, and keep the change only if it helps."""

from __future__ import annotations

from kmtest.search.moves import relative_loss, swapped
from kmtest.search.settings import NO_LIMIT
from kmtest.search.state import Search, Solution


def swap(search: Search) -> tuple[Solution, str]:
    settings = search.settings
    swaps = max(1, min(settings.max_swaps, NO_LIMIT if settings.swap_limit is None else settings.swap_limit))
    best = search.start()
    while search.stage < search.limit:
        search.run += 1
        current, centers = best, best.centers
        for left in reversed(range(swaps)):
            search.check()
            centers = swapped(search, centers, current)
            if not left:
                current = search.evaluate(centers)
            elif settings.swap_min_run_gain is not None:
                current = search.evaluate(centers)
                if relative_loss(best.sse, current.sse) >= settings.swap_min_run_gain:
                    break
        search.record("swap", current, best)
        if current.sse < best.sse:
            best = current
    return best, "stage_limit"
