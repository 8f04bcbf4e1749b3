"""kmltest's `lloyd`: Lloyd's algorithm with restarts.

A run makes Lloyd stages until the distortion has fallen by the share `min_accum_rdl`, or for `max_run_stage` stages.
If a run gains less than that share, the next one starts from new random centers.
"""

from __future__ import annotations

from kmtest.search.moves import cluster_costs, lloyd_move, relative_loss
from kmtest.search.state import Search, Solution


def lloyd(search: Search) -> tuple[Solution, str]:
    """Make runs until the stage limit, and return the best solution."""
    settings = search.settings
    weight = search.data.total_weight
    current = best = search.start(accumRDL=0.0)
    base = current.sse  # the cost from which the gain of a run is measured
    restart = False
    while search.stage < search.limit:
        search.run += 1
        last_stage = min(search.limit, search.stage + settings.max_run_stage)
        while True:
            if restart:
                centers = search.seed()
                search.tell("moved", centers, cluster_costs(current), None)
                current = search.evaluate(centers)
            else:
                current = lloyd_move(search, current, settings.damp_factor)
            if current.sse / weight < best.sse / weight:
                best = current
            loss = relative_loss(base, current.sse)
            search.record("restart" if restart else "lloyd", current, best, accumRDL=loss * 100)
            if search.stage >= last_stage:
                break
            if restart:
                base = current.sse
                restart = False
            elif loss >= settings.min_accum_rdl:
                break
        if loss < settings.min_accum_rdl:
            restart = True
        else:
            base = current.sse
        search.tell("run_ended")
        if current.sse < best.sse:
            best = current
    return best, "stage_limit"
