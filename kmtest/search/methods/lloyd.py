"""kmltest's `lloyd`: runs of Lloyd stages, and new random centers after a run that gains too little."""

from __future__ import annotations

from kmtest.search.moves import lloyd_move, relative_loss
from kmtest.search.state import Search, Solution


def lloyd(search: Search) -> tuple[Solution, str]:
    settings, weight = search.settings, search.data.total_weight
    current = best = search.start(accumRDL=0.0)
    base, restart = current.sse, False
    while search.stage < search.limit:
        search.run += 1
        last_stage = min(search.limit, search.stage + settings.max_run_stage)
        while True:
            if restart:
                centers = search.seed()
                search.tell("moved", centers, current.totals and current.totals.costs, None)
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
                base, restart = current.sse, False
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
