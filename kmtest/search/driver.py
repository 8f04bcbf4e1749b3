"""The one way to start a search: check it, fill in defaults, run the method, and make the result fit its centers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.assignment.rules import NEAREST, AssignmentRule
from kmtest.backends import backend_for
from kmtest.data.array_checks import as_points
from kmtest.data.extremes import check_tiny_points, underflow_warnings, with_workable_weights
from kmtest.data.generators.random_stream import Stream
from kmtest.data.metrics import COSINE, EUCLIDEAN, METRICS
from kmtest.data.point_kinds import BLOCKS, DENSE, IN_FULL_ROWS, PointsKind, record_for_kind
from kmtest.data.points import Points
from kmtest.engines import AUTO, ENGINES, REMOTE
from kmtest.engines.support.own_distances import direct_costs
from kmtest.engines.support.protocol import ClusterTotals
from kmtest.errors import InputError
from kmtest.runtime.clock import stopped_clock
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.runtime.threads import available_threads
from kmtest.search.events import Interrupted, Listener, Result
from kmtest.search.methods import METHODS, Method
from kmtest.search.seeding import SEEDINGS
from kmtest.search.settings import Settings
from kmtest.search.state import Conclude, OutOfTime, Search, Solution, unchanged

_STAGES_PER_POINT = 10  # kmltest's default limit.
_MOST_DEFAULT_STAGES = 1000  # It caps that limit, so that a search on large data ends too.
_QUICK_PASS_SECONDS = 0.3  # How long a user who has pressed Ctrl-C will wait for labels.
_CANCELLATION = 1e-5  # A smaller error does not show in the report's four digits.


def resolve_settings(settings: Settings, kind: PointsKind) -> tuple[Settings, PointsKind]:
    """Fill in the engine and the seeding for this kind of points, and return them with the kind that will be searched.

    What cannot run is refused. Call this before reading the data too, so that a refusal comes at once.
    """
    method = METHODS[settings.method]
    usual_engine = method.engine if ENGINES[method.engine].supports(kind) else AUTO.name
    engine = ENGINES[settings.engine or usual_engine]
    if engine.sends_to and kind is DENSE:
        kind = engine.sends_to
    if settings.metric == COSINE:
        _check_cosine(method, kind)
    settings = replace(
        settings,
        engine=record_for_kind(ENGINES, engine.name, kind).name,
        method=record_for_kind(METHODS, method.name, kind).name,
        init=record_for_kind(SEEDINGS, settings.init or method.init, kind).name,
    )
    return settings, kind


def resolve_with_scheduler(settings: Settings, kind: PointsKind) -> tuple[Settings, PointsKind]:
    """Do as `resolve_settings` does, but take a named scheduler as a request for the engine that runs there."""
    if settings.scheduler is not None:
        if settings.engine in (None, AUTO.name):
            settings = replace(settings, engine=REMOTE.name)
        if kind is DENSE:
            kind = BLOCKS
    return resolve_settings(settings, kind)


def _check_cosine(method: Method, kind: PointsKind) -> None:
    kind.check("metric", COSINE, METRICS.names)
    if not method.has_cosine:
        others = ", ".join(other.name for other in METHODS.values() if other.has_cosine)
        raise InputError(f"method {method.name} needs metric {EUCLIDEAN}; for {COSINE}, choose method {others}")


def check_rule(rule: AssignmentRule, settings: Settings, kind: PointsKind) -> None:
    """Refuse an assignment rule that this search could not follow. It can be called before the data are read."""
    if rule is NEAREST:
        return
    asked = " and ".join(rule.values)
    if kind not in IN_FULL_ROWS:
        raise InputError(f"{asked} needs dense points in one process, and not {kind.described}")
    method = METHODS[settings.method]
    if not method.follows_rules:
        others = " or ".join(other.name for other in METHODS.values() if other.follows_rules)
        raise InputError(f"method {method.name} cannot search with {asked}; choose method {others}")
    if ENGINES[settings.engine or AUTO.name].is_users:
        raise InputError(f"engine {settings.engine} only finds nearest centers; for {asked}, choose engine {AUTO.name}")
    if settings.empty_clusters == "drop":
        raise InputError(f"empty_clusters drop cannot be combined with {asked}; choose keep or relocate")
    if not rule.is_alike_for_all and settings.order in ("size", "center"):
        raise InputError(
            f"each cluster has limits of its own, so order {settings.order} cannot renumber them; choose order found"
        )


def run_search(
    data: Points,
    settings: Settings,
    stream: Stream,
    start: Any = None,
    listeners: Sequence[Listener] = (),
    rule: AssignmentRule = NEAREST,
    conclude: Conclude = unchanged,
) -> Result:
    """Run one search on prepared points, from the centers `start` if they are given.

    `conclude` turns a result of the search into the one that the listeners and the caller get. After Ctrl-C the
    listeners still get a result, and `Interrupted` carries it.
    """
    settings, kind = resolve_settings(settings, data.kind)
    check_rule(rule, settings, kind)
    check_k(settings.k, data)
    rule.check(data, settings.k)
    centers = None if start is None else checked_centers(start, settings.k, data)
    with backend_for(kind, settings.scheduler).open_points(data) as data:
        check_tiny_points(data)
        searched, cost_unit = with_workable_weights(data)
        rule = rule.for_other_weights(1 / cost_unit)
        search = Search(searched, _with_limits(settings, data), stream, centers, listeners, rule, conclude)
        search.cost_unit = cost_unit
        # The classic engine, which is not exact, keeps kmltest's numbers for the clusters.
        is_matched = settings.order == Settings.order and not METHODS[settings.method].keeps_numbers
        if is_matched and rule.is_alike_for_all and ENGINES[str(settings.engine)].is_exact:
            search.centers_to_match = centers
        del centers  # They can be large, and the search frees them when it can.
        return _run(search, data)


def _run(search: Search, given: Points) -> Result:
    method = METHODS[search.settings.method].load(search.data.kind)
    search.tell("started", given, replace(search.settings, engine=search.engine.name))
    try:
        try:
            solution, stop = method(search)
        except OutOfTime:
            solution, stop = search.lowest_found(), "time_limit"
        result, warnings = _finish(search, solution, stop)
        result = search.conclude(result, True)
    except KeyboardInterrupt:
        if search.lowest is None:
            raise
        with interrupt_set_aside():
            result = search.conclude(_result_after_interrupt(search, search.lowest), True)
        search.tell("finished", result)
        raise Interrupted(result) from None
    search.tell("finished", result)
    for message in warnings:
        search.tell("warned", message)
    return result


def check_k(k: Any, data: Points) -> None:
    """Refuse a number of centers that is not from 1 to n."""
    if isinstance(k, (int, np.integer)) and not 1 <= k <= data.n:
        points = "points that are not 0" if data.is_spherical else "points"
        raise InputError(f"k = {k} centers for n = {data.n} {points}: k must be from 1 to n")


def checked_centers(centers: Any, k: int, data: Points) -> np.ndarray:
    """Check a user's centers against the data, and return a copy of them."""
    checked, magnitude = as_points(centers, "start centers")
    if checked.shape != (k, data.dim):
        raise InputError(
            f"the start centers have shape {np.shape(centers)}, but {k} centers for these data need {(k, data.dim)}"
        )
    data.check_range(magnitude)
    if data.is_spherical:
        has_direction = checked.any(axis=1)
        if not has_direction.all():
            number = has_direction.argmin() + 1
            raise InputError(f"start center {number} is 0, and so has no direction for metric {COSINE}")
    return checked.copy()


