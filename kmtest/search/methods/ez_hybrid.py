"""The simpler of kmltest's hybrids: one swap, then Lloyd stages, again and again, never going back."""

from __future__ import annotations

import math

from kmtest.search.moves import finish_run, relative_loss, swapped
from kmtest.search.state import Search, Solution


def ez_hybrid(search: Search) -> tuple[Solution, str]:
    current = best = search.start(consecRDL=-math.inf)
    while search.stage < search.limit:
        search.run += 1
        before, current = current.sse, search.evaluate(swapped(search, current.centers, current))
        search.record("swap", current, best, consecRDL=relative_loss(before, current.sse))
        current = finish_run(search, current, best)
        search.tell("run_ended")
        if current.sse < best.sse:
            best = current
    return best, "stage_limit"
