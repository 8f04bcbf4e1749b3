"""The method `kmeans`: Lloyd's algorithm to convergence, from one start."""

from __future__ import annotations

from kmtest.search.moves import run_lloyd
from kmtest.search.state import Search, Solution


def kmeans(search: Search) -> tuple[Solution, str]:
    """Make Lloyd moves until no point changes its cluster, or until the stage limit."""
    solution, converged = run_lloyd(search, search.start())
    return solution, "converged" if converged else "stage_limit"
