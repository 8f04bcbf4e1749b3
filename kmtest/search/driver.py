"""The one way to start a search: check, fill in defaults, run the method, and make the result true to its centers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.data.array_checks import as_points
from kmtest.data.extremes import check_minute_points, underflow_warnings, with_workable_weights
from kmtest.data.generators.random_stream import Stream
from kmtest.data.metrics import COSINE, EUCLIDEAN, METRICS
from kmtest.data.point_kinds import DENSE, PointsKind, record_for_kind
from kmtest.data.points import Points
from kmtest.engines import AUTO, ENGINES, make_engine
from kmtest.engines.support.distance import direct_costs
from kmtest.errors import InputError
from kmtest.preparation.usable_rows import in_metric
from kmtest.runtime.clock import stopped_clock
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.runtime.registry import load_code
from kmtest.runtime.threads import available_threads
from kmtest.search.events import Interrupted, Listener, Result, Spread
from kmtest.search.methods import METHODS, Method
from kmtest.search.seeding import SEEDINGS
from kmtest.search.settings import Settings
from kmtest.search.state import OutOfTime, Search, Solution

_STAGES_PER_POINT, _MOST_DEFAULT_STAGES = 10, 1000  # kmltest's default limit, capped so that large data end too
_QUICK_PASS_SECONDS = 0.3  # what a user who has pressed Ctrl-C will wait for labels
_CANCELLATION = 1e-5  # a smaller error does not show in the report's four digits


def resolve_settings(settings: Settings, kind: PointsKind) -> tuple[Settings, PointsKind]:
    """The engine and the seeding that would run on points of this kind, and the kind that the engine makes of them.

    It refuses what cannot run. Call it before reading the data, so that a refusal comes at once.
    """
    method = METHODS[settings.method]
    engine = ENGINES[settings.engine or (method.engine if ENGINES[method.engine].supports(kind) else AUTO.name)]
    kind = engine.sends_to if engine.sends_to and kind is DENSE else kind
    if settings.metric == COSINE:
        _check_cosine(method, kind)
    settings = replace(
        settings,
        engine=record_for_kind(ENGINES, engine.name, kind).name,
        method=record_for_kind(METHODS, method.name, kind).name,
        init=record_for_kind(SEEDINGS, settings.init or method.init, kind).name,
    )
    return settings, kind


def _check_cosine(method: Method, kind: PointsKind) -> None:
    kind.check("metric", COSINE, METRICS.names)
    if not method.has_cosine:
        others = ", ".join(other.name for other in METHODS.values() if other.has_cosine)
        raise InputError(f"method {method.name} needs metric {EUCLIDEAN}; for {COSINE}, choose method {others}")


def run_search(
    data: Points,
    settings: Settings,
    stream: Stream,
    start: Any = None,
    listeners: Sequence[Listener] = (),
) -> Result:
    """Run one search. After Ctrl-C the listeners still get a result, and `Interrupted` carries it."""
    settings, kind = resolve_settings(settings, data.kind)
    data, rows = in_metric(data, settings.metric)
    listeners = listeners if rows.used is None else [Spread(rows), *listeners]
    check_k(settings.k, data)
    centers = None if start is None else checked_centers(start, settings.k, data)
    with load_code(kind.from_values)(data, None, settings.scheduler) as data:
        check_minute_points(data)
        searched, cost_unit = with_workable_weights(data)
        search = Search(searched, _with_limits(settings, data), stream, centers, listeners)
        search.cost_unit = cost_unit
        # The classic engine's numbers are kmltest's.
        is_matched = settings.order == Settings.order and not METHODS[settings.method].keeps_numbers
        if is_matched and ENGINES[str(settings.engine)].is_exact:
            search.centers_to_match = centers
        del centers  # so that the search can free them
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
    except KeyboardInterrupt:
        if search.lowest is None:
            raise
        result = _salvage(search, search.lowest)
        search.tell("finished", result)
        raise Interrupted(result) from None
    search.tell("finished", result)
    for message in warnings:
        search.tell("warned", message)
    return result


def check_k(k: Any, data: Points) -> None:
    if isinstance(k, (int, np.integer)) and not 1 <= k <= data.n:
        points = f"points{' that are not 0' * data.is_spherical}"
        raise InputError(f"k = {k} centers for n = {data.n} {points}: k must be from 1 to n")


def checked_centers(centers: Any, k: int, data: Points) -> np.ndarray:
    """Users' centers as an array of our own."""
    checked, magnitude = as_points(centers, "start centers")
    if checked.shape != (k, data.dim):
        raise InputError(
            f"the start centers have shape {np.shape(centers)}, but {k} centers for these data need {(k, data.dim)}"
        )
    data.check_range(magnitude)
    if data.is_spherical and not (has_direction := checked.any(axis=1)).all():
        raise InputError(f"start center {has_direction.argmin() + 1} is 0, and so has no direction for metric {COSINE}")
    return checked.copy()


