"""kmltest's `EZ-hybrid`, the simpler of its two hybrids.

Each run is one swap, followed by Lloyd stages. The next run goes on from there, even if the result was worse.
"""

from __future__ import annotations

import math

from kmtest.search.moves import finish_run, relative_loss, swap_random_center
from kmtest.search.state import Search, Solution


def ez_hybrid(search: Search) -> tuple[Solution, str]:
    """Make runs until the stage limit, and return the best solution at the end of a run."""
    current = best = search.start(consecRDL=-math.inf)
    while search.stage < search.limit:
        search.run += 1
        before = current.sse
        current = search.evaluate(swap_random_center(search, current.centers, current))
        search.record("swap", current, best, consecRDL=relative_loss(before, current.sse))
        current = finish_run(search, current, best)
        search.tell("run_ended")
        if current.sse < best.sse:
            best = current
    return best, "stage_limit"
