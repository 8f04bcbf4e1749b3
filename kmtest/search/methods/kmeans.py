"""One descent of Lloyd's algorithm."""

from __future__ import annotations

from kmtest.search.moves import descend
from kmtest.search.state import Search, Solution


def kmeans(search: Search) -> tuple[Solution, str]:
    solution, converged = descend(search, search.start())
    return solution, "converged" if converged else "stage_limit"
