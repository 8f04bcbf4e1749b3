"""Run `best` on a summary of the data, and use its centers in the search on the data themselves.

A summary is a set of dense, weighted points that is easier to search than the data: a coreset, the means of cells, or a
copy whose missing values are filled in or whose metric is Euclidean.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from kmtest.assignment.rule_engine import RuleEngine
from kmtest.assignment.rules import NEAREST, AssignmentRule
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.points import LocalPoints
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.search.driver import run_search
from kmtest.search.events import Interrupted, Listener, Stage
from kmtest.search.methods.best.strategy_conditions import keeps_to_a_budget
from kmtest.search.methods.best.work_plan import stage_work
from kmtest.search.state import OutOfTime, Search, Solution

_SEARCH_SHARE = 0.5  # The nested search gets this share of the time that is left, and of the progress bar.
_USUAL_STAGES = 50
_MOST_WORK_AFTER_INTERRUPT = 5e8  # This is about half a second.
_LEAST_SECONDS = 1e-3  # A time limit of 0 would mean that there is no limit.


class _ProgressRelay(Listener):
    """Passes on the progress of the nested search. Its stages are not passed on, as their costs are not the data's."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._share = 0.0

    def seeding(self, count: int, k: int) -> None:
        self._search.tell("seeding", count, k)

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        self.progressed(stage.stage / (stage.stage + _USUAL_STAGES))  # Most steps cannot tell how far they have come.

    def progressed(self, share: float) -> None:
        self._share = max(self._share, share)
        self._search.tell("progressed", _SEARCH_SHARE * self._share)


def search_on_summary(
    search: Search,
    summary: LocalPoints,
    start: np.ndarray | None,
    effort: float,
    is_sample: bool = False,
    rule: AssignmentRule = NEAREST,
) -> None:
    """Run `best` on the summary, evaluate its centers on the data, and record them as one stage."""
    record_centers(search, centers_of_summary(search, summary, start, effort, is_sample, rule))


def centers_of_summary(
    search: Search,
    summary: LocalPoints,
    start: np.ndarray | None,
    effort: float,
    is_sample: bool = False,
    rule: AssignmentRule = NEAREST,
) -> np.ndarray:
    """Run `best` on the summary, and return its centers.

    After Ctrl-C, the best centers that the nested search has found are recorded. A sample is searched with the
    seeding and the metric of the data, and by the strategy `budget` however small it is. `rule` is the assignment rule
    of the nested search.
    """
    search.check()
    time_limit = search.settings.time_limit
    if time_limit:
        time_limit = max(_SEARCH_SHARE * (time_limit - search.seconds), _LEAST_SECONDS)
    settings = replace(
        search.settings,
        engine=None,
        init=None,
        scheduler=None,
        max_stages=None,
        empty_clusters="keep",
        metric=EUCLIDEAN,
        order="unmatched",
        effort=effort,
        time_limit=time_limit,
    )
    if is_sample:
        settings = replace(settings, init=search.settings.init, metric=search.settings.metric, best_plan="budget")
    elif not keeps_to_a_budget(search):  # The nested effort may be below 1, but the released results must stay.
        settings = replace(settings, best_plan="trials")
    try:
        found = run_search(summary, settings, search.stream, start, [_ProgressRelay(search)], rule)
    except Interrupted as interrupted:
        if is_sample and stage_work(search.data.n, search.data.dim, search.k) > _MOST_WORK_AFTER_INTERRUPT:
            if search.lowest is None:  # A pass would keep the user waiting, so the sample's cost stands for the data's.
                search.keep_if_lowest(Solution(interrupted.result.centers, interrupted.result.sse))
        # Workers cannot be relied on for another pass, because Ctrl-C in a terminal also reaches local ones.
        elif not search.data.kind.is_remote:
            with interrupt_set_aside(), suppress(OutOfTime):
                record_centers(search, interrupted.result.centers)
        raise KeyboardInterrupt from None
    if isinstance(search.engine, RuleEngine):
        search.engine.learn_from(found.model.rule)
    return found.centers


def search_on_even_sample(search: Search, size: int, effort: float) -> None:
    """Search under the search's own rule on points that are drawn by weight, so that they need no weights."""
    data = search.data
    assert isinstance(data, LocalPoints)
    marks = (np.arange(size) + search.stream.spawn().random(size)) / size
    if data.weights is None:
        drawn = (marks * data.n).astype(np.int64)
    else:
        running = np.cumsum(data.weights)
        drawn = np.searchsorted(running, marks * running[-1], "right")
    sample = data.some(np.minimum(drawn, data.n - 1))
    start = None if search.start_centers is None else search.start().centers
    rule = search.rule.for_other_weights(size / data.total_weight, is_sample=True)
    search_on_summary(search, sample, start, effort, is_sample=True, rule=rule)


def record_centers(search: Search, centers: np.ndarray) -> None:
    search.tell("moved", centers, None, None)
    search.record("summary", search.evaluate(centers))
