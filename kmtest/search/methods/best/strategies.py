"""The table of the strategies of `best`. A search runs the first one that applies to it.

A strategy's code is imported only when it runs, so a search pays only for the modules that it needs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from kmtest.data.point_kinds import BLOCKS, INCOMPLETE
from kmtest.search.methods.best.strategy_conditions import (
    is_mostly_zeros,
    suits_budget,
    suits_cells,
    suits_vectors,
    trials_fit_in_memory,
)
from kmtest.search.state import Search


class Strategy(NamedTuple):
    """One way for `best` to search."""

    name: str
    help: str
    applies: Callable[[Search], bool]  # It is asked only if no earlier strategy applies, and draws no random numbers.
    code: str  # the address of a function that takes the `Search`, and returns a solution and why it stopped


STRATEGIES = (
    Strategy(
        name="coreset",
        help="For data in blocks on workers: search on a weighted sample, then converge on all the data.",
        applies=lambda search: search.data.kind is BLOCKS,
        code="kmtest.search.methods.best.on_blocks:best_on_coreset",
    ),
    Strategy(
        name="size-limits",
        help="Under limits on the clusters' sizes: move or shake centers, converge under the limits, and keep gains.",
        applies=lambda search: search.limit > 0 and search.rule.name == "size_limits",
        code="kmtest.search.methods.best.within_limits:best_within_limits",
    ),
    Strategy(
        name="trimming",
        help="If rows are left out: search on those that stay, and swap centers with what is left out, in turns.",
        applies=lambda search: search.limit > 0 and search.rule.name != "nearest",
        code="kmtest.search.methods.best.with_trimming:best_with_trimming",
    ),
    Strategy(
        name="missing-values",
        help="For rows with missing values: search on filled-in rows, then correct the result on the true rows.",
        applies=lambda search: search.data.kind is INCOMPLETE,
        code="kmtest.search.methods.best.with_missing_values:best_with_missing_values",
    ),
    Strategy(
        name="start-only",
        help="With a stage limit of 0: evaluate the start centers and stop.",
        applies=lambda search: search.limit == 0,
        code="kmtest.search.methods.best.shared_steps:evaluate_start",
    ),
    Strategy(
        name="sparse-vectors",
        help="For large data of many dimensions that are mostly zeros: anneal single-point moves on sparse rows.",
        applies=lambda search: suits_vectors(search) and is_mostly_zeros(search),
        code="kmtest.search.methods.best.vectors.on_vectors:best_on_sparse_vectors",
    ),
    Strategy(
        name="budget",
        help="For data that are not small: anneal, breathe and try swaps, each for a share of work that effort scales.",
        applies=suits_budget,
        code="kmtest.search.methods.best.on_budget:best_on_budget",
    ),
    Strategy(
        name="cosine",
        help="For the cosine metric: search with Euclidean distances, then refine with centers of length 1.",
        applies=lambda search: search.data.is_spherical,
        code="kmtest.search.methods.best.on_sphere:best_on_sphere",
    ),
    Strategy(
        name="line",
        help="For one dimension: compute the exact optimum by dynamic programming.",
        applies=lambda search: search.data.dim == 1,
        code="kmtest.search.methods.best.on_line:best_on_line",
    ),
    Strategy(
        name="cells",
        help="For many points in few dimensions: search on the means of small cells, then converge on all the data.",
        applies=suits_cells,
        code="kmtest.search.methods.best.on_cells:best_on_cells",
    ),
    Strategy(
        name="swap-trials",
        help="For other data: move centers to the right regions by breathing, then refine them by swap trials.",
        applies=trials_fit_in_memory,
        code="kmtest.search.methods.best.on_points:best_with_swap_trials",
    ),
    Strategy(
        name="breathing",
        help="For data that are too large for swap trials: use breathing alone, with twice the patience.",
        applies=lambda search: True,
        code="kmtest.search.methods.best.on_points:best_by_breathing",
    ),
)


def pick_strategy(search: Search) -> Strategy:
    """Return the first strategy that applies to this search. The last one always does."""
    return next(strategy for strategy in STRATEGIES if strategy.applies(search))