def _with_limits(settings: Settings, data: Points) -> Settings:
    """Fill in the threads, and a stage limit for a method that would otherwise never end."""
    if METHODS[settings.method].is_endless and settings.max_stages is None and not settings.time_limit:
        settings = replace(settings, max_stages=min(_STAGES_PER_POINT * data.n, _MOST_DEFAULT_STAGES))
    return replace(settings, threads=settings.threads or available_threads())


def _finish(search: Search, solution: Solution, stop: str) -> tuple[Result, list[str]]:
    """Return the result for a method's solution, with k centers in their final order, and any warnings about it."""
    centers = solution.centers
    totals = search.visit(solution)
    if search.settings.empty_clusters == "drop":
        if not totals.weights.all():
            centers = centers[totals.weights > 0]
            totals = search.engine.evaluate(centers)
    elif len(centers) < search.k:  # The search was cut short while it was adding centers.
        centers = np.concatenate([centers, search.data.sample(search.k - len(centers), search.stream)])
        totals = search.engine.evaluate(centers)

    if search.settings.order in ("size", "center") or search.centers_to_match is not None:
        with stopped_clock():
            from kmtest.search.numbering import new_order
        order = new_order(
            search.settings.order, centers, search.engine.sizes(), search.centers_to_match, search.threads
        )
        if (order != np.arange(len(centers))).any():
            centers = centers[order]
            totals = search.engine.evaluate(centers)  # It is done again so that a tie still goes to the lowest number.

    result = search.result(Solution(centers, totals.sse, totals), stop, at_engine=True, labels=search.engine.labels())
    warnings: list[str] = []
    warnings += search.rule.warnings(totals.weights)
    if search.rule is NEAREST and not ENGINES[search.engine.name].is_exact:
        result, warnings = _without_cancellation(search, result)
    if not result.trimmed:  # The rows that stay may truly cost nothing.
        warnings += underflow_warnings(search.data, result.distortion, int(np.count_nonzero(totals.weights)))
    if not totals.weights.all() or len(centers) < search.k:
        warnings += _empty_cluster_warnings(search, totals)
    return result, warnings