def _with_limits(settings: Settings, data: Points) -> Settings:
    if METHODS[settings.method].is_endless and settings.max_stages is None and not settings.time_limit:
        settings = replace(settings, max_stages=min(_STAGES_PER_POINT * data.n, _MOST_DEFAULT_STAGES))
    return replace(settings, threads=settings.threads or available_threads())


def _finish(search: Search, solution: Solution, stop: str) -> tuple[Result, list[str]]:
    data, centers = search.data, solution.centers
    totals = search.visit(solution)
    if search.settings.empty_clusters == "drop":
        if not totals.weights.all():
            centers = centers[totals.weights > 0]
            totals = search.engine.evaluate(centers)
    elif len(centers) < search.k:  # cut short while it was adding centers
        centers = np.concatenate([centers, data.sample(search.k - len(centers), search.stream)])
        totals = search.engine.evaluate(centers)
    if search.settings.order in ("size", "center") or search.centers_to_match is not None:
        with stopped_clock():
            from kmtest.search.numbering import new_order
        order = new_order(
            search.settings.order, centers, search.engine.sizes(), search.centers_to_match, search.threads
        )
        if (order != np.arange(len(centers))).any():  # evaluated anew, so that a tie still goes to the lowest number
            totals = search.engine.evaluate(centers := centers[order])
    labels = search.engine.labels()
    result = search.result(Solution(centers, totals.sse, totals), stop, at_engine=True)
    result.labels, result.smaller = labels, search.smaller
    warnings = [] if ENGINES[search.engine.name].is_exact else _correct_cancellation(search, result)
    warnings += underflow_warnings(data, result.distortion, int(np.count_nonzero(totals.weights)))
    if not totals.weights.all() or len(centers) < search.k:
        distinct = data.count_distinct(search.k)
        if distinct < search.k:
            points = "is only 1 distinct point" if distinct == 1 else f"are only {distinct} distinct points"
            warnings.append(f"there {points}{' with weight' * (data.n_weighted < data.n)} for k = {search.k} centers")
        elif 0 < totals.sse <= search.negligible_sse:
            warnings.append(f"but for rounding, the rows have fewer than k = {search.k} distinct directions")
    return result, warnings


def _correct_cancellation(search: Search, result: Result) -> list[str]:
    """kmltest's formula for the distortion cancels far from the origin. Where it has, report a direct sum."""
    costs = direct_costs(search.dense, result.centers, result.labels, search.threads)
    distortion, costs = float(costs.sum()) / search.data.total_weight, costs * search.cost_unit
    sse = float(costs.sum())
    if abs(result.sse - sse) <= _CANCELLATION * sse:
        return []
    message = (
        f"the classic engine's distortion cancels for data this far from the origin (it found {result.sse:g}, a "
        f"direct sum {sse:g}), which may have misled the search; the direct figures are reported. Use engine auto"
    )
    result.costs, result.sse, result.distortion = costs, sse, distortion
    return [message] if sse else []


def _salvage(search: Search, solution: Solution) -> Result:
    """The result after Ctrl-C: whole if one more pass over the data is quick, otherwise without labels."""
    quick = search.first_pass_seconds is not None and search.first_pass_seconds < _QUICK_PASS_SECONDS
    if quick and not search.data.kind.is_remote:  # a terminal's Ctrl-C reaches local workers too
        with interrupt_set_aside():
            # The old engine may have been stopped halfway through a stage.
            search.engine = make_engine(search.engine.name, search.data, search.k, search.settings)
            return _finish(search, solution, "interrupted")[0]
    return search.result(solution, "interrupted", at_engine=False)