def _empty_cluster_warnings(search: Search, totals: ClusterTotals) -> list[str]:
    """Return the warning, if there is one, that the data have too few distinct points for k clusters."""
    data = search.data
    distinct = data.count_distinct(search.k)
    if distinct < search.k:
        points = "is only 1 distinct point" if distinct == 1 else f"are only {distinct} distinct points"
        if data.n_weighted < data.n:
            points += " with weight"
        return [f"there {points} for k = {search.k} centers"]
    if 0 < totals.sse <= search.negligible_sse:
        return [f"but for rounding, the rows have fewer than k = {search.k} distinct directions"]
    return []


def _without_cancellation(search: Search, result: Result) -> tuple[Result, list[str]]:
    """Return the result with costs summed point by point, and a warning, if kmltest's formula has cancelled.

    That formula loses its digits for data far from the origin.
    """
    costs = direct_costs(search.dense, result.centers, result.labels, search.threads)
    distortion = float(costs.sum()) / search.data.total_weight
    costs = costs * search.cost_unit
    sse = float(costs.sum())
    if abs(result.sse - sse) <= _CANCELLATION * sse:
        return result, []
    message = (
        f"the classic engine's distortion cancels for data this far from the origin (it found {result.sse:g}, a "
        f"direct sum {sse:g}), which may have misled the search; the direct figures are reported. Use engine auto"
    )
    return replace(result, costs=costs, sse=sse, distortion=distortion), [message] if sse else []


def _result_after_interrupt(search: Search, solution: Solution) -> Result:
    """Return the result after Ctrl-C: whole if one more pass over the data is quick, and otherwise without labels.

    Under an assignment rule it is always whole, since the model needs what that pass finds.
    """
    is_quick = search.first_pass_seconds is not None and search.first_pass_seconds < _QUICK_PASS_SECONDS
    if (
        is_quick or search.rule is not NEAREST
    ) and not search.data.kind.is_remote:  # A terminal's Ctrl-C reaches local workers too.
        search.engine = search.new_engine()  # The old one may have been stopped halfway through a stage.
        return _finish(search, solution, "interrupted")[0]
    return search.result(solution, "interrupted", at_engine=False)
